"""All that is known of a patient before treatment: mutations, tumor type and covariates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from basketppmx._data.covariates import Categorical, Continuous, Count, Covariate, learn_covariate
from basketppmx._data.mutations import ExclusiveMutations, MutationFlag, are_one_label, read_flags
from basketppmx._data.table import Flags, Floats, Integers, Table, as_key, natural_order

EVERYONE = "all"  # The mutation or tumor type of a pair, where the trial has no such column.

Factor = Categorical | MutationFlag | ExclusiveMutations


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
    def learn(
        cls,
        table: Table,
        mutation: str | None,
        mutations: Sequence[str],
        tumor: str | None,
        covariates: Mapping[str, str | None],
        notes: list[str],
    ) -> Baseline:
        factors: tuple[Factor, ...] = ()
        if mutation is not None:
            factors = (Categorical.learn(table.column(mutation, "mutation"), notes),)
        elif mutations:
            factors = _learn_mutation_columns(table, mutations, notes)
        site = None if tumor is None else Categorical.learn(table.column(tumor, "tumor"), notes)
        learned = [
            learn_covariate(table.column(name, "covariate"), kind, notes)
            for name, kind in covariates.items()
        ]
        return cls(factors, site, tuple(one for one in learned if one is not None))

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
        codes = patients.categorical
        everyone = {EVERYONE: np.ones(len(codes), bool)}
        carriers: dict[str, Flags] = {}
        for factor, column in zip(self.mutations, codes.T, strict=False):
            if isinstance(factor, MutationFlag):
                carriers[factor.name] = column == 1
            else:
                carriers |= _by_level(factor, column)
        sites = _by_level(self.tumor, codes[:, len(self.mutations)]) if self.tumor else everyone
        return {
            (mutation, tumor): members
            for mutation, carries in (carriers or everyone).items()
            for tumor, has in sites.items()
            if (members := carries & has).any()
        }


def _by_level(factor: Factor, codes: Integers) -> dict[str, Flags]:
    return {level: codes == code for code, level in enumerate(factor.levels) if level is not None}


def _learn_mutation_columns(
    table: Table, names: Sequence[str], notes: list[str]
) -> tuple[Factor, ...]:
    names = sorted(names, key=lambda name: natural_order(as_key(name)))
    flags = read_flags(table, names)
    if not are_one_label(flags):
        notes.append(
            "The mutation columns overlap or have gaps, so each is a covariate of its own."
        )
        return tuple(MutationFlag(name) for name in names)
    notes.append("No patient has two mutations or an untested one, so they are modeled as a label.")
    levels: list[str | None] = [names[k] for k in np.flatnonzero(flags.any(axis=0))]
    if not flags.any(axis=1).all():
        levels.append(None)
    return (ExclusiveMutations(tuple(names), tuple(levels)),)
