"""All that is known of a patient before treatment: mutations, tumor type and covariates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._data.reading.covariates import (
    Categorical,
    Continuous,
    Count,
    Covariate,
    learn_covariate,
)
from basketppmx._data.reading.mutations import (
    ExclusiveMutations,
    MutationFlag,
    RankedMutations,
    are_one_label,
    by_priority,
    first_found,
    read_flags,
)
from basketppmx._data.reading.options import ReadOptions
from basketppmx._data.reading.subgroups import SubgroupSplit, learn_split
from basketppmx._data.tables.table import Table
from basketppmx._labels import as_key, listing, natural_order
from ppmx_core import InputError

EVERYONE = "all"  # The mutation or tumor type of a pair, where the trial has no such column.
_MOST_MEMBERSHIPS = 2_000_000_000  # Patients times mutations times tumor types.

Factor = Categorical | MutationFlag | ExclusiveMutations


class DesignLabels(NamedTuple):
    """The labels of a design. Its fits know them all, even those that no patient has yet."""

    mutations: tuple[str, ...]
    tumors: tuple[str, ...]


class Encoded(NamedTuple):
    """Patients as the sampler takes them."""

    categorical: Integers
    continuous: Floats
    counts: Integers

    def take(self, rows: Integers) -> Encoded:
        return Encoded(self.categorical[rows], self.continuous[rows], self.counts[rows])

    def on_arm(self, treated: bool | Flags) -> Encoded:
        """With the arm as the last categorical covariate."""
        n, p = self.categorical.shape
        codes = np.empty((n, p + 1), np.int32)
        codes[:, :p], codes[:, p] = self.categorical, treated
        return Encoded(codes, self.continuous, self.counts)


@dataclass(frozen=True)
class Baseline:
    mutations: tuple[Factor, ...]
    tumor: Categorical | None
    covariates: tuple[Covariate, ...]
    subgroups: tuple[SubgroupSplit, ...] = ()  # Each is of one of the covariates.

    @classmethod
    def learn(cls, table: Table, reading: ReadOptions, known: DesignLabels | None) -> Baseline:
        def categorical(name: str, role: str) -> Categorical:
            column = table.column(name, role)
            if known is None:
                return Categorical.learn(column, genes=role == "mutation")
            return Categorical.among(column, getattr(known, f"{role}s"))

        factors: tuple[Factor, ...] = ()
        if reading.mutation is not None:
            factors = (categorical(reading.mutation, "mutation"),)
        elif reading.flags:
            factors = _learn_mutation_columns(table, reading, known)
        site = None if reading.tumor is None else categorical(reading.tumor, "tumor")
        mutations = len(factors[0].levels) if len(factors) == 1 else len(factors)
        pairs = mutations * (len(site.levels) if site else 1)
        if pairs * len(table) > _MOST_MEMBERSHIPS:
            raise InputError(
                f"{pairs:,} mutation-tumor pairs are too many for {len(table):,} patients: the "
                f"limit of their product is {_MOST_MEMBERSHIPS:,}. Pool some labels."
            )
        covariates, splits = [], []
        named = {as_key(name): cuts for name, cuts in reading.cuts.items()}
        for name, kind in reading.kinds.items():
            cuts = named.get(as_key(name))
            column = table.column(name, "subgroups" if as_key(name) in named else "covariate")
            if covariate := learn_covariate(column, kind, reading.id, numeric=bool(cuts)):
                covariates.append(covariate)
                if as_key(name) in named:
                    splits.append(learn_split(table, covariate, cuts))
        return cls(factors, site, tuple(covariates), tuple(splits))

    @property
    def columns(self) -> list[str]:
        """Those that a new patient needs."""
        others = [one.name for one in (self.tumor, *self.covariates) if one is not None]
        return [*self._mutation_columns, *others]

    @property
    def _mutation_columns(self) -> list[str]:
        return [
            name
            for one in self.mutations
            for name in (one.columns if isinstance(one, ExclusiveMutations) else [one.name])
        ]

    def describe(self, table: Table, patients: Encoded) -> list[str]:
        """What was understood of each column."""

        def labeled(one: Categorical) -> str:
            return f"{one.name!r}, with {listing(one.levels)}"

        lines = []
        if self.mutations:
            if isinstance(first := self.mutations[0], Categorical):
                lines.append(f"Mutation: {labeled(first)}.")
            else:
                order = ", by priority" * isinstance(first, RankedMutations)
                lines.append(f"Mutations{order}: {listing(map(repr, self._mutation_columns), 20)}.")
        if self.tumor:
            lines.append(f"Tumor: {labeled(self.tumor)}.")
        kinds = []
        for one, values in zip(self.covariates, self.covariate_values(patients), strict=True):
            count = np.count_nonzero(np.isnan(values))
            kinds.append(f"{one.name} ({one.kind}{f', {count:,} missing' * bool(count)})")
        lines += [f"Covariates: {', '.join(kinds)}."] * bool(kinds)
        ranges = [
            f"{one.name} from {np.nanmin(values := one.values(table)):g} to {np.nanmax(values):g}"
            for one in self.covariates
            if not isinstance(one, Categorical)
        ]
        lines += [f"Ranges: {', '.join(ranges)}."] * bool(ranges)
        return lines + [
            f"Subgroups by {one.name}: {listing(one.levels)}." for one in self.subgroups
        ]

    @property
    def factors(self) -> list[Factor]:
        """The categorical columns, in their encoded order."""
        others = [self.tumor, *self.covariates]
        return [*self.mutations, *(one for one in others if isinstance(one, Categorical))]

    @property
    def counts(self) -> list[Count]:
        return [one for one in self.covariates if isinstance(one, Count)]

    def encode(self, table: Table) -> Encoded:
        continuous = [one for one in self.covariates if isinstance(one, Continuous)]
        none = np.empty((len(table), 0), int)
        return Encoded(
            np.column_stack([none, *(one.encode(table) for one in self.factors)]),
            np.column_stack([none * 1.0, *(one.encode(table) for one in continuous)]),
            np.column_stack([none, *(one.encode(table) for one in self.counts)]),
        )

    def covariate_values(self, patients: Encoded) -> list[Floats]:
        """Each covariate's encoded column, with NaN for missing."""
        if not self.covariates:
            return []
        codes = patients.categorical[:, len(self.mutations) + bool(self.tumor) :]
        columns = {
            "categorical": iter(np.where(codes < 0, np.nan, codes).T),
            "continuous": iter(patients.continuous.T),
            "count": iter(np.where(patients.counts < 0, np.nan, patients.counts).T),
        }
        return [next(columns[one.kind]) for one in self.covariates]

    def encoded(self, codes: Integers, values: Sequence[Floats]) -> Encoded:
        """From the codes of mutations and tumor, and what `covariate_values` would give."""
        if not self.covariates:
            return Encoded(codes, np.empty((len(codes), 0)), np.empty((len(codes), 0), int))

        def table(kind: str) -> Floats:
            own = [x for one, x in zip(self.covariates, values, strict=True) if one.kind == kind]
            return np.array(own, float).reshape(len(own), len(codes)).T

        labels, counts = (np.nan_to_num(table(k), nan=-1) for k in ("categorical", "count"))
        categorical = np.hstack([codes, labels.astype(codes.dtype)])
        return Encoded(categorical, table("continuous"), counts.astype(int))

    def in_subgroups(self, patients: Encoded) -> dict[tuple[str, str], Flags]:
        """Who is in each subgroup that has anyone, by its variable and level."""
        columns = zip(self.covariates, self.covariate_values(patients), strict=True)
        by_name = {one.name: (one, values) for one, values in columns}
        return {
            (split.name, level): members
            for split in self.subgroups
            for level, members in split.members(*by_name[split.name]).items()
        }

    def pairs(self, patients: Encoded) -> dict[tuple[str, str], Flags]:
        """Who is in each mutation-tumor pair that has anyone. A patient may be in several."""
        everyone = {EVERYONE: np.ones(len(patients.categorical), bool)}
        sites = self.sites(patients) or everyone
        return {
            (mutation, tumor): members
            for mutation, carries in (self.carriers(patients) or everyone).items()
            for tumor, has in sites.items()
            if np.count_nonzero(members := carries & has)
        }

    def carriers(self, patients: Encoded) -> dict[str, Flags]:
        """Who is known to have each mutation."""
        carriers: dict[str, Flags] = {}
        for factor, column in zip(self.mutations, patients.categorical.T, strict=False):
            if isinstance(factor, MutationFlag):
                carriers[factor.name] = column == 1
            else:
                carriers |= _by_level(factor, column)
        return carriers

    def sites(self, patients: Encoded) -> dict[str, Flags]:
        """Who has each tumor type."""
        if self.tumor is None:
            return {}
        return _by_level(self.tumor, patients.categorical[:, len(self.mutations)])


