"""Test the chains' random streams, threads, interruption, and going on from a state."""

import os
import pickle
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest

import ppmx_core
from ppmx_core import InputError, Prior, _sample
from ppmx_core._chain.schedule import Schedule, Trajectory


def data(n=150, continuous=2, seed=0):
    rng = np.random.default_rng(seed)
    group = rng.integers(4, size=n)
    result = {
        "y": rng.normal(group % 2, 0.6),
        "censored": rng.random(n) < 0.3,
        "categorical": np.c_[group, rng.integers(-1, 2, n)],
    }
    if continuous:
        result["continuous"] = np.where(
            rng.random((n, continuous)) < np.linspace(0, 0.2, continuous),
            np.nan,
            rng.normal(size=(n, continuous)),
        )
        result["counts"] = rng.poisson(1 + group)
    return result


def run(continuous=2, **settings):
    """Sample short chains on made-up patients.

    Without continuous covariates there are enough patients for every kind of sweep.
    """
    patients = data(150 if continuous else 1500, continuous)
    return ppmx_core.sample(**patients, **{"warmup": 50, "draws": 60} | settings)


def assert_same(one, two):
    np.testing.assert_array_equal(one.partitions, two.partitions)
    np.testing.assert_equal(one.clusters(), two.clusters())


@pytest.mark.parametrize("threads", [2, 3, 16])
def test_threads_do_not_change_the_draws(threads):
    assert_same(run(threads=1), run(threads=threads))


@pytest.mark.parametrize("path", ppmx_core.vector_paths()[:-1])
@pytest.mark.parametrize("continuous", [0, 2])
@pytest.mark.parametrize("mass", [1, 40])
def test_vector_paths_agree_to_the_last_bit(path, continuous, mass):
    settings = {"continuous": continuous, "prior": Prior(mass=mass), "draws": 100}
    one, two = run(vector_path=path, **settings), run(vector_path="portable", **settings)
    assert (one.vector_path, two.vector_path) == (path, "portable")
    assert_same(one, two)
    np.testing.assert_array_equal(one.log_likelihood(), two.log_likelihood())


@pytest.mark.parametrize("path", ppmx_core.vector_paths()[:-1])
def test_vector_paths_agree_when_a_vague_prior_imputes_immense_values(path):
    """A variance takes a random walk to its cap of 1e100, so it may take several runs."""
    vague = {"y": np.linspace(-2, 2, 16), "censored": np.arange(16) >= 10, "draws": 40_000}
    vague |= {"prior": Prior(shape=0.01, scale=0.01), "chains": 3, "warmup": 0}
    for seed in range(20):
        one, two = (ppmx_core.sample(**vague, seed=seed, vector_path=p) for p in (path, "portable"))
        assert_same(one, two)
        if one.clusters()["variance"].max() > 1e99:
            return
    pytest.fail("No variance came near the cap.")


def test_chains_and_seeds_differ():
    means = [run(seed=seed).clusters()["mean"] for seed in (1, 2)]
    assert len(set(np.concatenate(means))) == sum(map(len, means))


def test_a_seed_sequence_is_a_seed_and_is_left_unchanged():
    sequence = np.random.SeedSequence(7)
    assert_same(run(seed=sequence), run(seed=7))
    assert sequence.n_children_spawned == 0


def test_each_stream_is_numpys_sfc64_on_a_spawned_seed():
    state = ppmx_core.sample([0.0], chains=2, warmup=0, draws=3, seed=5, start=[0])._states[1]
    bits = np.random.SFC64(np.random.SeedSequence(5).spawn(2)[1])
    used = int(state.stream[3] - bits.state["state"]["state"][3])
    assert used > 10
    bits.random_raw(used)
    np.testing.assert_array_equal(state.stream, bits.state["state"]["state"])


def test_chains_start_far_apart():
    first = run(warmup=0, draws=1, extra_moves=False).n_clusters[:, 0]
    assert first.min() <= 4
    assert first.max() >= 10


@pytest.mark.parametrize("continuous", [0, 2])
def test_an_extended_chain_is_the_chain_that_never_stopped(continuous):
    short = pickle.loads(pickle.dumps(run(continuous, draws=25)))
    assert_same(short.extend(35), run(continuous))
    assert_same(short.select(slice(0)).extend(35), run(continuous, warmup=75, draws=35))
    assert_same(short, run(continuous, draws=25))


def test_thinning_keeps_every_kth_sweep():
    thinned = run(draws=30).select(slice(2, None, 3)).extend(10, thin=3)
    assert_same(thinned, run(draws=20, thin=3))
    np.testing.assert_array_equal(thinned.partitions, run().partitions[:, 2::3])


def test_batches_change_nothing(monkeypatch):
    whole = run()
    log_likelihood = whole.log_likelihood()
    monkeypatch.setattr("ppmx_core._chain.run.BATCH_UPDATES", 1000)
    assert_same(run(), whole)
    np.testing.assert_allclose(whole.log_likelihood(), log_likelihood, rtol=1e-12)


@pytest.mark.parametrize("chains", [2, 3, 11])
def test_chains_that_take_turns_on_threads_are_unchanged(chains, monkeypatch):
    monkeypatch.setattr("ppmx_core._chain.run._TURN_UPDATES", 500)
    assert_same(run(chains=chains, threads=2), run(chains=chains, threads=1))


