"""All that is known of a patient before treatment: mutations, tumor type and covariates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._data.covariates import Categorical, Count, Covariate, SubgroupSplit
from basketppmx._data.mutations import ExclusiveMutations, MutationFlag

EVERYONE = "all"  # The mutation or tumor type of a pair, where the trial has no such column.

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

    @property
    def columns(self) -> list[str]:
        """Those that a new patient needs."""
        others = [one.name for one in (self.tumor, *self.covariates) if one is not None]
        return [*self.mutation_columns, *others]

    @property
    def mutation_columns(self) -> list[str]:
        return [
            name
            for one in self.mutations
            for name in (one.columns if isinstance(one, ExclusiveMutations) else [one.name])
        ]

    @property
    def factors(self) -> list[Factor]:
        """The categorical columns, in their encoded order."""
        others = [self.tumor, *self.covariates]
        return [*self.mutations, *(one for one in others if isinstance(one, Categorical))]

    @property
    def counts(self) -> list[Count]:
        return [one for one in self.covariates if isinstance(one, Count)]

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
