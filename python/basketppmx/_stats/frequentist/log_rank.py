"""The log-rank test compares the arms' times within strata."""

from __future__ import annotations

import numpy as np

from basketppmx._arrays import Floats
from basketppmx._stats.frequentist.rows import Rows, ScoreTest


def log_rank(rows: Rows, arms: Floats) -> ScoreTest:
    """Return each group's log-rank score and its variances, for any numeric coding of the arms.

    The usual variance is from the arms of those at risk at each event.
    """
    sets, x = rows.sets, arms[rows.patient]
    powers = (np.ones(len(x)), x, x * x)
    scores = sets.scores(powers[0])

    def sample_variance(n: Floats, total: Floats, squares: Floats) -> Floats:
        return np.asarray(np.maximum(squares - total**2 / n, 0) / np.maximum(n - 1, 1))

    n, total, squares = map(sets.at_risk, powers)
    by_moment = sample_variance(n, total, squares) * sets.events * (n - sets.events) / n
    by_row = sample_variance(*map(sets.at_start, powers)) * scores**2
    return ScoreTest(rows.total(scores * x), rows.total(by_moment, sets.row), rows.total(by_row))
