"""A grid of designs: one design, with some of its settings varied."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Set
from dataclasses import fields, replace
from itertools import product
from typing import Any

from basketppmx._analysis.decision.rule import Utility
from basketppmx._analysis.models.effect_prior import EffectPrior
from basketppmx._checks import check_names
from basketppmx._design.design import Design
from basketppmx._design.file import located
from basketppmx._labels import as_label
from basketppmx._output.strict_json import plain
from ppmx_core import InputError, Prior

Grid = Mapping[str, Iterable[Any]]
Point = dict[str, Any]  # The varied settings of one design.

_MOST_DESIGNS = 1000
# With other pairs, or other shares of them, two designs could not enroll the same patients.
_OF_THE_PAIRS = ("mutations", "tumors", "sizes", "prevalence", "excluded", "cap")
_PARTS = {"utility": Utility, "prior": Prior, "effect_prior": EffectPrior}
_PART_OF = {field.name: part for part, kind in _PARTS.items() for field in fields(kind)}
_OWN = [field.name for field in fields(Design) if field.name not in (*_OF_THE_PAIRS, *_PARTS)]
_OWN = [name for name in _OWN if name not in ("groups", "priority")]  # No label could name them.


def points_of(design: Design, grid: Grid) -> list[Point]:
    """Every combination, with the last setting varying fastest."""
    if not isinstance(grid, Mapping) or not grid:
        raise InputError(f"grid is {grid!r}. Give settings and values, as {{'beta': [0.2, 0.4]}}.")
    axes = [_axis(str(key), values) for key, values in grid.items()]
    names = [name for axis in axes for name in axis[0]]
    for name in {name for name in names if names.count(name) > 1}:
        raise InputError(f"grid has {name} twice. Give each setting once.")
    if (size := math.prod(map(len, axes))) > _MOST_DESIGNS:
        raise InputError(f"grid makes {size:,} designs. Give at most {_MOST_DESIGNS:,}.")
    points: dict[str, Point] = {}
    for steps in product(*axes):
        point = {name: value for step in steps for name, value in step.items()}
        with located(f"In the grid, with {label_of(point)}"):
            changed = at_point(design, point)
        point = {name: plain(_setting(changed, name)) for name in point}
        if points.setdefault(label_of(point), point) is not point:
            raise InputError(f"grid has {label_of(point)} twice. Give each value once.")
    return list(points.values())


def at_point(design: Design, point: Point) -> Design:
    changes = {name: value for name, value in point.items() if name not in _PART_OF}
    for part in _PARTS:
        own = {name: value for name, value in point.items() if _PART_OF.get(name) == part}
        changes[part] = replace(getattr(design, part), **own)
    return replace(design, **changes)


def label_of(point: Point) -> str:
    return ", ".join(f"{name}={as_label(value).lower()}" for name, value in point.items())


def _setting(design: Design, name: str) -> Any:
    return getattr(getattr(design, _PART_OF[name]) if name in _PART_OF else design, name)


def _axis(key: str, values: object) -> list[Point]:
    """A key such as "p0/p1" varies several settings together."""
    names = [name.strip().replace("-", "_") for name in key.split("/")]
    names = [re.sub(rf"^({'|'.join(_PARTS)})\.", "", name) for name in names]
    for name in set(names) & set(_OF_THE_PAIRS):
        raise InputError(
            f"grid cannot vary {name}, since its designs enroll the same patients. For the size "
            "of the trial, vary max_size. For anything else, run a study of each design."
        )
    if len(set(names)) < len(names):
        raise InputError(f"grid has {key}, which names a setting twice. Give each once.")
    check_names("setting", names, [*_OWN, *_PART_OF], "grid")
    listed = _as_list(values)
    steps = [[value] if len(names) == 1 else _as_list(value) for value in listed]
    if not steps or any(len(step) != len(names) for step in steps):
        each = f", with {len(names)} in each" if len(names) > 1 else ""
        raise InputError(f"grid has {values!r} for {key}. Give a list of values{each}.")
    return [dict(zip(names, step, strict=True)) for step in steps]


def _as_list(values: object) -> list[Any]:
    ordered = isinstance(values, Iterable) and not isinstance(values, str | Set | Mapping)
    return list(values) if ordered else []  # type: ignore[call-overload]