def _by_level(factor: Factor, codes: Integers) -> dict[str, Flags]:
    return {level: codes == code for code, level in enumerate(factor.levels) if level is not None}


def _learn_mutation_columns(
    table: Table, reading: ReadOptions, known: DesignLabels | None
) -> tuple[Factor, ...]:
    given = known.mutations if known else reading.flags
    names = known.mutations if known else sorted(given, key=lambda one: natural_order(as_key(one)))
    columns = by_priority(given, reading.priority) if reading.priority else names
    flags = read_flags(table, columns)
    if reading.priority:
        several = (flags == 1).sum(axis=1) > 1
        table.note(
            f"{several.sum():,} patient(s) have several mutations, and count for the first by "
            "priority alone."
        )
        flags = first_found(flags)
    elif are_one_label(flags):
        table.note(
            "No patient has two mutations or an untested one, so they are modeled as a label."
        )
    else:
        table.note("The mutation columns overlap or have gaps, so each is a covariate of its own.")
        return tuple(MutationFlag(name) for name in names)
    found = dict(zip(columns, (flags == 1).any(axis=0), strict=True))
    levels: list[str | None] = [name for name in names if known or found[name]]
    if (flags == 0).all(axis=1).any():
        levels.append(None)
    kind = RankedMutations if reading.priority else ExclusiveMutations
    return (kind(tuple(columns), tuple(levels)),)
