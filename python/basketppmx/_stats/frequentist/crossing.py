"""Whether the survival curves of two arms cross, so that no one hazard ratio describes them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy

from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._stats.frequentist.kaplan_meier import KaplanMeier
from basketppmx._stats.frequentist.risk_sets import RiskSets
from basketppmx._stats.frequentist.rows import quotient

FEWEST_AT_RISK = 10  # On each arm. A curve's tail is too rough to count.
# Curves that merely run together do not cross. A lead is in standard errors, and a gap in survival.
_LEAST_LEAD, _LEAST_GAP = 1.25, 0.03
_CLEAR_LEAD = 2.6  # More than the usual 1.96, since the best of many times is taken.
_STEPS = 30


class Lead(NamedTuple):
    """Each arm's survival, at the time when one of them is most clearly ahead."""

    time: float
    control: float
    treated: float


class Crossing(NamedTuple):
    time: float  # When the arm that leads early is no longer ahead, until the late lead.
    early: Lead
    late: Lead
    p_value: float  # Of the test of proportional hazards.
    clear: bool  # Whether each lead is beyond chance. After a delayed effect, the early one is not.


def find_crossing(time: Floats, event: Flags, treated: Flags, strata: Integers) -> Crossing | None:
    """There is one if each arm is ahead of the other at some time."""
    curves = [KaplanMeier(time[arm], event[arm]) for arm in (~treated, treated)]
    times = np.unique(time[event])
    times = times[np.minimum(*(one.at_risk(times) for one in curves)) >= FEWEST_AT_RISK]
    control, therapy = (one.at(times) for one in curves)
    z = quotient(therapy - control, np.sqrt(np.add(*(one.variance_at(times) for one in curves))), 0)
    lead = z * (np.abs(therapy - control) >= _LEAST_GAP)
    if (least := min(lead.max(initial=0), -lead.min(initial=0))) < _LEAST_LEAD:
        return None
    early, late = sorted([int(lead.argmin()), int(lead.argmax())])
    last = np.flatnonzero(z[:late] * z[early] > 0)[-1] + 1
    leads = (Lead(times[k], control[k], therapy[k]) for k in (early, late))
    p_value = proportional_hazards_test(time, event, treated, strata)
    return Crossing(times[last], next(leads), next(leads), p_value, bool(least >= _CLEAR_LEAD))


def proportional_hazards_test(
    time: Floats, event: Flags, treated: Flags, strata: Integers
) -> float:
    """Grambsch and Therneau's score test of a log hazard ratio that follows the pooled curve.

    The p-value is two-sided. Ties are by Breslow's rule.
    """
    sets = RiskSets(time, event, strata)
    on, off, seen = (
        sets.at_risk(treated),
        sets.at_risk(~treated),
        sets.ending(treated.astype(float)),
    )
    log_ratio = 0.0
    for _ in range(_STEPS):
        share = on / (on + off * math.exp(-log_ratio))
        residual, variance = seen - sets.events * share, sets.events * share * (1 - share)
        if not variance.sum() > 1e-6:
            return 1.0
        if abs(step := float(residual.sum() / variance.sum())) < 1e-12:
            break
        log_ratio += min(max(step, -1), 1)
    course = KaplanMeier(time, event).at(np.nextafter(time[sets.row], 0))
    course = course - course @ variance / variance.sum()
    z = quotient(course @ residual, np.sqrt(course**2 @ variance), 0)
    return float(2 * scipy.special.ndtr(-abs(z)))
