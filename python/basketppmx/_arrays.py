"""The types of arrays, which are the core's."""

from ppmx_core._arrays import Flags, Floats, Integers

__all__ = ["Flags", "Floats", "Integers"]
