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
    (false, harm, _, plain_false, _), (mixed, _, power, _, plain) = rates(kind, 0), rates(kind, 1)
    errors = " | ".join(f"{one:.3f}" for one in (false, plain_false, mixed, harm))
    report(kind, f"{errors} | {power:.2f} | {plain:.2f}")
    assert max(false, harm, mixed) < 0.05 + 3 * np.sqrt(0.05 * 0.95 / TRIALS)