def test_a_start_is_used_and_added_patients_join_by_their_covariates():
    """The tiny mass forbids new clusters, and the outcome cannot tell the groups apart."""
    group = np.tile([0, 1, 2], 30)
    settings = {"warmup": 0, "draws": 1, "extra_moves": False}
    prior = Prior(mass=1e-200, dirichlet=1e-12)
    result = ppmx_core.sample(
        np.zeros(90), categorical=group, prior=prior, start=70 - group[:12] * 5, **settings
    )
    assert (result.partitions == 2 - group).all()
    np.testing.assert_array_equal(result.last_partitions, result.partitions[:, -1])
    again = ppmx_core.sample(np.zeros(95), prior=prior, start=result.last_partitions, **settings)
    assert (again.n_clusters == 3).all()


def test_there_is_no_cap_on_clusters():
    result = ppmx_core.sample(np.zeros(700), prior=Prior(mass=1e30), warmup=3, draws=2)
    assert (np.sort(result.partitions) == np.arange(700)).all()
    assert result.predict().survival(0.0) == pytest.approx(0.5)


def test_the_cluster_table_describes_the_partitions():
    result = run(prior=Prior(mean=0.5))
    table = result.clusters()
    for row in range(0, len(table["size"]), 37):
        labels = result.partitions[table["chain"][row], table["draw"][row]]
        assert (labels == table["label"][row]).sum() == table["size"][row]
    assert (result.partitions.max(axis=2) + 1 == result.n_clusters).all()


def test_draws_without_partitions():
    result = run(keep_partitions=False)
    assert result.partitions is None
    np.testing.assert_equal(result.clusters(), run().clusters())
    with pytest.raises(InputError, match="keep_partitions=True"):
        result.log_likelihood()


def test_progress_counts_up_to_all_sweeps():
    seen = []
    run(progress=seen.append, thin=2)
    assert seen == sorted(seen)
    assert seen[-1] == 4 * (50 + 2 * 60)


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_stops_every_thread_in_mid_batch(threads, monkeypatch):
    monkeypatch.setattr(
        "ppmx_core._chain.run.BATCH_UPDATES", 10**15
    )  # Only the compiled loop can stop it.
    before = threading.active_count()
    timer = threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT))
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        run(warmup=10**11, threads=threads)
    timer.join()
    assert threading.active_count() == before


def test_importing_loads_only_numpy():
    code = (
        "import sys, numpy.random; before = set(sys.modules); import ppmx_core; "
        "print(*{m.split('.')[0] for m in set(sys.modules) - before} - sys.stdlib_module_names)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert {name for name in loaded if "cython" not in name} <= {"numpy", "ppmx_core"}


@pytest.mark.parametrize("extra_moves", [False, True])
def test_many_clusters_follow_the_prior_when_outcomes_say_nothing(extra_moves):
    """Enumeration cannot reach more clusters than a vector holds. Here their mean is known."""
    settings = {"prior": Prior(mass=12), "warmup": 200, "draws": 2500, "extra_moves": extra_moves}
    clusters = ppmx_core.sample(np.full(200, -1e9), np.ones(200, bool), **settings).n_clusters
    batches = clusters.reshape(20, -1).mean(axis=1)
    expected = (12 / (12 + np.arange(200))).sum()
    assert abs(batches.mean() - expected) < 4 * batches.std(ddof=1) / np.sqrt(20)


def test_the_default_moves_agree_with_algorithm_8_where_enumeration_cannot_reach(monkeypatch):
    """The clusters are more than one vector holds, and the covariate patterns fill many vectors."""
    monkeypatch.setattr("ppmx_core._chain.schedule._MANY", 100)
    patients, prior = data(500, 0), Prior(mass=4, dirichlet=0.2)
    schedule = ppmx_core.sample(**patients, draws=1)._sampler.schedule
    assert min(schedule.algorithm_8, schedule.conditional, schedule.trajectory.chance) > 0
    means, errors = [], []
    for extra_moves in (False, True):
        draws = ppmx_core.sample(**patients, prior=prior, thin=8, extra_moves=extra_moves)
        together = draws.partitions[..., :6] == draws.partitions[..., 6:12]
        chance = draws.predict([[0, 0], [3, -1]]).survival(0.5, np.eye(2, dtype=bool))
        batches = np.dstack([draws.n_clusters, together, chance]).reshape(40, 100, -1).mean(axis=1)
        means.append(batches.mean(axis=0))
        errors.append(batches.std(axis=0, ddof=1) / np.sqrt(40))
    assert means[0][0] > 8
    assert (np.abs(np.subtract(*means)) < 4 * np.hypot(*errors) + 1e-3).all()


def test_trajectories_trade_patients_between_large_clusters_that_overlap(monkeypatch):
    """A wrong force would leave the posterior right, and only get its trajectories rejected."""
    rng, side = np.random.default_rng(0), np.arange(6000) % 2
    ratios = []
    for seed in range(15):  # In about one run in ten, trajectories gain little.
        patients = {"y": rng.normal(0.8 * (2 * side - 1)), "start": side}
        patients["categorical"] = rng.integers(2, size=(6000, 1))
        steps = []
        for schedule in (Schedule((), 0, 1), Schedule((), 0, 0, Trajectory(1, 60))):
            monkeypatch.setattr(_sample, "default_schedule", lambda *_, one=schedule: one)
            draws = ppmx_core.sample(**patients, chains=1, warmup=0, draws=60, seed=seed)
            steps.append(np.median(np.abs(np.diff(draws.clusters()["size"][::2]))))
        ratios.append(steps[1] / steps[0])
    assert np.median(ratios) > 3
