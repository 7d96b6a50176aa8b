"""Read the synthetic trial for each endpoint, with two arms or with its treated arm alone."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

import basketppmx as bp
from example import even_quantiles

OUTCOMES = {
    "survival": {"time": "pfs", "event": "progressed"},
    "response": {"response": "responded"},
    "measure": {"measure": "change", "better": "lower"},
}
REFERENCES = {"survival": 5, "response": 0.2, "measure": 0}
NEW_KINDS = [(one, arms) for one in OUTCOMES for arms in (1, 2) if (one, arms) != ("survival", 2)]
each_kind = pytest.mark.parametrize(("endpoint", "arms"), NEW_KINDS)
WINNERS = [("BRAF", "Lung"), ("PIK3CA", "Breast")]


def patients_with_outcomes():
    table, rng = bp.example_patients(), np.random.default_rng(1)
    wins = np.array([pair in WINNERS for pair in zip(table["gene"], table["site"], strict=True)])
    helped = wins & (table["arm"] == "targeted")
    cells = table["gene"], table["site"], table["arm"]
    response, change = (even_quantiles(noise, *cells) for noise in rng.random((2, len(table))))
    table["responded"] = response < np.where(helped, 0.75, 0.2)
    return table.assign(change=stats.norm.ppf(change, -45 * helped, 25).round())


def reading_of(endpoint, arms):
    reading = OUTCOMES[endpoint] | {"mutation": "gene", "tumor": "site"}
    if arms == 2:
        return reading | {"arm": "arm", "treated": "targeted"}
    return reading | {"reference": REFERENCES[endpoint], "where": {"arm": "targeted"}}


def trial_of(endpoint, arms, table=None, **changes):
    table = patients_with_outcomes() if table is None else table
    return bp.read_trial(table, **reading_of(endpoint, arms) | changes)


@cache
def fit(endpoint, arms):
    return bp.fit(trial_of(endpoint, arms))
