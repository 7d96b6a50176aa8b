"""What a model is fitted to, whether it was read from a table or simulated."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from basketppmx._arrays import Flags, Floats
from basketppmx._trial.baseline import Baseline, Encoded


@dataclass(frozen=True, eq=False)
class Dataset:
    """Each array has a row for each patient. There is an event, and someone on each arm."""

    time: Floats
    event: Flags
    treated: Flags
    baseline: Baseline
    patients: Encoded

    def __len__(self) -> int:
        return len(self.time)

    @cached_property
    def pairs(self) -> dict[tuple[str, str], Flags]:
        """Who is in each mutation-tumor pair that has anyone."""
        return self.baseline.pairs(self.patients)

    def groups(self) -> Flags:
        """Who is in each pair, and last of all a group of everyone."""
        return np.array([*self.pairs.values(), np.ones(len(self), bool)])
