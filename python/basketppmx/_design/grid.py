"""A grid makes several designs from one, by varying some of its settings."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Set
from dataclasses import fields, replace
from itertools import product
from typing import Any

from basketppmx._analysis.decision.utility import Utility
from basketppmx._analysis.models.effect_prior import EffectPrior
from basketppmx._checks import check_names
from basketppmx._design.design import Design
from basketppmx._design.file import locate_errors
from basketppmx._labels import as_label
from basketppmx._output.strict_json import to_json_value
from ppmx_core import InputError, Prior

Grid = Mapping[str, Iterable[Any]]
GridPoint = dict[str, Any]  # The varied settings of one design.

_MOST_DESIGNS = 1000
# With other pairs, or other shares of them, two designs could not enroll the same patients.
_PAIR_SETTINGS = ("mutations", "tumors", "sizes", "prevalence", "excluded", "cap")
_UNLABELED = ("groups", "priority")  # No label of a design could name their values.
# These settings have settings of their own, which a grid varies by their bare names.
_NESTED = {"utility": Utility, "prior": Prior, "effect_prior": EffectPrior}
_PARENT_OF = {field.name: parent for parent, kind in _NESTED.items() for field in fields(kind)}
_TOP_LEVEL = [
    field.name
    for field in fields(Design)
    if field.name not in (*_PAIR_SETTINGS, *_UNLABELED, *_NESTED)
]


def points_of(design: Design, grid: Grid) -> list[GridPoint]:
    """Check a grid, and return every combination of its values, the last varying fastest."""
    if not isinstance(grid, Mapping) or not grid:
        raise InputError(f"grid is {grid!r}. Give settings and values, as {{'beta': [0.2, 0.4]}}.")
    axes = [_axis(str(key), values) for key, values in grid.items()]
    names = [name for axis in axes for name in axis[0]]
    if repeated := {name for name in names if names.count(name) > 1}:
        raise InputError(f"grid has {min(repeated)} twice. Give each setting once.")
    size = math.prod(map(len, axes))
    if size > _MOST_DESIGNS:
        raise InputError(f"grid makes {size:,} designs. Give at most {_MOST_DESIGNS:,}.")
    points: dict[str, GridPoint] = {}
    for steps in product(*axes):
        point = {name: value for step in steps for name, value in step.items()}
        with locate_errors(f"In the grid, with {label_of(point)}"):
            changed = at_point(design, point)
        # A point keeps its values as the design has validated them, and not as they were given.
        point = {name: to_json_value(_setting(changed, name)) for name in point}
        label = label_of(point)
        if label in points:
            raise InputError(f"grid has {label} twice. Give each value once.")
        points[label] = point
    return list(points.values())


def at_point(design: Design, point: GridPoint) -> Design:
    """Return the design with the settings of one point of a grid."""
    changes = {name: value for name, value in point.items() if name not in _PARENT_OF}
    for parent in _NESTED:
        nested = {name: value for name, value in point.items() if _PARENT_OF.get(name) == parent}
        changes[parent] = replace(getattr(design, parent), **nested)
    return replace(design, **changes)


def label_of(point: GridPoint) -> str:
    """Return the name of a point in tables and messages, such as "beta=0.2, p0=0.1"."""
    return ", ".join(f"{name}={as_label(value).lower()}" for name, value in point.items())


def _setting(design: Design, name: str) -> Any:
    owner = getattr(design, _PARENT_OF[name]) if name in _PARENT_OF else design
    return getattr(owner, name)


def _axis(key: str, values: object) -> list[GridPoint]:
    """Return the steps along one key of a grid, each as settings with their values.

    A key such as "p0/p1" varies several settings together.
    """
    names = [name.strip().replace("-", "_") for name in key.split("/")]
    names = [re.sub(rf"^({'|'.join(_NESTED)})\.", "", name) for name in names]
    if fixed := set(names) & set(_PAIR_SETTINGS):
        raise InputError(
            f"grid cannot vary {min(fixed)}, since its designs enroll the same patients. For the "
            "size of the trial, vary max_size. For anything else, run a study of each design."
        )
    if len(set(names)) < len(names):
        raise InputError(f"grid has {key}, which names a setting twice. Give each once.")
    check_names("setting", names, [*_TOP_LEVEL, *_PARENT_OF], "grid")
    listed = _as_list(values)
    steps = [[value] if len(names) == 1 else _as_list(value) for value in listed]
    if not steps or any(len(step) != len(names) for step in steps):
        per_step = f", with {len(names)} in each" if len(names) > 1 else ""
        raise InputError(f"grid has {values!r} for {key}. Give a list of values{per_step}.")
    return [dict(zip(names, step, strict=True)) for step in steps]


def _as_list(values: object) -> list[Any]:
    """Return the values as a list, which is empty unless they are an ordered collection."""
    if isinstance(values, Iterable) and not isinstance(values, str | Set | Mapping):
        return list(values)
    return []
