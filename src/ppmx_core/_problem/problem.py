"""Hold a problem's arrays, once they are checked. Compiled code trusts them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppmx_core._arrays import Flags, Floats, Integers
from ppmx_core._numerics.tables import column_ranges
from ppmx_core._problem.prior import Prior


@dataclass(frozen=True, eq=False)
class CovariateTables:
    """Covariate tables have a row for each patient.

    A missing value is -1 in `categorical`, and NaN in the others.
    """

    categorical: NDArray[np.int32]
    continuous: Floats
    counts: Floats
    # With effects: whether the patient is exposed, and then whether they are in each stratum.
    exposure: Flags | None = None
    terms: Floats | None = None  # The terms are present when `exposure` is.

    def __len__(self) -> int:
        return len(self.categorical)

    @property
    def size(self) -> int:
        """Return the number of values of all patients, counting one more each for an outcome."""
        return len(self) + self.categorical.size + self.continuous.size + self.counts.size

    @property
    def tables(self) -> list[NDArray[Any]]:
        """Return the fields that are present, in order."""
        tables = self.categorical, self.continuous, self.counts, self.exposure, self.terms
        return [table for table in tables if table is not None]

    def take(self, rows: Integers) -> CovariateTables:
        """Return the covariates of the patients in these rows."""
        return CovariateTables(*(table.take(rows, 0) for table in self.tables))

    def followed_by(self, other: CovariateTables) -> CovariateTables:
        """Return the covariates of these patients and then those of `other`."""
        pairs = zip(self.tables, other.tables, strict=True)
        return CovariateTables(*map(np.concatenate, pairs))

    @cached_property
    def code_ranges(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """Return the least codes of the categorical columns, and their greatest codes."""
        return column_ranges(self.categorical)

    @cached_property
    def complete(self) -> tuple[bool, ...]:
        """Return whether each column, in the order of `recorded`, is present in everyone."""
        if self.continuous.shape[1] or self.counts.shape[1]:
            return tuple(np.ravel(self.recorded().all(axis=0)).tolist())
        return tuple(low >= 0 for low in self.code_ranges[0])

    def recorded(self) -> Flags:
        """Return whether each value is present: categorical columns, continuous, then counts."""
        return np.hstack(
            [self.categorical >= 0, ~np.isnan(self.continuous), ~np.isnan(self.counts)]
        )


@dataclass(frozen=True, eq=False)
class EffectStrata:
    """This holds the strata and the prior's settings from `Effects`, once they are checked.

    What `Effects` says of each patient is in `CovariateTables`.
    """

    mean_exposure: Floats
    occupied: Flags  # Whether each stratum has patients.
    # These two have a row for each axis: first all strata as one family, then each kind of family.
    order: Integers  # The strata, sorted by family.
    family: Integers  # Their families' codes, in that order.
    scale: float
    slope_mean: float
    slope_deviation: float
    relative_slope: bool
    sharing: tuple[float, ...] | None
    effect_scale: float
    term_chances: Floats
    term_deviations: Floats
    known_baseline: bool


@dataclass(frozen=True, eq=False)
class Problem:
    """A problem holds everything that defines a posterior."""

    y: Floats
    censored: Flags
    covariates: CovariateTables
    levels: tuple[int, ...]
    prior: Prior
    upper: Floats | None = None  # Infinite where there is no upper bound.
    strata: EffectStrata | None = None
