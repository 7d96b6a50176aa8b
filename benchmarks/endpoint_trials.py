"""Draw trials of each endpoint, in which the first two of five tumor types may benefit."""

import warnings

import numpy as np
import pandas as pd
from scipy import special

import basketppmx as bp
from basketppmx._analysis.claims.evidence import unadjusted_p_values, weigh_evidence
from basketppmx._analysis.claims.groups import family_of
from basketppmx._analysis.claims.members import GroupRows
from basketppmx._analysis.claims.step_down import weighted_holm
from basketppmx._data.trial import data_of

SITES = np.array(list("ABCDE"))
TWO_ARMS = {"arm": "arm", "treated": 1}
RATES = dict(zip(SITES, [0.05, 0.1, 0.15, 0.3, 0.5], strict=True))


def response(rng, site, gain, x):
    chance = special.expit(special.logit(np.array([*RATES.values()]))[site] + 1.5 * gain + x)
    return {"y": rng.random(len(site)) < chance}, {"response": "y"}, RATES


def even_response(rng, site, gain, x):
    return response(rng, np.full(len(site), 2), gain, x)


def measure(noise):
    """Return a function that draws a continuous outcome, with `noise` of mean 0 as its error."""

    def draw(rng, site, gain, x):
        return {"y": noise(rng, len(site)) + 0.8 * gain + x}, {"measure": "y"}, 0

    return draw


def times(shape, longest):
    def draw(rng, site, gain, x):
        time = 6 * (rng.exponential(size=len(site)) * np.exp(gain) / np.log(2)) ** (1 / shape)
        lost = rng.uniform(0, longest, len(site))
        columns = {"y": np.minimum(time, lost), "e": time <= lost}
        return columns, {"time": "y", "event": "e"}, 6

    return draw


NORMAL = measure(lambda rng, n: rng.normal(size=n))
# Its long tail is on the bad side, as that of a tumor's change is.
SKEWED = measure(lambda rng, n: (2 - rng.gamma(2, size=n)) / np.sqrt(2))
VERY_SKEWED = measure(lambda rng, n: 1 - rng.exponential(size=n))
HEAVY = measure(lambda rng, n: rng.standard_t(3, n) / np.sqrt(3))
# By name: the outcome, and how the arms are drawn.
KINDS = {
    "response, one arm": (response, None),
    "response, 1:1": (response, "equal"),
    "response, 3:1 with a covariate": (response, "unequal"),
    "response, chances that drift with prognosis": (response, "drifting"),
    "normal measure, one arm": (NORMAL, None),
    "skewed measure, one arm": (SKEWED, None),
    "heavy-tailed measure, one arm": (HEAVY, None),
    "skewed measure, 3:1 with a covariate": (SKEWED, "unequal"),
    "normal measure, chances that drift with prognosis": (NORMAL, "drifting"),
    "falling hazard, one arm": (times(0.6, 60), None),
    "rising hazard and heavy censoring, one arm": (times(2, 12), None),
    "very skewed measure, one arm": (VERY_SKEWED, None),
    "response, 1:1, with one rate on control": (even_response, "equal"),
}


def draw(kind, number, benefit):
    outcome, arms = KINDS[kind]
    rng = np.random.default_rng([list(KINDS).index(kind), number])
    n = rng.integers(50, 150) * (2 if arms else 1)
    site, entry = rng.choice(5, n, p=rng.dirichlet([4] * 5)), np.linspace(0, 1, n)
    chance = {"equal": 0.5, "unequal": 0.75, "drifting": 0.15 + 0.7 * entry, None: 1.0}[arms]
    table = pd.DataFrame({"site": SITES[site], "x": rng.normal(size=n), "p": chance, "k": entry})
    table["arm"] = 1 * (rng.random(n) < chance)
    x = {"unequal": table["x"], "drifting": 2 * entry - 1}.get(arms, 0)
    columns, reading, reference = outcome(rng, site, benefit * table["arm"] * (site < 2), x)
    reading |= TWO_ARMS if arms else {"reference": reference}
    reading |= {"unequal": {"covariates": ["x"]}, "drifting": {"probability": "p"}}.get(arms, {})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bp.DataWarning)
        return bp.read_trial(table.assign(**columns), tumor="site", id=False, **reading)


def verdicts(kind, number, benefit):
    """Return five booleans that say which claims one simulated trial confirms.

    The first three are for a false benefit, any harm and a true benefit. The last two are for a
    false and a true benefit under the plain tests, with Holm's steps.
    """
    data = data_of(draw(kind, number, benefit))
    family = family_of(data, 5)
    members = GroupRows(data, family)
    good, harm = weigh_evidence(members, 999, number, 0.05).adjusted <= 0.05
    plain = weighted_holm(unadjusted_p_values(members), np.ones(len(good))) <= 0.05
    sites = np.array([tumor or "" for _, tumor in family.names])
    null = np.isin(sites, SITES[2:]) | (not benefit)
    true = np.isin(sites, SITES[:2]) & ~null
    return good[null].any(), harm.any(), good[true].any(), plain[null].any(), plain[true].any()
