"""The benefit as Kaplan-Meier curves estimate it, with no model."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from basketppmx._arrays import Flags
from basketppmx._trial.dataset import Dataset


class Estimate(NamedTuple):
    benefit: float = math.nan
    error: float = math.nan  # From Greenwood's variance.


def kaplan_meier_benefit(data: Dataset, members: Flags, horizon: float) -> Estimate:
    """log(H_control / H_treated) with H = -log S, or NaN where either S is 0 or 1.

    A curve that ends before the horizon keeps its last value, as it does in lifelines.
    """
    hazards, variance = [], 0.0
    for arm in (members & ~data.treated, members & data.treated):
        counted = arm & data.event & (data.time <= horizon)
        times, events = np.unique(data.time[counted], return_counts=True)
        at_risk = arm.sum() - np.searchsorted(np.sort(data.time[arm]), times)
        if not len(times) or events[-1] == at_risk[-1]:
            return Estimate()
        hazards.append(-np.log1p(-events / at_risk).sum())
        variance += (events / at_risk / (at_risk - events)).sum() / hazards[-1] ** 2
    return Estimate(math.log(hazards[0] / hazards[1]), math.sqrt(variance))
