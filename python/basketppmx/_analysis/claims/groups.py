"""Define the groups to test: all patients, mutations, tumor types, pairs and subgroups.

A protocol may name its own groups instead, each with a weight.
"""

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
    """A subgroup is the patients at one level of a variable, such as an age under 65."""

    variable: str
    level: str

    def __repr__(self) -> str:
        return f"the level {self.level!r} of {self.variable!r}"


GroupName = Group | Subgroup
GroupWeights = dict[GroupName, float]  # A protocol's groups, with their weights.

NO_MUTATION = ""  # This stands for having no known mutation. A real label is never empty.
_HEAVIEST = 1e9  # A weight may be from 1 / _HEAVIEST to _HEAVIEST.
_FIX = "Give (mutation, tumor) for each, with None for any, as [(None, None), ('BRAF', None)]."


class Family(NamedTuple):
    """A family is the set of groups over which the error is held."""

    names: list[GroupName]
    members: Flags  # (groups, patients)
    weights: Floats | None  # A protocol's weights, or None for the default ones.
    left_out: dict[Group, str]  # The pairs that are not eligible, and why.

    def joined(self, other: Family) -> Family:
        """Return a family with the groups of both, each once, and with no weights."""
        members = dict(zip(self.names, self.members, strict=True))
        members.update(zip(other.names, other.members, strict=True))
        return Family(list(members), np.array([*members.values()]), weights=None, left_out={})


def every_group(mutations: Iterable[str], tumors: Iterable[str]) -> list[Group]:
    """Return all patients, each mutation, each tumor type and each pair, in that order."""
    mutations, tumors = list(mutations), list(tumors)
    groups: list[Group] = [(None, None)]
    groups += [(mutation, None) for mutation in mutations]
    groups += [(None, tumor) for tumor in tumors]
    groups += [(mutation, tumor) for mutation in mutations for tumor in tumors]
    return groups


def family_of(data: Dataset, min_size: int, protocol: GroupWeights | None = None) -> Family:
    """Return the groups to test: a protocol's, or else every group that has any patients.

    Pairs that are not eligible are left out of either.
    """
    carriers = data.baseline.carriers(data.patients)
    sites = data.baseline.sites(data.patients)
    subgroups = {Subgroup(*name): members for name, members in data.subgroups.items()}
    names: Iterable[GroupName]
    if protocol:
        names = protocol
    else:  # A label that everyone has makes no group of its own.
        mutations = [label for label, members in carriers.items() if not members.all()]
        tumors = [label for label, members in sites.items() if not members.all()]
        names = [*every_group(mutations, tumors), *subgroups]

    any_label = {None: np.ones(len(data), bool)}
    by_mutation = carriers | any_label
    by_tumor = sites | any_label
    groups: dict[GroupName, Flags] = {}
    left_out: dict[Group, str] = {}
    for name in names:
        if isinstance(name, Subgroup):
            groups[name] = subgroups[name]
            continue
        mutation, tumor = name
        members = by_mutation[mutation] & by_tumor[tumor]
        if not protocol and not np.count_nonzero(members):
            continue
        reason = why_not_eligible(data, members, min_size) if mutation and tumor else ""
        if reason:
            left_out[mutation, tumor] = reason
        else:
            groups[mutation, tumor] = members
    weights = np.array([protocol[name] for name in groups]) if protocol else None
    members = np.array([*groups.values()], bool).reshape(len(groups), len(data))
    return Family(list(groups), members, weights, left_out)


def without_mutations(data: Dataset) -> Family:
    """Return the groups of patients with no known mutation: all of them, and each tumor type's.

    They are in no pair and are never tested, but a confirmed group may hold them.
    """
    tumors = [None, *data.baseline.sites(data.patients)]
    names: list[GroupName] = [(NO_MUTATION, tumor) for tumor in tumors]
    members = members_of(data, names)
    has_anyone = np.asarray(members.any(axis=1))
    return Family(list(compress(names, has_anyone)), members[has_anyone], weights=None, left_out={})


def members_of(data: Dataset, groups: Iterable[GroupName]) -> Flags:
    """Return who is in each group, as (groups, patients).

    In a trial that records no mutations, nobody is counted as having none.
    """
    everyone = np.ones(len(data), bool)
    carriers = data.baseline.carriers(data.patients)
    has_mutation = np.logical_or.reduce([*carriers.values()]) if carriers else everyone
    carriers[NO_MUTATION] = ~has_mutation
    by_mutation = carriers | {None: everyone}
    by_tumor = data.baseline.sites(data.patients) | {None: everyone}
    rows = []
    for group in groups:
        if isinstance(group, Subgroup):
            rows.append(data.subgroups[group.variable, group.level])
        else:
            mutation, tumor = group
            rows.append(by_mutation[mutation] & by_tumor[tumor])
    return np.array(rows, bool).reshape(len(rows), len(data))


def name_of(labels: Mapping[str, Any]) -> GroupName:
    """Return the name of the group that has these labels. This is the inverse of `labels_of`."""
    if "variable" in labels:
        return Subgroup(labels["variable"], labels["level"])
    return labels["mutation"], labels["tumor"]


