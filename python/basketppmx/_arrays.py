"""The package uses the core's types of arrays."""

from ppmx_core._arrays import Flags, Floats, Integers

__all__ = ["Flags", "Floats", "Integers"]
