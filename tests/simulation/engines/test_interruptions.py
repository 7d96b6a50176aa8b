"""Test studies in real processes that are killed, that race, and that run out of room."""

import dataclasses
import os
import signal
import sys
import time
from concurrent.futures import BrokenExecutor

import psutil
import pytest

import basketppmx as bp
from processes import context, die_at, exit_code, needs_fork, start, wait_until
from small_design import BOTH, NULL, design, same

pytestmark = needs_fork


def job(folder, *, fatal=None, barrier=None, links=True, **changes):
    if not links:
        os.link = lambda *_: os.rmdir("")  # It raises an OSError.
        os.replace = lambda *paths, real=os.replace: (time.sleep(0.05), real(*paths))
    if fatal:
        die_at(*fatal)
    if barrier:
        barrier.wait()
    arguments = {"scenarios": BOTH, "replicates": 20, "out": folder, "workers": 1}
    bp.simulate(design(), **arguments | changes)


def stored(folder):
    return len(list(folder.glob("trials/*.parquet")))


def test_a_driver_killed_at_each_step_of_a_write_and_between_them(
    longer_serial, computed, tmp_path
):
    for fatal in [("fsync", 1), ("link", 1), ("fsync", 2), ("fsync", 3), ("replace", 2)]:
        assert exit_code(start(job, tmp_path, fatal=fatal)) == -signal.SIGKILL
    for pause in (0, 0.02):
        before, process = stored(tmp_path), start(job, tmp_path)
        wait_until(lambda before=before: stored(tmp_path) > before)
        time.sleep(pause)
        process.kill()
        process.join()
    kept = len(bp.read_study(tmp_path).trials())
    assert kept >= 8
    assert same(bp.simulate(design(), BOTH, 20, out=tmp_path), longer_serial)
    assert len(computed) == 40 - kept


def test_the_workers_of_a_killed_driver_stop(tmp_path):
    def gone(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    driver = start(job, tmp_path, replicates=100_000, workers=2)
    wait_until(lambda: stored(tmp_path))
    children = psutil.Process(driver.pid).children()
    driver.kill()
    wait_until(lambda: all(map(gone, children)))
    assert len(children) >= 2
    assert "of the 200,000 trials" in repr(bp.read_study(tmp_path))


def test_a_worker_that_dies_leaves_a_clear_error_and_what_was_finished(tmp_path):
    def outcome(patients, rng):
        if len(patients) == 80 and len(list(tmp_path.glob("trials/*.parquet"))) > 1:
            os.kill(os.getpid(), signal.SIGKILL)
        return rng.exponential(size=len(patients))

    with pytest.raises(BrokenExecutor, match=r"A worker process died.*the same command resumes"):
        bp.simulate(design(), bp.Scenario(name="own", outcome=outcome), 99, out=tmp_path, workers=2)
    assert len(bp.read_study(tmp_path).trials()) >= 4


@pytest.mark.parametrize("shards", [["1/2", "2/2"], ["1/2", "1/3", "2/3", "2/2"]])
def test_shards_at_once(shards, longer_serial, tmp_path):
    barrier = context().Barrier(len(shards))
    jobs = [start(job, tmp_path / "new", barrier=barrier, shard=shard) for shard in shards]
    assert not any(map(exit_code, jobs))
    assert same(bp.read_study(tmp_path / "new"), longer_serial)


@pytest.mark.parametrize("links", [True, False])
def test_jobs_that_start_at_once_agree_on_a_seed_and_keep_all_scenarios(links, tmp_path):
    scenarios = [dataclasses.replace(NULL, name=name) for name in "abcd"]
    options = {"barrier": context().Barrier(4), "seed": None, "replicates": 1, "links": links}
    jobs = [start(job, tmp_path, scenarios=one, **options) for one in scenarios]
    assert not any(map(exit_code, jobs))
    study = bp.read_study(tmp_path)
    trials = study.trials().sort_values("scenario", ignore_index=True)
    assert trials.equals(bp.simulate(design(), scenarios, 1, study.seed).trials())


def job_without_room(folder, writes):
    """Run a job in which no file may grow past 1,000 bytes once `writes` files are stored."""
    import resource

    def replace(*paths, real=os.replace):
        real(*paths)
        if stored(folder) == writes:
            resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))

    os.replace = replace
    with pytest.raises(bp.InputError, match=r"Cannot write .*parquet: .* stored are kept"):
        job(folder)
    sys.exit(42)


def test_a_write_that_fails_for_lack_of_room(longer_serial, tmp_path):
    assert exit_code(start(job_without_room, tmp_path, 3)) == 42
    assert len(os.listdir(tmp_path / "trials")) == 3
    assert len(bp.read_study(tmp_path).trials()) >= 6
    assert same(bp.simulate(design(), BOTH, 20, out=tmp_path, workers=1), longer_serial)
