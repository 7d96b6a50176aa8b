"""Measure the time that Dask and the store add, and the memory of very large studies."""

import dataclasses
import multiprocessing
import resource
import statistics
import sys
import time
from collections import Counter
from concurrent.futures import Executor, Future, ProcessPoolExecutor

import loky
import numpy as np
import pytest
from distributed import Client

import basketppmx as bp
from basketppmx._simulation.engines.worker import finish
from basketppmx._simulation.studies.manifest import Cell
from basketppmx._simulation.studies.study import trials_of
from jobs import two_workers

PAPER, SCENARIOS = bp.read_design("impact2"), bp.read_scenarios("impact2")
TWO = SCENARIOS[:2]
SECONDS_A_TRIAL = 0.02


class Generated(Executor):
    """This executor answers each batch at once, with real records drawn with replacement.

    It reports the time that the trials would have taken.
    """

    def __init__(self, records):
        self.records = records

    def submit(self, _, batch):
        real = self.records[batch.cell.scenario]
        records = real[
            np.random.default_rng(batch.numbers[0]).choice(len(real), len(batch.numbers))
        ]
        records["replicate"] = batch.numbers
        future = Future()
        future.set_result(finish(batch, records, {}, SECONDS_A_TRIAL * len(records)))
        return future


@pytest.fixture(scope="module")
def real_records():
    study = bp.simulate(PAPER, TWO, 100)
    return {
        one.name: next(trials_of(study).cells[Cell("", one.name)].ledger.pages()) for one in TWO
    }


def measured(function, *arguments):
    start = time.perf_counter()
    result = function(*arguments)
    unit = 1e6 if sys.platform == "darwin" else 1e3
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit
    return result, peak, time.perf_counter() - start


def in_a_new_process(function, *arguments):
    """Call a function in a new process, and return its result, peak memory in MB and seconds.

    The process comes from a fork server, since a spawned one would inherit this one's peak.
    """
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(measured, function, *arguments).result()


def drive(records, trials, folder):
    # With one worker, hardly any batches finish together, so the files are as many as can be.
    study = bp.simulate(PAPER, TWO, trials // 2, 1, Generated(records), folder, workers=1)
    return repr(study)


def drive_real_trials(trials, folder):
    brief = dataclasses.replace(PAPER, adaptive=False, warmup=0, draws=8)
    return repr(bp.simulate(brief, TWO, trials // 2, out=folder))


def summarize_and_calibrate(folder):
    study = bp.read_study(folder)
    return repr(study), repr(bp.calibrate(study))


@pytest.mark.skipif(loky.cpu_count() < 2, reason="It needs two cores.")
def test_dask_and_the_store_against_the_local_pool(report, tmp_path):
    """The engines are timed by turns, since the machine's speed drifts.

    Both sets of workers are up before the clock starts.
    """
    ratios, seconds = [], Counter()
    with two_workers() as workers, Client(workers) as client:
        bp.simulate(PAPER, SCENARIOS, 2, executor=client)
        for seed in range(6):
            options = {"pool": {"workers": 2}, "dask": {"executor": client}}
            options["dask"]["out"] = tmp_path / str(seed)
            took, studies = {}, {}
            for engine in sorted(options, reverse=seed % 2):
                if engine == "pool":
                    bp.simulate(dataclasses.replace(PAPER, adaptive=False), SCENARIOS, 7, workers=2)
                start = time.perf_counter()
                studies[engine] = bp.simulate(PAPER, SCENARIOS, 100, seed, **options[engine])
                took[engine] = time.perf_counter() - start
            assert studies["pool"].to_dict() == studies["dask"].to_dict()
            ratios.append(took["dask"] / took["pool"] - 1)
            seconds.update(took)
    spread = f"se {statistics.stdev(ratios) / len(ratios) ** 0.5:.1%}"
    added = f"{seconds['dask'] / seconds['pool'] - 1:+.1%} ({spread})"
    report("Dask and the store, against the local pool", added)
    report("- trials a second on the pool", f"{3600 / seconds['pool']:.1f}")


def test_the_drivers_memory_with_real_trials(report, tmp_path):
    peaks = []
    for trials in (4000, 40_000):
        text, peak, _ = in_a_new_process(drive_real_trials, trials, tmp_path / str(trials))
        assert f" {trials:,} simulated" in text
        peaks.append(peak)
    report("Driver's peak, 4,000 and 40,000 brief trials", "{:.0f} and {:.0f} MB".format(*peaks))


def test_a_million_trials(real_records, report, tmp_path):
    peaks = [in_a_new_process(drive, real_records, 10**k, tmp_path / str(k))[1] for k in (5, 6)]
    measure = "Driver's peak, 100,000 and 1,000,000 generated records"
    report(measure, "{:.0f} and {:.0f} MB".format(*peaks))
    sizes = [path.stat().st_size for path in tmp_path.glob("6/trials/*")]
    report("- their folder", f"{len(sizes):,} files, {sum(sizes) / 1e6:.0f} MB")
    (summary, _), peak, seconds = in_a_new_process(summarize_and_calibrate, tmp_path / "6")
    report("- reading, summarizing and calibrating it", f"{peak:.0f} MB, {seconds:.0f} s")
    assert " 1,000,000 simulated" in summary
