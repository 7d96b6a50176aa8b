"""Test the compiled predictions against plain numpy and scipy."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, special, stats

import enumeration
import ppmx_core
from ppmx_core import InputError, Prior

KINDS = ("categorical", "continuous", "counts")
PRIOR = Prior(mass=2.0, mean=0.4, kappa=0.3, dirichlet=0.2, continuous_mean=0.5, count_rate=0.5)
RNG = np.random.default_rng(3)
DATA = {
    "y": RNG.normal(np.repeat([-1, 1.5], 12), 0.5),
    "censored": RNG.random(24) < 0.3,
    "categorical": np.c_[np.repeat([0, 1], 12), RNG.integers(-1, 3, 24)],
    "continuous": np.c_[RNG.normal(size=24), np.where(RNG.random(24) < 0.3, np.nan, 1.0)],
    "counts": RNG.integers(-1, 9, (24, 1)),
    "levels": [3, 3],
}
NEW = {
    "categorical": np.array([[0, 1], [1, -1], [-1, 2], [2, 0], [0, 1]]),
    "continuous": np.array([[0.3, 1], [np.nan, 0.2], [2, np.nan], [-1, 1], [0.3, 1]]),
    "counts": np.array([[2], [-1], [40], [0], [2]]),
}


class Plain:
    """This reference builds each draw's predictive mixture from ratios of whole similarities."""

    def __init__(self, draws, new, prior=PRIOR):
        both = {kind: np.vstack([DATA[kind], new[kind]]) for kind in KINDS} | {"levels": [3, 3]}
        table = draws.clusters()
        spread = np.sqrt(prior.scale / prior.shape * (1 + 1 / prior.kappa))
        self.student = stats.t(2 * prior.shape, prior.mean, spread)
        self.mixtures = []
        for chain, draw in np.ndindex(draws.n_clusters.shape):
            labels = draws.partitions[chain, draw]
            clusters = [list(np.flatnonzero(labels == k)) for k in range(labels.max() + 1)] + [[]]
            log = [
                [
                    np.log(len(members) or prior.mass)
                    + enumeration.log_similarity(both, [*members, 24 + i], prior)
                    - enumeration.log_similarity(both, members, prior)
                    for members in clusters
                ]
                for i in range(len(new["counts"]))
            ]
            rows = (table["chain"] == chain) & (table["draw"] == draw)
            normals = stats.norm(table["mean"][rows], np.sqrt(table["variance"][rows]))
            self.mixtures.append((special.log_softmax(log, axis=1), normals))

    def log_mean(self, method, y):
        """Return the log of each mixture's density or tail at `y`, as (draws, patients)."""
        return np.array(
            [
                special.logsumexp(
                    log + np.append(getattr(normals, method)(y), getattr(self.student, method)(y)),
                    axis=1,
                )
                for log, normals in self.mixtures
            ]
        )


def fitted(prior=PRIOR, path=None):
    return ppmx_core.sample(**DATA, prior=prior, chains=2, warmup=30, draws=3, vector_path=path)


@pytest.fixture(scope="module")
def draws():
    return fitted()


@pytest.fixture(scope="module")
def plain(draws):
    return Plain(draws, NEW)


@pytest.mark.parametrize("path", ppmx_core.vector_paths())
def test_survival_and_cumulative_hazard(path, plain):
    predictive, points = fitted(path=path).predict(**NEW), [-2.0, 0.4, 0.5, 3.0]
    log = np.stack([plain.log_mean("logsf", y) for y in points], axis=-1)
    np.testing.assert_allclose(predictive.survival(points), np.exp(log).mean(axis=0), rtol=1e-10)
    np.testing.assert_allclose(predictive.cumulative_hazard(points), -log.mean(axis=0), rtol=1e-10)


def test_groups_give_means_in_each_draw(draws, plain):
    groups = np.array([[1, 1, 0, 0, 1], [0, 1, 1, 1, 0], [0, 0, 0, 0, 1]], bool)
    expected = -plain.log_mean("logsf", 0.7) @ groups.T / groups.sum(axis=1)
    found = draws.predict(**NEW).cumulative_hazard(0.7, groups)
    np.testing.assert_allclose(found, expected.reshape(2, 3, 3), rtol=1e-10)


def test_each_patient_may_have_their_own_points(draws):
    predictive, points = draws.predict(**NEW), np.arange(5.0) - 2
    expected = predictive.survival(points).diagonal()
    np.testing.assert_allclose(predictive.survival(points[:, None])[:, 0], expected, rtol=1e-14)


@pytest.mark.parametrize("shape", [0.3, 2.0, 60.0])
def test_hazard_is_accurate_where_survival_is_near_0_or_1(shape):
    prior = replace(PRIOR, shape=shape, scale=shape / 4)
    draws = fitted(prior)
    plain, predictive = Plain(draws, NEW, prior), draws.predict(**NEW)
    for y in (-12.0, -200.0):
        expected = -np.log1p(-np.exp(plain.log_mean("logcdf", y))).mean(axis=0)
        np.testing.assert_allclose(predictive.cumulative_hazard(y), expected, rtol=1e-9)
    for y in (12.0, 200.0, 2000.0):
        expected = -plain.log_mean("logsf", y).mean(axis=0)
        np.testing.assert_allclose(predictive.cumulative_hazard(y), expected, rtol=1e-9)


