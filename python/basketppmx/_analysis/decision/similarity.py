"""Find the pairs that the model takes to have about the same benefit."""

from __future__ import annotations

import numpy as np

from basketppmx._arrays import Floats


def alike_sets(similarity: Floats, benefit: Floats) -> list[list[int]]:
    """Return sets of alike pairs, given the probability that each two are alike.

    Sets are merged by average linkage, for as long as their pairs are on average more likely alike
    than not. The sets, and the pairs within each, go from the greatest benefit to the least.
    """
    from scipy.cluster.hierarchy import fcluster, linkage  # It is slow to import.

    labels = np.zeros(1, int)
    if len(benefit) > 1:
        distances = 1 - similarity[np.triu_indices(len(benefit), 1)]
        labels = fcluster(linkage(distances, "average"), 0.5, "distance")
    sets: dict[int, list[int]] = {}
    for pair in np.argsort(-benefit, kind="stable").tolist():
        sets.setdefault(labels[pair], []).append(pair)
    return list(sets.values())
