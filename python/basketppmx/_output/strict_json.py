"""Turn results into values that strict JSON can hold."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

Record = Mapping[str, Any]  # A result's JSON form, or a part of it.


def as_record(values: Record) -> dict[str, Any]:
    """Return a mapping as a dict whose values strict JSON can hold."""
    return {key: to_json_value(value) for key, value in values.items()}


def to_json_value(value: Any) -> Any:
    """Convert a value to dicts, lists, text and Python's own numbers.

    A number that is not finite becomes None.
    """
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return as_record(value)
    if isinstance(value, list | tuple):
        return [to_json_value(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
