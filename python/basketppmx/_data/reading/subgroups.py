"""Learn the subgroups of a covariate, from its labels or from ranges of its values."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise

import numpy as np

from basketppmx._arrays import Floats
from basketppmx._checks import check_number
from basketppmx._data.covariates import Categorical, Covariate, SubgroupSplit
from basketppmx._data.reading.covariates import encode_labels, read_values
from basketppmx._data.tables.table import Table
from ppmx_core import InputError

Subgroups = Mapping[str, Sequence[float] | float | None] | Sequence[str] | None  # As users give.

_MOST_VARIABLES, _MOST_LEVELS = 50, 50
_MOST_UNCUT = 10  # Numbers with no cut points may have so many values, and each is then a level.
_FIX = "Give a dict of columns and their cut points, as {'sex': None, 'age': [65]}."


def check_subgroups(given: object) -> dict[str, list[float] | None]:
    """Return the cut points of each variable that a user names, in order, or None for labels."""
    if given is None:
        return {}
    if not isinstance(given, Iterable):
        raise InputError(f"subgroups is {given!r}. {_FIX}")
    names = [given] if isinstance(given, str) else list(given)
    if len(names) > _MOST_VARIABLES:
        raise InputError(f"subgroups has {len(names):,} variables. Give up to {_MOST_VARIABLES}.")
    return {
        str(name): _check_cuts(name, given[name]) if isinstance(given, Mapping) else None
        for name in names
    }


def _check_cuts(name: object, given: object) -> list[float] | None:
    if given is None:
        return None
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if len(listed) >= _MOST_LEVELS:
        raise InputError(f"{name!r} has {len(listed):,} cut points. Give under {_MOST_LEVELS}.")
    cuts = {check_number(f"A cut point of {name!r}", one, -1e100, 1e100) for one in listed}
    return sorted(cuts) or None


def learn_split(table: Table, covariate: Covariate, cuts: list[float] | None) -> SubgroupSplit:
    """Return a covariate's subgroups, and note the patients who are in none of them."""
    name = covariate.name
    if isinstance(covariate, Categorical):
        if cuts:
            raise InputError(
                f"{name!r} is categorical, so it has no cut points. Give None for its subgroups, "
                "or state its kind as continuous."
            )
        if len(covariate.levels) > _MOST_LEVELS:
            raise InputError(
                f"{name!r} has {len(covariate.levels):,} labels, too many for subgroups. Pool "
                f"them to at most {_MOST_LEVELS}."
            )
        split, lacking = (
            SubgroupSplit(name, (), covariate.levels),
            encode_labels(covariate, table) < 0,
        )
    else:
        values = read_values(covariate, table)
        lacking = np.isnan(values)
        split = _ranges(name, values[~lacking], cuts, table)
    if lacking.any():
        table.note(f"{lacking.sum():,} patient(s) lack {name!r}, and are in none of its subgroups.")
    return split


def _ranges(name: str, values: Floats, cuts: list[float] | None, table: Table) -> SubgroupSplit:
    distinct = np.unique(values).tolist()
    if cuts is None:
        if len(distinct) > _MOST_UNCUT:
            middle = f"{np.median(values):g}"
            raise InputError(
                f"{name!r} has {len(distinct):,} values, so its subgroups need cut points. Give "
                f"them as {{{name!r}: [{middle}]}} (--subgroups {name}={middle})."
            )
        return SubgroupSplit(name, tuple(distinct[1:]), tuple(f"{one:.12g}" for one in distinct))
    levels = [f"<{cuts[0]:.12g}", *(f"{low:.12g} to <{high:.12g}" for low, high in pairwise(cuts))]
    levels.append(f">={cuts[-1]:.12g}")
    for level, (low, high) in zip(levels, pairwise([-math.inf, *cuts, math.inf]), strict=True):
        if not ((low <= values) & (values < high)).any():
            table.note(
                f"Nobody has {name!r} {level}, so that is no subgroup. Its values run from "
                f"{distinct[0]:g} to {distinct[-1]:g}.",
                as_warning=True,
            )
    return SubgroupSplit(name, tuple(cuts), tuple(levels))
