"""What is tested: everyone, mutations, tumor types, pairs and subgroups, or a protocol's groups."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._checks import check_names, check_number
from basketppmx._data.covariates import Categorical
from basketppmx._data.dataset import Dataset, why_not_eligible
from basketppmx._labels import as_key, as_label
from ppmx_core import InputError

Group = tuple[str | None, str | None]  # A mutation and a tumor type. None is any.
Named = Iterable[Group | Mapping[str, Any]] | Mapping[Group, float]  # As a user gives groups.


@dataclass(frozen=True)
class Subgroup:
    variable: str
    level: str

    def __repr__(self) -> str:
        return f"the level {self.level!r} of {self.variable!r}"


Name = Group | Subgroup
Protocol = dict[Name, float]  # With their weights.

NO_MUTATION = ""  # In place of a label, which is never empty.
_HEAVIEST = 1e9
_FIX = "Give (mutation, tumor) for each, with None for any, as [(None, None), ('BRAF', None)]."


class Family(NamedTuple):
    """The groups over which the error is held."""

    names: list[Name]
    members: Flags  # (groups, patients)
    weights: Floats | None  # A protocol's.
    left_out: dict[Group, str]  # The pairs that are not eligible, and why.

    def joined(self, other: Family) -> Family:
        """The groups of both, with no weights."""
        both = {k: one for side in (self, other) for k, one in zip(*side[:2], strict=True)}
        return Family(list(both), np.array([*both.values()]), None, {})


def every_group(mutations: Iterable[str], tumors: Iterable[str]) -> list[Group]:
    mutations, tumors = list(mutations), list(tumors)
    margins: list[Group] = [*((one, None) for one in mutations), *((None, one) for one in tumors)]
    return [(None, None), *margins, *((one, other) for one in mutations for other in tumors)]


def family_of(data: Dataset, min_size: int, protocol: Protocol | None = None) -> Family:
    everyone = {None: np.ones(len(data), bool)}
    carriers, sites = data.baseline.carriers(data.patients), data.baseline.sites(data.patients)
    # A label that everyone has makes no group of its own.
    dividing = ([k for k, has in side.items() if not has.all()] for side in (carriers, sites))
    by_mutation, by_tumor = ({**side, **everyone} for side in (carriers, sites))
    groups, left_out = dict[Name, Flags](), dict[Group, str]()
    subgroups = {Subgroup(*name): members for name, members in data.subgroups.items()}
    names: Iterable[Name] = protocol or [*every_group(*dividing), *subgroups]
    for name in names:
        if isinstance(name, Subgroup):
            groups[name] = subgroups[name]
            continue
        mutation, tumor = name
        members = by_mutation[mutation] & by_tumor[tumor]
        if not (protocol or np.count_nonzero(members)):
            continue
        if mutation and tumor and (why := why_not_eligible(data, members, min_size)):
            left_out[mutation, tumor] = why
        else:
            groups[mutation, tumor] = members
    weights = np.array([protocol[name] for name in groups]) if protocol else None
    members = np.array([*groups.values()], bool).reshape(len(groups), len(data))
    return Family(list(groups), members, weights, left_out)


def without_mutations(data: Dataset) -> Family:
    """Those with no known mutation, in all and by tumor type. They are in no pair."""
    names: list[Name] = [(NO_MUTATION, one) for one in (None, *data.baseline.sites(data.patients))]
    members = members_of(data, names)
    kept = members.any(axis=1)
    return Family(list(compress(names, np.asarray(kept))), members[kept], None, {})


def members_of(data: Dataset, groups: Iterable[Name]) -> Flags:
    """As (groups, patients)."""
    everyone = {None: np.ones(len(data), bool)}
    carriers, sites = data.baseline.carriers(data.patients), data.baseline.sites(data.patients)
    carriers[NO_MUTATION] = ~np.logical_or.reduce([*carriers.values()] or [everyone[None]])
    by_mutation, by_tumor = ({**side, **everyone} for side in (carriers, sites))
    rows = [
        data.subgroups[one.variable, one.level]
        if isinstance(one, Subgroup)
        else by_mutation[one[0]] & by_tumor[one[1]]
        for one in groups
    ]
    return np.array(rows, bool).reshape(len(rows), len(data))


def name_of(labels: Mapping[str, Any]) -> Name:
    """The inverse of `labels_of`."""
    if "variable" in labels:
        return Subgroup(labels["variable"], labels["level"])
    return labels["mutation"], labels["tumor"]


def pair_groups(data: Dataset) -> list[Group]:
    """The pairs, with None for a side that the trial has no column of."""
    mutations, tumors = data.baseline.mutations, data.baseline.tumor
    return [(m if mutations else None, t if tumors else None) for m, t in data.pairs]


def columns_of(data: Dataset) -> dict[str, str | None]:
    """Those that hold the labels. A column for each mutation is named by its label."""
    found = {"mutation": next(iter(data.baseline.mutations), None), "tumor": data.baseline.tumor}
    return {key: one.name if isinstance(one, Categorical) else None for key, one in found.items()}


def twins(family: Family) -> Integers:
    """For each group, the last that has the very same patients, and so the narrowest name."""
    keys = [one.tobytes() for one in np.packbits(family.members, axis=1)]
    places = {key: place for place, key in enumerate(keys)}
    return np.array([places[key] for key in keys], int)


def protocol_in(data: Dataset, groups: Named | None) -> Protocol | None:
    sides = data.baseline.carriers(data.patients), data.baseline.sites(data.patients)
    return protocol_of(groups, list(sides[0]), list(sides[1]), list(data.subgroups))


def protocol_of(
    groups: Any,
    mutations: Sequence[str],
    tumors: Sequence[str],
    subgroups: Sequence[tuple[str, str]] = (),
) -> Protocol | None:
    """A user's groups, checked against the labels that there are, and spelled as those are."""
    if groups is None:
        return None
    if isinstance(groups, Mapping):
        groups = [_fields(one) | {"weight": weight} for one, weight in groups.items()]
    if isinstance(groups, str | Set) or not isinstance(groups, Iterable):
        raise InputError(f"groups is {groups!r}. {_FIX}")
    protocol: Protocol = {}
    for one in map(_fields, groups):
        group: Name = _label(one, "mutation", mutations), _label(one, "tumor", tumors)
        if one.keys() & {"variable", "level"}:
            group = _subgroup(one, subgroups)
        if group in protocol:
            raise InputError(f"groups has {group!r} twice. Name each once.")
        weight = one.get("weight", 1)
        protocol[group] = check_number(f"The weight of {group!r}", weight, 1 / _HEAVIEST, _HEAVIEST)
    if not protocol:
        raise InputError(f"groups is empty. {_FIX}")
    return protocol


