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


def check_whole(name: str, value: Any, least: int, most: float = 10**12) -> int:
    """By default, one that compiled code can hold."""
    if not isinstance(value, bool | np.bool_):
        with suppress(TypeError):
            if least <= (whole := operator.index(value)) <= most:
                return whole
    wanted = f"of {least} or more" if most == math.inf else f"from {least} to {most:,}"
    raise InputError(f"{name} is {value!r}. Give a whole number {wanted}.")
