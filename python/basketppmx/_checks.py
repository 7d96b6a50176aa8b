"""The package's warnings, and the checks of its arguments."""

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

Kind = TypeVar("Kind")


class DataWarning(UserWarning):
    """Some of the input was left out, or is not used as it was given."""


class ConvergenceWarning(UserWarning):
    """The chains have not settled, so another seed may give another answer."""


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    warnings.warn(message, category, stacklevel=3)


def check_number(
    name: str, value: Any, low: float = 0, high: float = math.inf, *, positive: bool = False
) -> float:
    if is_within(value, low, high) and (float(value) > 0 or not positive):
        return float(value)
    wanted = f"a number from {low:g} to {high:g}"
    if high == math.inf:
        wanted = "a positive number" if positive else f"a number of {low:g} or more"
    raise InputError(f"{name} is {value!r}. Give {wanted}.")


def check_rate(name: str, value: object) -> float:
    if (rate := check_number(name, value, 0, 1)) in (0, 1):
        raise InputError(f"{name} is {rate:g}, which no study can show. Give a rate in between.")
    return rate


def check_names(what: str, given: Iterable[str], known: Sequence[str], key: str = "") -> None:
    for name in given:
        if not isinstance(name, str) or name not in known:
            raise InputError(
                f"{key + ': ' if key else ''}There is no {what} {name!r}.{suggestion(name, known)} "
                f"Choose from: {listing(known, 40)}."
            )


def check_seed(seed: object) -> int:
    """None draws one that is short enough to type."""
    return secrets.randbelow(10**9) if seed is None else check_whole("seed", seed, 0, math.inf)


def expect(name: str, value: object, kind: type[Kind], wanted: str = "") -> Kind:
    if not isinstance(value, kind):
        wanted = wanted or f"a {kind.__name__}"
        raise InputError(f"{name} is a {type(value).__name__}. Give {wanted}.")
    return value
