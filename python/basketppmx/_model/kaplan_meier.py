"""The benefit as Kaplan-Meier curves estimate it, with no model."""

from __future__ import annotations

import math

from basketppmx._data.table import Flags
from basketppmx._data.trial import Trial


def kaplan_meier_benefit(trial: Trial, members: Flags, horizon: float) -> float:
    """log(H_control / H_treated) with H = -log S, or NaN where either S is 0 or 1.

    A curve that ends before the horizon keeps its last value, as it does in lifelines.
    """
    from scipy import stats  # It takes about a second to import.

    hazards = []
    for arm in (members & ~trial.treated, members & trial.treated):
        if not trial.event[arm].any():
            return math.nan
        times = stats.CensoredData.right_censored(trial.time[arm], ~trial.event[arm])
        survival = float(stats.ecdf(times).sf.evaluate([horizon])[0])
        if not 0 < survival < 1:
            return math.nan
        hazards.append(-math.log(survival))
    return math.log(hazards[0] / hazards[1])
