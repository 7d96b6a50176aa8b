"""Define the package's warnings, and check its arguments."""

from __future__ import annotations

import math
import secrets
import warnings
from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

from basketppmx._labels import listing, suggestion
from ppmx_core import InputError
from ppmx_core._checks import LARGEST_COUNT as LARGEST_COUNT
from ppmx_core._checks import check_whole as check_whole
from ppmx_core._checks import is_within as is_within

Expected = TypeVar("Expected")


class DataWarning(UserWarning):
    """Some of the input was left out, or is not used as it was given."""


class ConvergenceWarning(UserWarning):
    """The chains have not settled, so another seed may give another answer."""


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Issue a warning, and attribute it to the caller of the function that calls this."""
    warnings.warn(message, category, stacklevel=3)


def check_number(
    name: str, value: Any, low: float = 0, high: float = math.inf, *, positive: bool = False
) -> float:
    """Return the argument `name` as a float, or refuse it if it is not from `low` to `high`.

    With `positive`, it must also be above 0.
    """
    if is_within(value, low, high) and (float(value) > 0 or not positive):
        return float(value)
    if high != math.inf:
        wanted = f"a number from {low:g} to {high:g}"
    elif positive:
        wanted = "a positive number"
    else:
        wanted = f"a number of {low:g} or more"
    raise InputError(f"{name} is {value!r}. Give {wanted}.")


def check_rate(name: str, value: object) -> float:
    """Return the argument `name` as a float, or refuse it if it is not strictly between 0 and 1."""
    rate = check_number(name, value, 0, 1)
    if rate in (0, 1):
        raise InputError(f"{name} is {rate:g}, which no study can show. Give a rate in between.")
    return rate


def check_names(what: str, given: Iterable[str], known: Sequence[str], key: str = "") -> None:
    """Refuse a name that is not `known`, and suggest the nearest that is.

    `what` says what the names are of. The message starts with any `key`, the setting at fault.
    """
    for name in given:
        if not isinstance(name, str) or name not in known:
            prefix = f"{key}: " if key else ""
            raise InputError(
                f"{prefix}There is no {what} {name!r}.{suggestion(name, known)} "
                f"Choose from: {listing(known, 40)}."
            )


def check_seed(seed: object) -> int:
    """Return a checked seed, or for None draw one that is short enough to type."""
    return secrets.randbelow(10**9) if seed is None else check_whole("seed", seed, 0, math.inf)


def expect(name: str, value: object, kind: type[Expected], wanted: str = "") -> Expected:
    """Return the argument `name` if it is of this type, or else ask for what is `wanted`."""
    if not isinstance(value, kind):
        wanted = wanted or f"a {kind.__name__}"
        raise InputError(f"{name} is a {type(value).__name__}. Give {wanted}.")
    return value
