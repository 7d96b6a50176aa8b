"""Test sampled partitions against the enumerated posterior."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest

import enumeration
import ppmx_core
from ppmx_core import Prior, _sample
from ppmx_core._chain.chain import Chain
from ppmx_core._chain.schedule import Round, Schedule, Trajectory
from ppmx_core._kernels.paths import kernel_for
from ppmx_core._problem.encoding import encoding_for, scan_order
from ppmx_core._problem.inputs import check_problem

NAN = np.nan
Y = [-1.2, -0.7, 0.1, 0.3, 0.9, 1.6]
ODD = Prior(
    mass=1.7,
    mean=0.3,
    kappa=0.4,
    shape=2.5,
    scale=0.8,
    dirichlet=0.3,
    continuous_mean=-0.2,
    continuous_kappa=0.5,
    continuous_shape=1.5,
    continuous_scale=0.9,
    count_shape=1.3,
    count_rate=0.4,
)
RNG = np.random.default_rng(0)
CASES = {
    "no covariates": ({"y": Y}, Prior()),
    "categorical": (
        {"y": [*Y, 0.0], "categorical": [[0, 0], [0, 0], [0, 1], [0, 1], [0, 1], [2, 1], [0, 0]]},
        Prior(),
    ),
    "categorical, missing": (
        {"y": Y, "categorical": [[0, 1], [-1, 1], [-1, 1], [1, -1], [2, 0], [-1, -1]]},
        ODD,
    ),
    "sharp, missing": (  # Gamma draws with this shape underflow.
        {"y": Y, "categorical": [[0, 1], [-1, 1], [-1, 1], [-1, -1], [0, -1], [-1, -1]]}
        | {"levels": [2, 3]},
        replace(ODD, dirichlet=1e-6),
    ),
    "continuous": ({"y": Y, "continuous": RNG.normal(size=(6, 8)) * 0.9}, ODD),
    "continuous, missing": (
        {
            "y": Y,
            "continuous": [[0.2, 1], [NAN, -1], [NAN, 0.4], [-1.1, 0.3], [0.9, 0], [1.4, -0.6]],
        },
        ODD,
    ),
    "counts, missing": (
        {"y": Y, "counts": [[0, 21], [2, -1], [1, 17], [5, -1], [0, 30], [3, 25]]},
        replace(ODD, count_rate=(0.5, 0.05)),
    ),
    "censored": (
        {"y": Y, "censored": [1, 0, 1, 0, 1, 1], "categorical": [[0], [0], [1], [1], [1], [0]]},
        Prior(dirichlet=0.2),
    ),
    "everything": (
        {
            "y": [0.4, -0.9, 0.2, 1.1, -0.3, 0.8, 0.0],
            "censored": [0, 0, 1, 0, 1, 0, 0],
            "categorical": [[0, 0], [0, 0], [0, 0], [1, 0], [1, 0], [1, -1], [0, 1]],
            "continuous": [[0.3], [-0.5], [0.1], [NAN], [NAN], [1.0], [0.6]],
            "counts": [[1], [3], [0], [2], [4], [-1], [2]],
        },
        ODD,
    ),
    "outlier": ({"y": [*Y, 40.0], "continuous": [[0], [1], [0], [-1], [40], [1], [0]]}, Prior()),
    "200 covariates": (
        {
            "y": Y,
            "continuous": 1e4 * RNG.normal(size=(6, 100)),  # Their density is about exp(-1000).
            "categorical": RNG.integers(3, size=(6, 100)),
        },
        Prior(
            dirichlet=30,
            continuous_kappa=20,
            continuous_shape=50,
            continuous_scale=50e8,
        ),
    ),
}


def alone(*arguments, **settings):
    return Schedule((Round(*arguments, **settings),), algorithm_8=0)


MOVES = {
    "blocks": alone(0.7, passes=1, columns=0),
    "slices": alone(0.7, passes=1, block_moves=False),
    "slices of patients": alone(np.inf, passes=1, block_moves=False),
    "split-merge": alone(0.7, split_merges=3),
    "split-merge of patients": alone(np.inf, split_merges=2.5),
}
SMALL = Trajectory(0.9, steps=6, step_size=0.45, large_cluster=0.8, large_level=0.3)
GIVEN_WEIGHTS = {  # These are for categorical covariates alone.
    "conditional": Schedule(algorithm_8=0, conditional=0.9),
    "trajectory": Schedule(algorithm_8=0, trajectory=SMALL),
}
PLAIN = ["no covariates", "categorical", "categorical, missing", "censored", "sharp, missing"]


@cache
def exact(case):
    return enumeration.posterior(*CASES[case])


def sampled(case, draws=20_000, **settings):
    data, prior = CASES[case]
    if case == "200 covariates":  # Its sweeps are slow, and nearly independent.
        draws //= 5
    settings = {"prior": prior, "warmup": 200, "draws": draws, "chains": 4} | settings
    return ppmx_core.sample(**data, **settings).partitions


@pytest.mark.parametrize("path", ppmx_core.vector_paths())
@pytest.mark.parametrize("case", CASES)
def test_algorithm_8(case, path):
    assert enumeration.matches(sampled(case, extra_moves=False, vector_path=path), exact(case))


@pytest.mark.parametrize("path", ppmx_core.vector_paths())
@pytest.mark.parametrize("case", CASES)
def test_all_moves_combined(case, path):
    assert enumeration.matches(sampled(case, vector_path=path, draws=10_000), exact(case))


@pytest.mark.parametrize("move", ["split-merge", "split-merge of patients"])
@pytest.mark.parametrize("case", ["no covariates", "categorical", "censored", "everything"])
def test_split_merge_alone_reaches_the_posterior(case, move, monkeypatch):
    monkeypatch.setattr(_sample, "default_schedule", lambda *_: MOVES[move])
    assert enumeration.matches(sampled(case), exact(case))


@pytest.mark.parametrize("path", ppmx_core.vector_paths())
@pytest.mark.parametrize("case", PLAIN)
@pytest.mark.parametrize("move", GIVEN_WEIGHTS)
def test_moves_given_weights_among_a_few_sweeps_of_algorithm_8(move, case, path, monkeypatch):
    schedule = replace(GIVEN_WEIGHTS[move], algorithm_8=0.1)
    monkeypatch.setattr(_sample, "default_schedule", lambda *_: schedule)
    assert enumeration.matches(sampled(case, vector_path=path, thin=3), exact(case))


@pytest.mark.parametrize(
    ("case", "move"),
    [*product([*PLAIN[1:3], "everything"], MOVES), *product(PLAIN[1:3], GIVEN_WEIGHTS)],
)
def test_each_move_alone_keeps_the_posterior(case, move):
    """Most moves cannot reach every partition, so chains start at exact draws to show drift."""
    data, prior = CASES[case]
    data = {name: values for name, values in data.items() if name != "censored"}
    names = ("y", "censored", "categorical", "continuous", "counts", "levels")
    problem = check_problem(*(data.get(name) for name in names), prior)
    encoding = encoding_for(problem)
    order = scan_order(problem)
    y = problem.y[order] - prior.mean
    chain = Chain(
        kernel_for(ppmx_core.vector_paths()[0]),
        encoding.model,
        encoding.patients(problem.covariates.take(order)),
        y,
        problem.censored,
        (MOVES | GIVEN_WEIGHTS)[move],
    )
    rng = np.random.default_rng(1)
    probability = enumeration.posterior(data, prior)
    before = rng.choice(enumeration.partitions(len(y)), 20_000, p=probability)
    after, position, go = np.empty_like(before), np.argsort(order), np.zeros(1, np.uint8)
    for k, words in enumerate(rng.integers(2**64, size=(len(before), 4), dtype=np.uint64)):
        chain.start(before[k, order], y, words)
        after[k] = chain.record(1, 8, position, go)[0]
    moved = enumeration.partition_codes(before) != enumeration.partition_codes(after)
    assert moved.mean() > 0.1
    assert enumeration.matches(after[None], probability)


@pytest.mark.parametrize("plan", [SMALL, Trajectory(1, 6, 0.3, 0.4, 0.15)])
def test_trajectories_alone_reach_the_posterior_of_two_clusters(plan, monkeypatch):
    """A wrong Jacobian tilts the posterior too little to show beside other moves, or in bins.

    So no other move runs, and the means that such a tilt would shift are compared.
    """
    level = np.array([0, 0, 1, 1, 0, 1])
    data, prior = {"y": Y, "categorical": level[:, None]}, replace(ODD, dirichlet=1)
    partitions, probability = enumeration.partitions(6), enumeration.posterior(data, prior)
    two = partitions.max(axis=1) == 1
    monkeypatch.setattr(_sample, "default_schedule", lambda *_: Schedule((), 0, 0, plan))
    labels = ppmx_core.sample(**data, prior=prior, start=level, draws=100_000, thin=2).partitions

    def summaries(labels):
        side = np.where(labels == labels[:, :1], 1, -1)
        return np.square(side @ np.column_stack([np.ones(6), 2 * level - 1, Y]))

    expected = np.average(summaries(partitions[two]), 0, probability[two])
    batches = summaries(labels.reshape(-1, 6)).reshape(100, -1, 3).mean(axis=1)
    z = (batches.mean(axis=0) - expected) / (batches.std(axis=0, ddof=1) / 10)
    assert np.abs(z).max() < 4


@pytest.mark.parametrize(
    "change", [{"mass": 1.9}, {"dirichlet": 0.4}, {"scale": 1.0}, {"count_rate": 0.6}]
)
def test_the_comparison_notices_a_slightly_different_prior(change):
    labels = sampled("everything", prior=replace(ODD, **change), extra_moves=False)
    assert not enumeration.matches(labels, exact("everything"))
