"""Cox's regression: each patient's risk from baseline covariates, and each group's own benefit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._claims.risk_sets import Members, RiskSets
from basketppmx._trial.dataset import Dataset

_MOST_LEVELS = 20  # Of one covariate. Rarer ones are pooled.
_FURTHEST = 5.0  # In standard deviations. An outlier counts as if it were this far out.
_PROGNOSIS_VARIANCE = 4.0  # A priori, of the log risk that all covariates together explain.
_WIDEST_LOG_RISK = 8.0  # So that no few patients outweigh all the others.
_MOST_STEPS = 100


class Estimates(NamedTuple):
    """By group. NaN where no event came while both arms were followed."""

    benefit: Floats
    error: Floats
    corrected: Flags  # By Firth's method, since all that counted happened on one arm.


class Prognosis(NamedTuple):
    risk: Floats  # Each patient's, relative to the others.
    noise: float  # About the variance of the error in its logarithm.


def fit_prognosis(data: Dataset, strata: Integers) -> Prognosis:
    """By a ridge regression on the covariates and the time of entry.

    The ridge is slight for a few covariates, and keeps very many from fitting the noise.
    """
    terms = _terms(data)
    if not len(terms):
        return Prognosis(np.ones(len(data)), 0)
    sets, ridge = RiskSets(data.time, data.event, strata), len(terms) / _PROGNOSIS_VARIANCE
    unit = 1 / np.sqrt(data.event.sum() + ridge)  # About a coefficient's standard error.

    def log_risks(steps: Floats) -> Floats:
        return np.asarray(unit * steps @ terms)

    def loss(steps: Floats) -> tuple[float, Floats]:
        logs = log_risks(steps).clip(-_WIDEST_LOG_RISK, _WIDEST_LOG_RISK)
        risk, free = np.exp(logs), np.abs(logs) < _WIDEST_LOG_RISK
        value = sets.events @ np.log(sets.at_risk(risk)) - logs @ data.event
        pull = ridge * unit**2 * steps
        return value + pull @ steps / 2, unit * (terms @ (sets.scores(risk) * free)) + pull

    found = scipy.optimize.minimize(loss, np.zeros(len(terms)), jac=True, method="L-BFGS-B")
    logs = log_risks(found.x).clip(-_WIDEST_LOG_RISK, _WIDEST_LOG_RISK)
    return Prognosis(np.exp(logs), len(terms) * unit**2)


def _terms(data: Dataset) -> Floats:
    """As (terms, patients), standardized. A missing value is the mean, with a term of its own."""
    categorical, continuous, counts = data.patients
    columns = [*continuous.T, *np.where(counts < 0, np.nan, counts).T]
    if data.entry is not None:
        columns.append(data.entry)
    for codes in categorical.T[len(data.baseline.mutations) + bool(data.baseline.tumor) :]:
        levels, sizes = np.unique(codes, return_counts=True)
        commonest = levels[np.argsort(-sizes, kind="stable")]
        columns += [codes == level for level in commonest[1 : _MOST_LEVELS + 1]]
    terms = []
    for column in (*columns, *map(np.isnan, columns)):
        known = column[~np.isnan(column)]
        if len(known) and known.min() < known.max():
            terms.append(np.nan_to_num((column - known.mean()) / known.std()))
    return np.array(terms).clip(-_FURTHEST, _FURTHEST)


def estimate_benefits(data: Dataset, members: Members, probability: Floats | None) -> Estimates:
    """Minus each group's log hazard ratio, stratified by pair, with Efron's rule for ties.

    Covariates enter as a known risk, fitted within each arm of each pair. Where the probability of
    the therapy varies within a pair, patients are weighted so that the arms are alike over time.
    """
    sets, treated = members.sets, data.treated[members.patient]
    prognosis = fit_prognosis(data, 2 * data.cells.pair + data.treated)
    risk = prognosis.risk[members.patient]
    weight = _weights(members, treated, probability)

    # A row for each event. Of d tied events, the k-th finds k / d of them gone from the risk set.
    rows = np.flatnonzero(sets.event)
    rows = rows[np.argsort(sets.moment[rows], kind="stable")]
    moment = sets.moment[rows]
    gone = (np.arange(len(rows)) - np.searchsorted(moment, moment)) / sets.events[moment]

    def remaining(values: Floats) -> Floats:
        left = sets.at_risk(values)[moment] - gone * sets.ending(values)[moment]
        return np.where(sets.at_risk(values > 0)[moment] > 0, left, 0)

    on, off, on_squared, off_squared = (
        remaining(risk * weight**power * arm) for power in (1, 2) for arm in (treated, ~treated)
    )
    both = (on > 0) & (off > 0)
    rows, moment = rows[both], moment[both]
    on, off, on_squared, off_squared = (one[both] for one in (on, off, on_squared, off_squared))
    mass = sets.ending(weight)[moment] / sets.events[moment]
    seen, unseen = (members.total((weight * arm)[rows], rows) for arm in (treated, ~treated))
    defined, corrected = seen + unseen > 0, (seen > 0) != (unseen > 0)

    benefit = np.zeros(members.size)
    for _ in range(_MOST_STEPS):
        ratio = np.exp(-benefit[members.group[rows]])
        share = on * ratio / (on * ratio + off)
        curvature = mass * share * (1 - share)
        information = np.where(defined, members.total(curvature, rows), 1)
        firth = corrected * members.total(curvature * (share - 0.5), rows) / information
        step = (members.total(mass * share, rows) - seen + firth) / (information + corrected / 4)
        benefit += step.clip(-1, 1)
        if (np.abs(step) < 1e-10).all():
            break
    # The variance of the weighted score. With equal weights it is the information.
    squares = (1 - share) ** 2 * on_squared * ratio + share**2 * off_squared
    error = np.sqrt(members.total(mass * squares / (on * ratio + off), rows)) / information
    # The risks are not known. They add noise, and were fitted to these very times: each of the two
    # raises the variance by about that share.
    error *= 1 + prognosis.noise
    return Estimates(
        np.where(defined, benefit, np.nan), np.where(defined, error, np.nan), corrected
    )


def _weights(members: Members, treated: Flags, probability: Floats | None) -> Floats:
    """The root of the odds against a patient's arm, over the same for the pair's mean chance."""
    if probability is None:
        return np.ones(len(treated))
    chance, sets = probability[members.patient], members.sets
    usual = sets.at_start(chance) / sets.at_start(np.ones(len(chance)))
    own, usual = (np.where(treated, one, 1 - one) for one in (chance, usual))
    weight, randomized = np.zeros(len(own)), (own < 1) & (usual < 1)
    np.divide((1 - own) * usual, own * (1 - usual), out=weight, where=randomized)
    return np.asarray(np.sqrt(weight))
