"""Test the summaries of sampled partitions."""

import numpy as np
import pytest
from arviz_base import from_dict
from arviz_stats import loo

import ppmx_core

Y = np.random.default_rng(0).normal(np.repeat([-1, 0, 2], [9, 5, 12]), 0.5)


@pytest.fixture(scope="module")
def draws():
    return ppmx_core.sample(Y, draws=50)


def together(draws):
    labels = draws.partitions.reshape(-1, len(Y))
    return labels[:, :, None] == labels[:, None, :]


def test_coclustering(draws):
    expected = together(draws).mean(axis=0)
    np.testing.assert_allclose(draws.coclustering(), expected)
    np.testing.assert_allclose(draws.coclustering([20, 3]), expected[np.ix_([20, 3], [20, 3])])


@pytest.mark.parametrize("patients", [[26], [-1], [[0]], [0.5]])
def test_coclustering_refuses_other_than_positions(draws, patients):
    with pytest.raises(ppmx_core.InputError, match="patients"):
        draws.coclustering(patients)


def test_point_partition_is_the_draw_nearest_the_coclustering_matrix(draws):
    matrices = together(draws)
    best = matrices[((matrices - matrices.mean(axis=0)) ** 2).sum(axis=(1, 2)).argmin()]
    point = draws.point_partition()
    np.testing.assert_array_equal(point[:, None] == point, best)
    assert (np.diff(np.bincount(point)) <= 0).all()


def test_arviz_computes_loo_from_the_export():
    draws = ppmx_core.sample(Y, censored=Y > 2)
    lpml = -np.log(np.exp(-draws.log_likelihood()).mean(axis=(0, 1))).sum()
    assert loo(from_dict(draws.arviz_groups())).elpd == pytest.approx(lpml, abs=0.1)
