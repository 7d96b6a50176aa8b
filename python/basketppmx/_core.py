"""The names of `ppmx_core` that this package offers too."""

from ppmx_core import InputError, Prior

__all__ = ["InputError", "Prior"]
