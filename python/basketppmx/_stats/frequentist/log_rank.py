"""The log-rank test."""

from __future__ import annotations

import numpy as np

from basketppmx._arrays import Floats
from basketppmx._stats.frequentist.rows import Rows, ScoreTest


def log_rank(rows: Rows, arms: Floats) -> ScoreTest:
    """The usual variance is from the arms of those at risk at each event."""
    sets, x = rows.sets, arms[rows.patient]
    powers = (np.ones(len(x)), x, x * x)
    scores = sets.scores(powers[0])

    def spread(n: Floats, total: Floats, squares: Floats) -> Floats:
        return np.asarray(np.maximum(squares - total**2 / n, 0) / np.maximum(n - 1, 1))

    n, *sums = map(sets.at_risk, powers)
    by_moment = spread(n, *sums) * sets.events * (n - sets.events) / n
    by_row = spread(*map(sets.at_start, powers)) * scores**2
    return ScoreTest(rows.total(scores * x), rows.total(by_moment, sets.row), rows.total(by_row))
