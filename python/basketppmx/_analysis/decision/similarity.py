"""Which pairs the model takes to have about the same benefit."""

from __future__ import annotations

import numpy as np

from basketppmx._arrays import Floats


def alike_sets(similarity: Floats, benefit: Floats) -> list[list[int]]:
    """By average linkage, for as long as two sets' pairs are more likely alike than not.

    The sets, and the pairs within each, go from the greatest benefit to the least.
    """
    from scipy.cluster.hierarchy import fcluster, linkage  # It is slow to import.

    labels = np.zeros(1, int)
    if len(benefit) > 1:
        unlike = 1 - similarity[np.triu_indices(len(benefit), 1)]
        labels = fcluster(linkage(unlike, "average"), 0.5, "distance")
    sets: dict[int, list[int]] = {}
    for pair in np.argsort(-benefit, kind="stable").tolist():
        sets.setdefault(labels[pair], []).append(pair)
    return list(sets.values())
