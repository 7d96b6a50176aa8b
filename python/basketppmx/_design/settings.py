"""Frozen dataclasses whose fields pydantic checks, with errors that name the key."""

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

Made = TypeVar("Made")


def _plain(value: object) -> object:
    return value.item() if isinstance(value, np.generic) else value


def _ordered(value: object) -> object:
    if isinstance(value, Set | Mapping):  # Random numbers go by position, which a set lacks.
        raise ValueError("Give a list")
    return value


def _named_once(value: object) -> object:
    if isinstance(value, Mapping) and len(set(map(as_label, value))) < len(value):
        raise ValueError("Name each once")
    return value


def _as_label(text: str) -> str:
    if not as_label(text):
        raise ValueError("A name cannot be empty")
    return as_label(text)


# Strict, so that "3" or true is never taken for a number. numpy's numbers are welcome.
Number = Annotated[float, Field(strict=True, allow_inf_nan=False), BeforeValidator(_plain)]
Whole = Annotated[int, Field(strict=True), BeforeValidator(_plain)]
Switch = Annotated[bool, Field(strict=True), BeforeValidator(_plain)]
Name = Annotated[str, Field(strict=True), AfterValidator(_as_label)]
Listed = Annotated[tuple[Made, ...], BeforeValidator(_ordered)]
ByName = Annotated[Mapping[Name, Made], BeforeValidator(_named_once)]
Positive = Annotated[Number, Field(gt=0)]
NotNegative = Annotated[Number, Field(ge=0)]
Probability = Annotated[Number, Field(ge=0, le=1)]

_WANTED = {
    "dict_type": "Give a table of names and values",
    "tuple_type": "Give a list",
    "string_type": "Give text, in quotes",
    "int_type": "Give a whole number",
    "float_type": "Give a number",
    "bool_type": "Give true or false",
}


@dataclass(frozen=True)
class Settings:
    """A subclass's fields are checked against their annotations, and then by `_check`."""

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


def from_table(kind: type[Made], table: object) -> Made:
    """Make a dataclass from a mapping of its fields, unless it is one already."""
    if isinstance(table, kind):
        return table
    if not isinstance(table, Mapping):
        raise InputError(f"Give a table of settings, or a {kind.__name__}, and not {table!r}.")
    check_keys(kind, table)
    return kind(**table)


def check_keys(kind: Any, given: Iterable[str]) -> None:
    check_names("key", given, [field.name for field in fields(kind)])
    for field in fields(kind):
        if field.default is field.default_factory is MISSING and field.name not in given:
            raise InputError(f"The key {field.name!r} is missing. Give it a value.")


def differences(stored: Any, wanted: Any, key: str = "") -> Iterator[str]:
    """Between two tables of plain values."""
    if isinstance(stored, dict) and isinstance(wanted, dict):
        for name in stored | wanted:
            yield from differences(stored.get(name), wanted.get(name), f"{key}.{name}")
    elif stored != wanted and not (
        # The last digits of a logarithm vary with the processor.
        isinstance(stored, float)
        and isinstance(wanted, float)
        and math.isclose(stored, wanted, rel_tol=1e-12, abs_tol=1e-14)
    ):
        yield f"{key[1:]} is {stored!r} there and {wanted!r} here"


@cache
def _adapters(kind: type) -> dict[str, TypeAdapter[Any]]:
    hints = get_type_hints(kind, include_extras=True)
    return {name: TypeAdapter(hint) for name, hint in hints.items()}


def _explain(name: str, error: ValidationError) -> str:
    fault = error.errors()[0]
    cause = fault.get("ctx", {}).get("error")
    steps = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in fault["loc"])
    key = name + "".join(steps).removesuffix(".[key]")
    if isinstance(cause, InputError):
        return f"{key}: {cause}"
    fix = cause or _WANTED.get(fault["type"], fault["msg"].replace("Input should", "It should"))
    return f"{key} is {fault['input']!r}. {fix}."
