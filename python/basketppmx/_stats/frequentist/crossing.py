"""Find whether two arms' survival curves cross, so that no one hazard ratio describes them."""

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
    """A lead gives each arm's survival at the time when one of them is most clearly ahead."""

    time: float
    control: float
    treated: float


class Crossing(NamedTuple):
    """At a crossing, the arm that leads early falls behind the other."""

    time: float  # When the arm that leads early is no longer ahead, until the late lead.
    early: Lead
    late: Lead
    p_value: float  # It is from the test of proportional hazards.
    clear: bool  # Whether each lead is beyond chance. After a delayed effect, the early one is not.


def find_crossing(time: Floats, event: Flags, treated: Flags, strata: Integers) -> Crossing | None:
    """Return the crossing of the arms' curves, or None unless each is ahead at some time."""
    on_control = KaplanMeier(time[~treated], event[~treated])
    on_therapy = KaplanMeier(time[treated], event[treated])
    times = np.unique(time[event])
    at_risk = np.minimum(on_control.at_risk(times), on_therapy.at_risk(times))
    times = times[at_risk >= FEWEST_AT_RISK]
    control, therapy = on_control.at(times), on_therapy.at(times)
    variance = on_control.variance_at(times) + on_therapy.variance_at(times)
    z = quotient(therapy - control, np.sqrt(variance), 0)
    lead = z * (np.abs(therapy - control) >= _LEAST_GAP)
    lesser_lead = min(lead.max(initial=0), -lead.min(initial=0))
    if lesser_lead < _LEAST_LEAD:
        return None
    early, late = sorted([int(lead.argmin()), int(lead.argmax())])
    last = np.flatnonzero(z[:late] * z[early] > 0)[-1] + 1
    return Crossing(
        times[last],
        early=Lead(times[early], control[early], therapy[early]),
        late=Lead(times[late], control[late], therapy[late]),
        p_value=proportional_hazards_test(time, event, treated, strata),
        clear=bool(lesser_lead >= _CLEAR_LEAD),
    )


def proportional_hazards_test(
    time: Floats, event: Flags, treated: Flags, strata: Integers
) -> float:
    """Return the two-sided p-value of Grambsch and Therneau's test of proportional hazards.

    It is the score test of a log hazard ratio that follows the pooled curve. Ties are by Breslow's
    rule.
    """
    sets = RiskSets(time, event, strata)
    on, off = sets.at_risk(treated), sets.at_risk(~treated)
    observed = sets.ending(treated.astype(float))
    log_ratio = 0.0
    for _ in range(_STEPS):
        share = on / (on + off * math.exp(-log_ratio))
        residual = observed - sets.events * share
        variance = sets.events * share * (1 - share)
        if not variance.sum() > 1e-6:
            return 1.0
        step = float(residual.sum() / variance.sum())
        if abs(step) < 1e-12:
            break
        log_ratio += min(max(step, -1), 1)
    pooled = KaplanMeier(time, event).at(np.nextafter(time[sets.row], 0))
    pooled = pooled - pooled @ variance / variance.sum()
    z = quotient(pooled @ residual, np.sqrt(pooled**2 @ variance), 0)
    return float(2 * scipy.special.ndtr(-abs(z)))
