"""A study is the same however it is run."""

import dataclasses
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import ThreadpoolController, threadpool_limits

import basketppmx as bp
from basketppmx._simulation.engines import batches, executors
from basketppmx._simulation.studies.study import trials_of
from small_design import BOTH, NULL, ONE_PAIR, design, same


def test_processes_take_a_local_function_and_give_what_one_process_does(monkeypatch):
    monkeypatch.setattr(executors, "_START_OF_A_POOL", 0)
    own = bp.Scenario(name="own", outcome=lambda patients, rng: rng.gamma(9 + patients.treated) / 9)
    one, two = (bp.simulate(design(), [own, NULL], 5, workers=workers) for workers in (1, 2))
    assert same(one, two)


def test_a_small_study_whose_function_cannot_be_pickled_stays_here(monkeypatch):
    monkeypatch.setattr(executors, "_START_OF_A_POOL", 0)
    lock = threading.Lock()
    own = bp.Scenario(name="own", outcome=lambda rows, rng: lock and rng.exponential(1, len(rows)))
    assert len(bp.simulate(design(), own, 2, workers=2).trials()) == 2


def test_an_executor_gives_the_same(serial):
    with ThreadPoolExecutor(3) as pool:
        assert same(bp.simulate(design(), BOTH, replicates=6, executor=pool), serial)
    with pytest.raises(bp.InputError, match="takes no tasks"):
        bp.simulate(design(), NULL, executor=pool)


def test_a_trial_depends_on_its_seed_scenario_and_number_alone(serial):
    def benefits(study, name):
        return study.trials().query("scenario == @name")["overall_benefit"].tolist()

    first = benefits(serial, "one pair")
    assert len(set(first)) == 6
    assert benefits(bp.simulate(design(), ONE_PAIR, 3), "one pair") == first[:3]
    assert not {*first} & {*benefits(bp.simulate(design(), ONE_PAIR, 3, seed=2), "one pair")}
    renamed = dataclasses.replace(ONE_PAIR, name="other")
    assert not {*first} & {*benefits(bp.simulate(design(), renamed, 3), "other")}


@pytest.mark.parametrize("size", [1, 4, 1000])
def test_the_size_of_batches_changes_nothing(size, serial, monkeypatch, tmp_path):
    monkeypatch.setattr(batches.Batches, "_size", lambda self, cell: size)
    monkeypatch.setattr(batches, "_OWN_FILE", 4)  # So workers make some files, the driver others.
    bp.simulate(design(), BOTH, replicates=6, out=tmp_path, workers=1)
    assert len(list(tmp_path.glob("trials/*"))) == 2 * -(-6 // size)
    assert same(bp.read_study(tmp_path), serial)


@pytest.mark.parametrize(
    ("workers", "left", "size"),
    [(2, 10**6, 40), (2, 80, 10), (2, 3, 1), (1000, 10**6, 160), (1000, 99, 40)],
)
def test_batches_grow_with_the_cluster_and_shrink_at_the_end(workers, left, size, serial):
    planned = batches.Batches(trials_of(serial), serial.seed, {}, range(6), lambda: workers)
    planned.left = left
    planned.note(batches.BatchResult("cell", [None] * 4, {}, 1.0))
    assert planned._size("cell") == size


def test_quick_trials_do_not_make_more_batches_for_the_driver(serial):
    planned = batches.Batches(trials_of(serial), serial.seed, {}, range(6), lambda: 4000)
    planned.left = 10**9
    planned.note(batches.BatchResult("cell", [None] * 100, {}, 1.0))
    assert 4000 / (0.01 * planned._size("cell")) == pytest.approx(25)


@given(st.integers(1, 500), st.integers(1, 40), st.integers(0, 1))
def test_shards_share_out_each_replicate_once_and_evenly(replicates, count, first):
    shares = [batches.share_of((first + k, count), replicates) for k in range(count)]
    assert sorted(number for share in shares for number in share) == list(range(replicates))
    assert max(map(len, shares)) - min(map(len, shares)) <= 1


@pytest.mark.parametrize("threaded", [False, True])
def test_blas_has_one_thread_in_a_trial_and_its_own_number_after(threaded):
    libraries = ThreadpoolController().select(user_api="blas")

    def threads():
        return {library["num_threads"] for library in libraries.info()}

    def outcome(patients, rng):
        if len(patients) == 80:
            seen.update(threads())
        return rng.exponential(size=len(patients))

    seen = set()
    with threadpool_limits(2), ThreadPoolExecutor(2) as pool:
        bp.simulate(
            design(),
            bp.Scenario(name="own", outcome=outcome),
            4,
            1,
            pool if threaded else None,
            workers=1 + threaded,
        )
        assert (seen, threads()) == ({1}, {2})


def test_an_executors_worker_with_another_version_is_refused(monkeypatch):
    monkeypatch.setattr(batches, "release", lambda: "basketppmx 9.9")
    refusal = rf"Worker .*{os.getpid()}\) is refused: it has basketppmx {bp.__version__}.* 9.9"
    with ThreadPoolExecutor(1) as pool, pytest.raises(bp.InputError, match=refusal):
        bp.simulate(design(), NULL, 1, executor=pool)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"design": "impact"}, "Did you mean 'impact2'"),
        ({"design": "impact2", "scenarios": ["7"]}, "There is no scenario '7'"),
        ({"scenarios": None}, "There are no scenarios"),
        ({"scenarios": [3]}, "Give Scenario objects"),
        ({"replicates": 0}, "replicates is 0"),
        ({"executor": 4}, "Give a concurrent.futures.Executor"),
        ({"shard": "1/2"}, "A shard needs out"),
        *(({"shard": shard}, "Give I/N") for shard in ("3/2", "0/0", "1", "-1/2", (1.5, 2), 1)),
        ({"workers": 0}, "workers is 0"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(bp.InputError, match=message):
        bp.simulate(**{"design": design(), "scenarios": NULL} | arguments)
