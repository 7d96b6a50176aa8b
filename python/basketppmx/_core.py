"""This package offers these names of `ppmx_core` too."""

from ppmx_core import InputError, Prior

__all__ = ["InputError", "Prior"]