def pair_groups(data: Dataset) -> list[Group]:
    """Return the pairs as groups, with None for a mutation or tumor type that has no column."""
    baseline = data.baseline
    return [
        (mutation if baseline.mutations else None, tumor if baseline.tumor else None)
        for mutation, tumor in data.pairs
    ]


def columns_of(data: Dataset) -> dict[str, str | None]:
    """Return the names of the columns that hold the labels of mutation and of tumor type.

    A name is None if there is no such column, as where each mutation has a column of its own.
    """
    mutations = data.baseline.mutations
    columns = {"mutation": mutations[0] if mutations else None, "tumor": data.baseline.tumor}
    return {
        role: column.name if isinstance(column, Categorical) else None
        for role, column in columns.items()
    }


def representatives(family: Family) -> Integers:
    """Return for each group the place of the last group that has the very same patients.

    In the default order of groups, that one has the narrowest name.
    """
    keys = [packed.tobytes() for packed in np.packbits(family.members, axis=1)]
    last_place = {key: place for place, key in enumerate(keys)}
    return np.array([last_place[key] for key in keys], int)


def protocol_in(data: Dataset, groups: Named | None) -> GroupWeights | None:
    """Return a user's groups as a protocol, checked against a trial's labels and subgroups."""
    mutations = list(data.baseline.carriers(data.patients))
    tumors = list(data.baseline.sites(data.patients))
    return protocol_of(groups, mutations, tumors, list(data.subgroups))


def protocol_of(
    groups: Any,
    mutations: Sequence[str],
    tumors: Sequence[str],
    subgroups: Sequence[tuple[str, str]] = (),
) -> GroupWeights | None:
    """Return a user's groups as a protocol, checked against these labels and spelled like them."""
    if groups is None:
        return None
    if isinstance(groups, Mapping):
        groups = [_as_mapping(group) | {"weight": weight} for group, weight in groups.items()]
    if isinstance(groups, str | Set) or not isinstance(groups, Iterable):
        raise InputError(f"groups is {groups!r}. {_FIX}")
    protocol: GroupWeights = {}
    for given in map(_as_mapping, groups):
        mutation = _match_label(given, "mutation", mutations)
        tumor = _match_label(given, "tumor", tumors)
        group: GroupName = mutation, tumor
        if "variable" in given or "level" in given:
            group = _match_subgroup(given, subgroups)
        if group in protocol:
            raise InputError(f"groups has {group!r} twice. Name each once.")
        weight = given.get("weight", 1)
        protocol[group] = check_number(f"The weight of {group!r}", weight, 1 / _HEAVIEST, _HEAVIEST)
    if not protocol:
        raise InputError(f"groups is empty. {_FIX}")
    return protocol


def protocol_as_tables(protocol: GroupWeights) -> tuple[dict[str, Any], ...]:
    """Return a protocol as a design file has it. TOML has no None, so such a label is left out."""
    tables = (_as_mapping(group) | {"weight": weight} for group, weight in protocol.items())
    return tuple(
        {key: value for key, value in table.items() if value is not None} for table in tables
    )


def _as_mapping(group: object) -> dict[str, Any]:
    """Return a group as a dict, whether the user gave a dict or (mutation, tumor)."""
    if isinstance(group, Mapping):
        check_names("key", group, ["mutation", "tumor", "variable", "level", "weight"], "groups")
        return dict(group)
    if not isinstance(group, tuple | list) or len(group) != 2:
        raise InputError(f"groups has {group!r}. {_FIX}")
    return {"mutation": group[0], "tumor": group[1]}


def _match_subgroup(group: Mapping[str, Any], known: Sequence[tuple[str, str]]) -> Subgroup:
    """Return the subgroup that a user named, of the trial's `known` (variable, level) pairs."""
    variable = _match_label(group, "variable", list(dict(known)))
    level = None
    if variable:
        levels = [label for name, label in known if name == variable]
        level = _match_label(group, "level", levels)
    if not (variable and level) or group.get("mutation") or group.get("tumor"):
        raise InputError(
            f"groups has {dict(group)!r}. Give a subgroup as its variable and level alone, as "
            "{'variable': 'age', 'level': '<65'}."
        )
    return Subgroup(variable, level)


def labels_of(name: GroupName) -> dict[str, str | None]:
    """Return a group's labels, as its row in a table has them. None is any."""
    if isinstance(name, Subgroup):
        return {"mutation": None, "tumor": None, "variable": name.variable, "level": name.level}
    return {"mutation": name[0], "tumor": name[1]}


def _match_label(group: Mapping[str, Any], role: str, known: Sequence[str]) -> str | None:
    """Return the known label that a group gives for this role, or None if it gives none."""
    given = group.get(role)
    if given is None:
        return None
    if not known:
        if role == "variable":
            what = "subgroups (--subgroups) of a trial were"
        else:
            what = "column of them was"
        raise InputError(f"groups names the {role} {given!r}, but no {what} read.")
    matches = [label for label in known if as_key(label) == as_key(given)]
    label = matches[0] if matches else as_label(given)
    check_names(role, [label], known, "groups")
    return label
