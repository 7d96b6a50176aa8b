"""A baseline describes what is known before treatment: mutations, tumor type and covariates."""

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
    """A design's labels are known to all of its fits, even those that no patient has yet."""

    mutations: tuple[str, ...]
    tumors: tuple[str, ...]


class Encoded(NamedTuple):
    """Encoded patients are as the sampler takes them, with a row for each in every array."""

    categorical: Integers
    continuous: Floats
    counts: Integers

    def take(self, rows: Integers) -> Encoded:
        """Return the patients in these rows."""
        return Encoded(self.categorical[rows], self.continuous[rows], self.counts[rows])

    def on_arm(self, treated: bool | Flags) -> Encoded:
        """Return the patients with their arm as a last categorical covariate."""
        n, p = self.categorical.shape
        codes = np.empty((n, p + 1), np.int32)
        codes[:, :p], codes[:, p] = self.categorical, treated
        return Encoded(codes, self.continuous, self.counts)


@dataclass(frozen=True)
class Baseline:
    """A baseline says how a trial's patients are encoded, and finds their pairs and subgroups.

    The categorical codes have the mutations first, then the tumor type, and then the covariates.
    """

    mutations: tuple[Factor, ...]
    tumor: Categorical | None
    covariates: tuple[Covariate, ...]
    subgroups: tuple[SubgroupSplit, ...] = ()  # Each is of one of the covariates.

    @property
    def columns(self) -> list[str]:
        """Return the names of the columns that a new patient needs."""
        others = [one.name for one in (self.tumor, *self.covariates) if one is not None]
        return [*self.mutation_columns, *others]

    @property
    def mutation_columns(self) -> list[str]:
        """Return the names of the columns that mutations are read from."""
        names: list[str] = []
        for factor in self.mutations:
            names += factor.columns if isinstance(factor, ExclusiveMutations) else [factor.name]
        return names

    @property
    def factors(self) -> list[Factor]:
        """Return the categorical columns, in their encoded order."""
        others = [self.tumor, *self.covariates]
        return [*self.mutations, *(one for one in others if isinstance(one, Categorical))]

    @property
    def counts(self) -> list[Count]:
        """Return the covariates that are counts, in their encoded order."""
        return [one for one in self.covariates if isinstance(one, Count)]

    def covariate_values(self, patients: Encoded) -> list[Floats]:
        """Return each covariate's encoded column, with NaN for missing."""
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
        """Return patients from their codes of mutations and tumor, and their `covariate_values`."""
        if not self.covariates:
            return Encoded(codes, np.empty((len(codes), 0)), np.empty((len(codes), 0), int))

        def table(kind: str) -> Floats:
            own = [x for one, x in zip(self.covariates, values, strict=True) if one.kind == kind]
            return np.array(own, float).reshape(len(own), len(codes)).T

        labels = np.nan_to_num(table("categorical"), nan=-1)
        counts = np.nan_to_num(table("count"), nan=-1)
        categorical = np.hstack([codes, labels.astype(codes.dtype)])
        return Encoded(categorical, table("continuous"), counts.astype(int))

    def in_subgroups(self, patients: Encoded) -> dict[tuple[str, str], Flags]:
        """Return who is in each subgroup that has anyone, by its variable and level."""
        columns = zip(self.covariates, self.covariate_values(patients), strict=True)
        by_name = {one.name: (one, values) for one, values in columns}
        return {
            (split.name, level): members
            for split in self.subgroups
            for level, members in split.members(*by_name[split.name]).items()
        }

    def pairs(self, patients: Encoded) -> dict[tuple[str, str], Flags]:
        """Return who is in each mutation-tumor pair that has anyone. Pairs may overlap."""
        everyone = {EVERYONE: np.ones(len(patients.categorical), bool)}
        sites = self.sites(patients) or everyone
        return {
            (mutation, tumor): members
            for mutation, carries in (self.carriers(patients) or everyone).items()
            for tumor, has in sites.items()
            if np.count_nonzero(members := carries & has)
        }

    def carriers(self, patients: Encoded) -> dict[str, Flags]:
        """Return who is known to have each mutation."""
        carriers: dict[str, Flags] = {}
        for factor, column in zip(self.mutations, patients.categorical.T, strict=False):
            if isinstance(factor, MutationFlag):
                carriers[factor.name] = column == 1
            else:
                carriers |= _by_level(factor, column)
        return carriers

    def sites(self, patients: Encoded) -> dict[str, Flags]:
        """Return who has each tumor type."""
        if self.tumor is None:
            return {}
        return _by_level(self.tumor, patients.categorical[:, len(self.mutations)])


def _by_level(factor: Factor, codes: Integers) -> dict[str, Flags]:
    return {level: codes == code for code, level in enumerate(factor.levels) if level is not None}