def test_a_normals_tails_keep_their_digits_between_the_tables_nodes():
    draws = ppmx_core.sample([0.0, 1.0], prior=Prior(mass=1e-200), chains=1, draws=1, start=[0, 0])
    [mean], [variance] = (draws.clusters()[name] for name in ("mean", "variance"))
    z = np.linspace(-9, 9, 10_007)
    found = draws.predict().cumulative_hazard(mean + z * np.sqrt(variance))[0]
    np.testing.assert_allclose(found, -stats.norm.logsf(z), rtol=1e-13)


def test_hazard_is_finite_where_survival_underflows():
    prior = Prior(kappa=1e15, shape=1e6, scale=1e6)
    draws = ppmx_core.sample([0.0], prior=prior, chains=1, draws=1)
    found = draws.predict().cumulative_hazard(50.0)
    assert found == pytest.approx(-stats.norm.logsf(50), rel=0.01)


def test_mean(draws, plain):
    means = [np.exp(log) @ np.append(normals.mean(), PRIOR.mean) for log, normals in plain.mixtures]
    np.testing.assert_allclose(draws.predict(**NEW).mean(), np.mean(means, axis=0), rtol=1e-10)


@pytest.mark.parametrize("shape", [0.01, 0.6, 2.0, 500.0])
def test_restricted_mean_is_the_area_under_the_survival_curve(shape):
    predictive = fitted(replace(PRIOR, shape=shape, scale=shape / 4)).predict(**NEW)
    y = np.linspace(-30, 1.2, 20_001)
    area = integrate.simpson(predictive.survival(y) * 0.8 * np.exp(0.8 * y), x=y)
    np.testing.assert_allclose(predictive.restricted_mean(1.2, scale=0.8), area, rtol=1e-7)


def test_superiority(draws, plain):
    order = [1, 0, 3, 2, 2]
    y = np.tan(np.linspace(-1.57, 1.57, 4001))
    expected = 0
    for log, normals in plain.mixtures:
        survival = np.exp(log) @ np.c_[normals.sf(y[:, None]), plain.student.sf(y)].T
        density = np.exp(log) @ np.c_[normals.pdf(y[:, None]), plain.student.pdf(y)].T
        expected += integrate.simpson(survival * density[order], x=y) / len(plain.mixtures)
    other = draws.predict(**{kind: NEW[kind][order] for kind in KINDS})
    np.testing.assert_allclose(draws.predict(**NEW).superiority(other), expected, atol=1e-8)


def test_log_likelihood_gives_the_exact_leave_one_out_predictive():
    data = {
        "y": [-1.0, -0.6, 0.2, 0.9, 1.4],
        "censored": [0, 1, 0, 1, 0],
        "categorical": [[0], [0], [1], [1], [-1]],
        "continuous": [[0.1], [-0.4], [0.8], [np.nan], [1.0]],
    }
    evidence = special.logsumexp(enumeration.log_joint(data, PRIOR))
    exact = [evidence - special.logsumexp(enumeration.log_joint(data, PRIOR, i)) for i in range(5)]
    log = ppmx_core.sample(**data, prior=PRIOR, draws=10_000).log_likelihood()
    batches = np.exp(exact - log).reshape(40, -1, 5).mean(axis=1)
    assert (np.abs(batches.mean(axis=0) - 1) < 4 * batches.std(axis=0) / np.sqrt(40)).all()


def test_memory_does_not_grow_with_patients_times_draws():
    draws = ppmx_core.sample(DATA["y"], continuous=DATA["continuous"][:, 0], draws=500)
    predictive = draws.predict(continuous=np.linspace(-2, 2, 2000))
    tracemalloc.start()
    predictive.survival(0.0)
    predictive.cumulative_hazard(0.0, np.ones((1, 2000), bool))
    predictive.superiority(predictive)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000 * 2000  # Less than a byte for each patient in each draw.


def test_no_patients_give_empty_results(draws):
    nobody = draws.predict(**{kind: NEW[kind][:0] for kind in KINDS})
    assert nobody.survival([0, 1]).shape == (0, 2)
    assert nobody.superiority(nobody).shape == (0,)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: d.predict(NEW["categorical"]), "continuous has 0 columns"),
        (lambda d: d.predict(**NEW | {"categorical": [[3, 0]] * 5}), r"categorical\[0, 0\] is 3"),
        (lambda d: d.predict(**NEW | {"counts": [[1]]}), "counts has shape"),
        (lambda d: d.select(slice(0)).predict(**NEW), "No draws are selected"),
        (lambda d: d.select(slice(None, None, -1)), "a forward slice"),
        (lambda d: d.predict(**NEW).survival(np.nan), "y is nan"),
        (lambda d: d.predict(**NEW).survival(np.zeros((2, 2))), "a row for each of the 5"),
        (lambda d: d.predict(**NEW).mean([[0] * 5]), r"groups\[0\] is empty"),
        (lambda d: d.predict(**NEW).mean([[1] * 4]), "groups has shape"),
        (lambda d: d.predict(**NEW).restricted_mean(1, scale=0), "scale is 0"),
        (lambda d: d.predict(**NEW).superiority(fitted().predict(**NEW)), "the same Draws"),
    ],
)
def test_bad_requests(draws, call, message):
    with pytest.raises(InputError, match=message):
        call(draws)
