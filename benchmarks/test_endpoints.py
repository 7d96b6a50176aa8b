"""Measure the error of confirmed claims for responses, measures and trials with one arm."""

import loky
import numpy as np
import pandas as pd
import pytest

import basketppmx as bp
from endpoint_trials import KINDS, SITES, verdicts

TRIALS = 3000


def rates(kind, benefit):
    pool = loky.get_reusable_executor()
    found = pool.map(verdicts, [kind] * TRIALS, range(TRIALS), [benefit] * TRIALS, chunksize=100)
    return np.mean(list(found), axis=0)


@pytest.mark.parametrize("kind", KINDS)
def test_error_of_claims(kind, report):
    (false, harm, _, plain_false, _), (mixed, _, power, _, plain) = rates(kind, 0), rates(kind, 1)
    errors = " | ".join(f"{one:.3f}" for one in (false, plain_false, mixed, harm))
    report(kind, f"{errors} | {power:.2f} | {plain:.2f}")
    assert max(false, harm, mixed) < 0.05 + 3 * np.sqrt(0.05 * 0.95 / TRIALS)


@pytest.mark.parametrize("baskets", [3, 5])
def test_error_of_claims_with_one_skewed_basket(baskets, report):
    """A basket's test takes the median skewness of all, and here the others are normal."""
    rng, site, errors = np.random.default_rng(1), np.repeat(SITES[:baskets], 20), 0
    for _ in range(TRIALS):
        y = np.r_[1 - rng.exponential(size=20), rng.normal(size=len(site) - 20)]
        table = pd.DataFrame({"site": site, "y": y})
        trial = bp.read_trial(table, measure="y", tumor="site", reference=0, id=False)
        errors += bool(bp.confirm(trial).confirmed)
    report(f"{baskets} baskets of 20, one very skewed", f"{errors / TRIALS:.3f}")
    assert errors / TRIALS < 0.1
