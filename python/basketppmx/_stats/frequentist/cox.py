"""Cox's regression gives each patient's risk from covariates, and each group's own benefit."""

from __future__ import annotations

import numpy as np
import scipy

from basketppmx._arrays import Floats, Integers
from basketppmx._stats.frequentist.risk_sets import RiskSets
from basketppmx._stats.frequentist.rows import Estimates, Prognosis, Rows, Sample

_PROGNOSIS_VARIANCE = (
    4.0  # The prior variance of the log risk that all covariates together explain.
)
_WIDEST_LOG_RISK = 8.0  # So that no few patients outweigh all the others.
_MOST_STEPS = 100


def cox_prognosis(data: Sample, terms: Floats, strata: Integers) -> Prognosis:
    """Return each patient's relative risk, by a ridge regression on `terms` (terms, patients).

    The ridge is slight for a few covariates, and keeps very many from fitting the noise.
    """
    if not len(terms):
        return Prognosis(np.ones(len(strata)), 0)
    sets = RiskSets(data.outcome, data.event, strata)
    ridge = len(terms) / _PROGNOSIS_VARIANCE
    unit = 1 / np.sqrt(data.event.sum() + ridge)  # About a coefficient's standard error.

    def log_risks(steps: Floats) -> Floats:
        return np.asarray(unit * steps @ terms)

    def loss(steps: Floats) -> tuple[float, Floats]:
        logs = log_risks(steps).clip(-_WIDEST_LOG_RISK, _WIDEST_LOG_RISK)
        risk = np.exp(logs)
        unclipped = np.abs(logs) < _WIDEST_LOG_RISK
        value = sets.events @ np.log(sets.at_risk(risk)) - logs @ data.event
        penalty_gradient = ridge * unit**2 * steps
        gradient = unit * (terms @ (sets.scores(risk) * unclipped))
        return value + penalty_gradient @ steps / 2, gradient + penalty_gradient

    found = scipy.optimize.minimize(loss, np.zeros(len(terms)), jac=True, method="L-BFGS-B")
    logs = log_risks(found.x).clip(-_WIDEST_LOG_RISK, _WIDEST_LOG_RISK)
    return Prognosis(np.exp(logs), len(terms) * unit**2)


def cox_benefits(rows: Rows, prognosis: Prognosis, weight: Floats) -> Estimates:
    """Estimate minus each group's log hazard ratio, within pairs, with Efron's rule for ties.

    Covariates enter as a known risk. It is NaN where no event came while both arms were followed,
    and has Firth's correction where all that did came on one arm.
    """
    sets, treated = rows.sets, rows.sample.treated[rows.patient]
    risk = prognosis.fitted[rows.patient]

    # A row for each event. Of d tied events, the k-th finds k / d of them gone from the risk set.
    events = np.flatnonzero(sets.event)
    events = events[np.argsort(sets.moment[events], kind="stable")]
    moment = sets.moment[events]
    gone = (np.arange(len(events)) - np.searchsorted(moment, moment)) / sets.events[moment]

    def remaining(values: Floats) -> Floats:
        left = sets.at_risk(values)[moment] - gone * sets.ending(values)[moment]
        return np.where(sets.at_risk(values > 0)[moment] > 0, left, 0)

    # The weighted risk left on the therapy and off it, and the same with squared weights.
    on, off, on_squared, off_squared = (
        remaining(risk * weight**power * arm) for power in (1, 2) for arm in (treated, ~treated)
    )
    both = (on > 0) & (off > 0)
    events, moment = events[both], moment[both]
    on, off, on_squared, off_squared = (one[both] for one in (on, off, on_squared, off_squared))
    mass = sets.ending(weight)[moment] / sets.events[moment]
    treated_events = rows.total((weight * treated)[events], events)
    control_events = rows.total((weight * ~treated)[events], events)
    defined = treated_events + control_events > 0
    corrected = (treated_events > 0) != (control_events > 0)

    benefit = np.zeros(rows.size)
    for _ in range(_MOST_STEPS):
        ratio = np.exp(-benefit[rows.group[events]])
        share = on * ratio / (on * ratio + off)
        curvature = mass * share * (1 - share)
        information = np.where(defined, rows.total(curvature, events), 1)
        firth = corrected * rows.total(curvature * (share - 0.5), events) / information
        score = rows.total(mass * share, events) - treated_events
        step = (score + firth) / (information + corrected / 4)
        benefit += step.clip(-1, 1)
        if (np.abs(step) < 1e-10).all():
            break
    # The variance of the weighted score. With equal weights it is the information.
    squares = (1 - share) ** 2 * on_squared * ratio + share**2 * off_squared
    error = np.sqrt(rows.total(mass * squares / (on * ratio + off), events)) / information
    # The risks are not known. They add noise, and were fitted to these very times: each of the two
    # raises the variance by about that share.
    error *= 1 + prognosis.noise
    return Estimates.normal(
        np.where(defined, benefit, np.nan), np.where(defined, error, np.nan), corrected
    )
