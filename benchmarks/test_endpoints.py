"""The error of confirmed claims for responses, measures and trials with one arm."""

import loky
import numpy as np
import pytest

from endpoint_trials import KINDS, verdicts

TRIALS = 3000


def rates(kind, benefit):
    pool = loky.get_reusable_executor()
    found = pool.map(verdicts, [kind] * TRIALS, range(TRIALS), [benefit] * TRIALS, chunksize=100)
    return np.mean(list(found), axis=0)


@pytest.mark.parametrize("kind", KINDS)
def test_error_of_claims(kind, report):
    (false, harm, _), (mixed, _, power) = rates(kind, 0), rates(kind, 1)
    report(kind, f"{false:.3f} | {harm:.3f} | {mixed:.3f} | {power:.2f}")
    assert max(false, harm, mixed) < 0.05 + 3 * np.sqrt(0.05 * 0.95 / TRIALS)
