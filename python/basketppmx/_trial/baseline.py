"""All that is known of a patient before treatment: mutations, tumor type and covariates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._cells.table import Table
from basketppmx._labels import as_key, listing, natural_order
from basketppmx._trial.covariates import Categorical, Continuous, Count, Covariate, learn_covariate
from basketppmx._trial.mutations import ExclusiveMutations, MutationFlag, are_one_label, read_flags
from basketppmx._trial.options import Reading
from ppmx_core import InputError

EVERYONE = "all"  # The mutation or tumor type of a pair, where the trial has no such column.
_MOST_MEMBERSHIPS = 2_000_000_000  # Patients times mutations times tumor types.

Factor = Categorical | MutationFlag | ExclusiveMutations


class Known(NamedTuple):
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

    @classmethod
    def learn(cls, table: Table, reading: Reading, known: Known | None) -> Baseline:
        def categorical(name: str, role: str) -> Categorical:
            column = table.column(name, role)
            if known is None:
                return Categorical.learn(column, genes=role == "mutation")
            return Categorical.among(column, getattr(known, f"{role}s"))

        factors: tuple[Factor, ...] = ()
        if reading.mutation is not None:
            factors = (categorical(reading.mutation, "mutation"),)
        elif reading.flags:
            factors = _learn_mutation_columns(table, reading.flags, known)
        site = None if reading.tumor is None else categorical(reading.tumor, "tumor")
        mutations = len(factors[0].levels) if len(factors) == 1 else len(factors)
        pairs = mutations * (len(site.levels) if site else 1)
        if pairs * len(table) > _MOST_MEMBERSHIPS:
            raise InputError(
                f"{pairs:,} mutation-tumor pairs are too many for {len(table):,} patients: the "
                f"limit of their product is {_MOST_MEMBERSHIPS:,}. Pool some labels."
            )
        learned = [
            learn_covariate(table.column(name, "covariate"), kind, reading.id)
            for name, kind in reading.kinds.items()
        ]
        return cls(factors, site, tuple(one for one in learned if one is not None))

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
                lines.append(f"Mutations: {listing(map(repr, self._mutation_columns), 20)}.")
        if self.tumor:
            lines.append(f"Tumor: {labeled(self.tumor)}.")
        gaps = {
            "categorical": (patients.categorical[:, len(self.mutations) + bool(self.tumor) :] < 0),
            "continuous": np.isnan(patients.continuous),
            "count": patients.counts < 0,
        }
        missing = {kind: iter(flags.sum(axis=0).tolist()) for kind, flags in gaps.items()}
        kinds = []
        for one in self.covariates:
            count = next(missing[one.kind])
            kinds.append(f"{one.name} ({one.kind}{f', {count:,} missing' * bool(count)})")
        lines += [f"Covariates: {', '.join(kinds)}."] * bool(kinds)
        ranges = [
            f"{one.name} from {np.nanmin(values := one.values(table)):g} to {np.nanmax(values):g}"
            for one in self.covariates
            if not isinstance(one, Categorical)
        ]
        return lines + [f"Ranges: {', '.join(ranges)}."] * bool(ranges)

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

    def pairs(self, patients: Encoded) -> dict[tuple[str, str], Flags]:
        """Who is in each mutation-tumor pair that has anyone. A patient may be in several."""
        everyone = {EVERYONE: np.ones(len(patients.categorical), bool)}
        sites = self.sites(patients) or everyone
        return {
            (mutation, tumor): members
            for mutation, carries in (self.carriers(patients) or everyone).items()
            for tumor, has in sites.items()
            if (members := carries & has).any()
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
    table: Table, names: Sequence[str], known: Known | None
) -> tuple[Factor, ...]:
    names = known.mutations if known else sorted(names, key=lambda one: natural_order(as_key(one)))
    flags = read_flags(table, names)
    if not are_one_label(flags):
        table.note("The mutation columns overlap or have gaps, so each is a covariate of its own.")
        return tuple(MutationFlag(name) for name in names)
    table.note("No patient has two mutations or an untested one, so they are modeled as a label.")
    levels: list[str | None] = [names[k] for k in np.flatnonzero(flags.any(axis=0) | bool(known))]
    if not flags.any(axis=1).all():
        levels.append(None)
    return (ExclusiveMutations(tuple(names), tuple(levels)),)
