"""Summarize sampled partitions, which are given as labels of shape (draws, n)."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ppmx_core._arrays import Floats, Integers
from ppmx_core._checks import InputError
from ppmx_core._problem.inputs import check_codes

_LARGEST_MATRIX = 10_000  # With this many patients, the matrix takes 800 MB.
_CANDIDATES = 200


def coclustering(labels: Integers, patients: ArrayLike | None) -> Floats:
    """Return the share of draws in which each two of these patients, or of all, are together."""
    if patients is not None:
        chosen = check_codes("patients", patients, labels.shape[1] - 1)
        if chosen.ndim != 1 or (chosen < 0).any():
            raise InputError("patients must be a list of positions, counted from 0.")
        labels = labels[:, chosen]
    draws, n = labels.shape
    if n > _LARGEST_MATRIX:
        raise InputError(
            f"The co-clustering matrix of {n:,} patients is too large. "
            f"Choose at most {_LARGEST_MATRIX:,} with `patients`."
        )
    by_patient = np.ascontiguousarray(labels.T)
    matrix = np.empty((n, n))
    for i in range(n):
        matrix[i, i:] = matrix[i:, i] = (by_patient[i:] == by_patient[i]).sum(axis=1) / draws
    return matrix


def most_central(labels: Integers) -> Integers:
    """Return the partition with the least Binder loss, among some evenly spaced draws.

    Its clusters are numbered from the largest. The loss comes from cross tables, with no n x n
    matrix.
    """
    spaced = np.linspace(0, len(labels) - 1, min(len(labels), _CANDIDATES)).astype(int)
    candidates = labels[spaced].astype(np.intp)
    # The number of ordered pairs of patients who are together in both of two partitions.
    together = np.empty((len(candidates), len(candidates)))
    for a, candidate in enumerate(candidates):
        width = candidate.max() + 1
        for b in range(a + 1):
            table = np.bincount(candidates[b] * width + candidate)
            together[a, b] = together[b, a] = table @ table
    loss = together.diagonal() - 2 * together.mean(axis=1)  # Up to a constant.
    best = candidates[np.argmin(loss)]
    rank = np.argsort(np.argsort(-np.bincount(best), kind="stable"))
    return np.asarray(rank[best], np.int32)
