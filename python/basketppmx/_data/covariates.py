"""These types say how a trial's baseline covariates are encoded, and split into subgroups."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from basketppmx._arrays import Flags, Floats


@dataclass(frozen=True)
class Categorical:
    """A categorical covariate is encoded as its label's place in `levels`, or as -1 if missing."""

    kind: ClassVar[str] = "categorical"
    name: str
    levels: tuple[str, ...]


@dataclass(frozen=True)
class Continuous:
    """A continuous covariate is encoded as a standard score, or as NaN if missing."""

    kind: ClassVar[str] = "continuous"
    name: str
    mean: float
    deviation: float


@dataclass(frozen=True)
class Count:
    """A count is encoded as itself, or as -1 if missing."""

    kind: ClassVar[str] = "count"
    name: str
    mean: float


Covariate = Categorical | Continuous | Count


@dataclass(frozen=True)
class SubgroupSplit:
    """A split divides patients into subgroups, by one covariate's labels or by ranges of it.

    A range runs from its cut up to, but not into, the next.
    """

    name: str
    cuts: tuple[float, ...]  # A split by labels has no cuts.
    levels: tuple[str, ...]

    def encoded_cuts(self, covariate: Covariate) -> list[float]:
        """Return the cut points on the scale on which the covariate is encoded."""
        if isinstance(covariate, Continuous):
            return [(cut - covariate.mean) / covariate.deviation for cut in self.cuts]
        return list(self.cuts)

    def members(self, covariate: Covariate, values: Floats) -> dict[str, Flags]:
        """Return who is in each subgroup that has anyone, given the covariate's encoded values."""
        codes = values
        if self.cuts:
            places = np.searchsorted(self.encoded_cuts(covariate), values, "right")
            codes = np.where(np.isnan(values), np.nan, places)
        by_level = {level: codes == code for code, level in enumerate(self.levels)}
        return {level: members for level, members in by_level.items() if members.any()}