def as_tables(protocol: Protocol) -> tuple[dict[str, Any], ...]:
    """As a design file has them. TOML has no None, so a label that is open is left out."""
    tables = (_fields(group) | {"weight": weight} for group, weight in protocol.items())
    return tuple({key: one for key, one in table.items() if one is not None} for table in tables)


def _fields(group: object) -> dict[str, Any]:
    if isinstance(group, Mapping):
        check_names("key", group, ["mutation", "tumor", "variable", "level", "weight"], "groups")
        return dict(group)
    if not isinstance(group, tuple | list) or len(group) != 2:
        raise InputError(f"groups has {group!r}. {_FIX}")
    return {"mutation": group[0], "tumor": group[1]}


def _subgroup(group: Mapping[str, Any], known: Sequence[tuple[str, str]]) -> Subgroup:
    variable = _label(group, "variable", list(dict(known)))
    level = variable and _label(group, "level", [one for name, one in known if name == variable])
    if not (variable and level) or group.get("mutation") or group.get("tumor"):
        raise InputError(
            f"groups has {dict(group)!r}. Give a subgroup as its variable and level alone, as "
            "{'variable': 'age', 'level': '<65'}."
        )
    return Subgroup(variable, level)


def labels_of(name: Name) -> dict[str, str | None]:
    """A subgroup has any mutation and any tumor type."""
    if isinstance(name, Subgroup):
        return {"mutation": None, "tumor": None, "variable": name.variable, "level": name.level}
    return {"mutation": name[0], "tumor": name[1]}


def _label(group: Mapping[str, Any], role: str, known: Sequence[str]) -> str | None:
    if (given := group.get(role)) is None:
        return None
    if not known:
        what = (
            "subgroups (--subgroups) of a trial were"
            if role == "variable"
            else "column of them was"
        )
        raise InputError(f"groups names the {role} {given!r}, but no {what} read.")
    label = next((one for one in known if as_key(one) == as_key(given)), as_label(given))
    check_names(role, [label], known, "groups")
    return label
