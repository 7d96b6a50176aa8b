"""The error for bad input, and the checks of single numbers. basketppmx shares them."""

from __future__ import annotations

import math
import operator
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

LARGEST_COUNT = 1_000_000  # Of a covariate. Beyond it, differences of log gammas lose their digits.


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the fix."""


def is_within(value: Any, low: float, high: float) -> bool:
    """Whether it is a finite number in this range. True and False are no numbers."""
    real = isinstance(value, Real) and not isinstance(value, bool)
    return real and math.isfinite(value) and low <= float(value) <= high


def check_whole(name: str, value: Any, least: int, *, bounded: bool = False) -> int:
    if not isinstance(value, bool | np.bool_):
        with suppress(TypeError):
            if least <= (whole := operator.index(value)) and (whole < 2**40 or not bounded):
                return whole
    wanted = f"from {least} to 10**12" if bounded else f"of {least} or more"
    raise InputError(f"{name} is {value!r}. Give a whole number {wanted}.")


def check_count(name: str, value: Any, least: int) -> int:
    """A whole number that compiled code can hold."""
    return check_whole(name, value, least, bounded=True)
