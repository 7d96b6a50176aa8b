"""Define the error for bad input, and check single numbers. basketppmx shares these."""

from __future__ import annotations

import math
import operator
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

# A count covariate is at most this. Beyond it, differences of log gammas lose their digits.
LARGEST_COUNT = 1_000_000


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the fix."""


def is_within(value: Any, low: float, high: float) -> bool:
    """Return whether a value is a finite number in this range. True and False are not numbers."""
    real = isinstance(value, Real) and not isinstance(value, bool)
    return real and math.isfinite(value) and low <= float(value) <= high


def check_whole(name: str, value: Any, least: int, most: float = 10**12) -> int:
    """Return a value as an int, or raise InputError unless it is a whole number in this range.

    The default upper limit is one that compiled code can hold.
    """
    if not isinstance(value, bool | np.bool_):
        with suppress(TypeError):
            whole = operator.index(value)
            if least <= whole <= most:
                return whole
    wanted = f"of {least} or more" if most == math.inf else f"from {least} to {most:,}"
    raise InputError(f"{name} is {value!r}. Give a whole number {wanted}.")
