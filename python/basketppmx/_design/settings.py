"""Settings are frozen dataclasses that pydantic checks, with errors that name the key."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Set
from dataclasses import MISSING, dataclass, fields
from functools import cache
from typing import Annotated, Any, Self, TypeVar, get_type_hints

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, ValidationError

from basketppmx._checks import check_names
from basketppmx._labels import as_label
from ppmx_core import InputError

T = TypeVar("T")


def _from_numpy(value: object) -> object:
    return value.item() if isinstance(value, np.generic) else value


def _require_order(value: object) -> object:
    if isinstance(value, Set | Mapping):  # Random numbers go by position, which a set lacks.
        raise ValueError("Give a list")
    return value


def _require_unique_names(value: object) -> object:
    if isinstance(value, Mapping) and len(set(map(as_label, value))) < len(value):
        raise ValueError("Name each once")
    return value


def _nonempty_label(text: str) -> str:
    if not as_label(text):
        raise ValueError("A name cannot be empty")
    return as_label(text)


# Strict, so that "3" or true is never taken for a number. numpy's numbers are welcome.
Number = Annotated[float, Field(strict=True, allow_inf_nan=False), BeforeValidator(_from_numpy)]
Whole = Annotated[int, Field(strict=True), BeforeValidator(_from_numpy)]
Switch = Annotated[bool, Field(strict=True), BeforeValidator(_from_numpy)]
CheckedName = Annotated[str, Field(strict=True), AfterValidator(_nonempty_label)]
Listed = Annotated[tuple[T, ...], BeforeValidator(_require_order)]
ByName = Annotated[Mapping[CheckedName, T], BeforeValidator(_require_unique_names)]
Positive = Annotated[Number, Field(gt=0)]
NotNegative = Annotated[Number, Field(ge=0)]
Probability = Annotated[Number, Field(ge=0, le=1)]

# What to tell the user, by the type of pydantic's error.
_FIXES = {
    "dict_type": "Give a table of names and values",
    "tuple_type": "Give a list",
    "string_type": "Give text, in quotes",
    "int_type": "Give a whole number",
    "float_type": "Give a number",
    "bool_type": "Give true or false",
}


@dataclass(frozen=True)
class Settings:
    """A subclass has its fields checked against their annotations, and then by `_check`."""

    def __new__(cls, *positional: object, **given: object) -> Self:
        if positional:
            raise InputError(f"{cls.__name__} takes its settings by name, as in key=value.")
        if given:  # Unpickling gives none.
            check_keys(cls, given)
        return super().__new__(cls)

    def __post_init__(self) -> None:
        kind: type = type(self)
        for name, adapter in _adapters(kind).items():
            try:
                object.__setattr__(self, name, adapter.validate_python(getattr(self, name)))
            except ValidationError as error:
                raise InputError(_explain(name, error)) from None
        self._check()

    def _check(self) -> None:
        """Check the fields against each other."""


def from_table(kind: type[T], table: object) -> T:
    """Make a dataclass from a mapping of its fields, unless it is one already."""
    if isinstance(table, kind):
        return table
    if not isinstance(table, Mapping):
        raise InputError(f"Give a table of settings, or a {kind.__name__}, and not {table!r}.")
    check_keys(kind, table)
    return kind(**table)


def check_keys(kind: Any, given: Iterable[str]) -> None:
    """Refuse a key that is no field of the dataclass `kind`, and a required one that is missing."""
    check_names("key", given, [field.name for field in fields(kind)])
    for field in fields(kind):
        required = field.default is MISSING and field.default_factory is MISSING
        if required and field.name not in given:
            raise InputError(f"The key {field.name!r} is missing. Give it a value.")


def differences(stored: Any, wanted: Any, key: str = "") -> Iterator[str]:
    """Yield a phrase for each setting in which two nested tables of JSON values differ.

    The phrase calls `stored` "there" and `wanted` "here". `key` is the path to these tables, with a
    dot before each step.
    """
    if isinstance(stored, dict) and isinstance(wanted, dict):
        for name in stored | wanted:
            yield from differences(stored.get(name), wanted.get(name), f"{key}.{name}")
    elif stored != wanted and not _are_close_floats(stored, wanted):
        yield f"{key[1:]} is {stored!r} there and {wanted!r} here"


def _are_close_floats(stored: object, wanted: object) -> bool:
    """Allow for rounding, since the last digits of a logarithm vary with the processor."""
    return (
        isinstance(stored, float)
        and isinstance(wanted, float)
        and math.isclose(stored, wanted, rel_tol=1e-12, abs_tol=1e-14)
    )


@cache
def _adapters(kind: type) -> dict[str, TypeAdapter[Any]]:
    """Return a validator for each field of a dataclass, by name."""
    hints = get_type_hints(kind, include_extras=True)
    return {name: TypeAdapter(hint) for name, hint in hints.items()}


def _explain(name: str, error: ValidationError) -> str:
    """Return pydantic's first complaint about the field `name`, with its full key and a fix."""
    fault = error.errors()[0]
    cause = fault.get("ctx", {}).get("error")
    steps = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in fault["loc"])
    key = name + "".join(steps).removesuffix(".[key]")
    if isinstance(cause, InputError):
        return f"{key}: {cause}"
    fix = cause or _FIXES.get(fault["type"], fault["msg"].replace("Input should", "It should"))
    return f"{key} is {fault['input']!r}. {fix}."
