"""Time whole jobs by turns with the last release, which `make bench` installs as a baseline."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import basketppmx as bp
import jobs
import scenarios
from basketppmx._cli.parser import DEMO

BASELINE = Path(__file__).parents[1] / "build/baseline"
RELEASED, OURS = {"PYTHONPATH": str(BASELINE)}, {}  # What each side adds to the environment.
SIDES, NAMES = (RELEASED, OURS), ("The release", "This code")  # In the order of every result.
TURNS = 8  # The machine's speed drifts, so a ratio from fewer is rough.
pytestmark = pytest.mark.skipif(not BASELINE.exists(), reason="`make bench` builds the baseline.")


def python(side, *arguments):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, env=os.environ | side, check=True, capture_output=True).stdout


def run(side, job, arguments):
    return json.loads(python(side, jobs.__file__, job, json.dumps(arguments)))


def by_turns(job, turns):
    """Return, for each side, the job's result with each list of arguments."""
    results = [[run(side, job, arguments) for side in SIDES] for arguments in turns]
    return list(zip(*results, strict=True))


def compared(released, ours, unit):
    return f"{ours:.3g} {unit}, which is {ours / released:.2f} of the release's {released:.3g}"


@pytest.mark.parametrize("package", ["basketppmx", "ppmx_core"])
def test_each_side_imports_its_own_code(package):
    """The two sides may report the same version, so only their paths tell them apart."""
    script = f"import {package}; print({package}.__file__, end='')"
    released, ours = (Path(python(side, "-c", script).decode()) for side in SIDES)
    assert released.is_relative_to(BASELINE)
    assert not ours.is_relative_to(BASELINE)


@pytest.mark.parametrize(
    ("design", "count", "replicates"), [("impact2", 6, 60), ("realistic", 9, 40)]
)
def test_simulated_trials(design, count, replicates, report):
    """Each turn simulates `replicates` trials of each of the design's first `count` scenarios."""
    turns = [(design, count, replicates, seed) for seed in range(TURNS)]
    released, ours = np.array(by_turns("study", turns)) * 1000 / (count * replicates)
    result = compared(released.mean(), ours.mean(), "ms")
    report(f"{TURNS * count * replicates:,} trials of {design}, CPU time of one", result)
    ratios = ours / released
    report("- in single turns", f"{ratios.min():.2f} to {ratios.max():.2f} of the release's")
    assert ours.min() > 0


@pytest.mark.parametrize(("copies", "trials", "turn"), [(1, 120, 12), (10, 12, 1)])
def test_fits_of_the_papers_model(copies, trials, turn, report):
    cases = [(one, k) for k in range(trials // 6) for one in scenarios.EFFECTS]
    turns = [(cases[k : k + turn], copies) for k in range(0, trials, turn)]
    results = np.reshape(by_turns("paper_fits", turns), (2, trials, 3))
    print(pd.DataFrame(np.hstack(results)).round(1).to_string(header=False))
    seconds, converged = results[..., 0], results[..., 1].sum(axis=1)
    done = f"{converged[1]:.0f} converged, against the release's {converged[0]:.0f}"
    report(f"{trials} fits of {400 * copies:,} patients", done)
    for name, summary in (("mean", np.mean), ("median", np.median), ("slowest", np.max)):
        released, ours = summary(seconds, axis=1)
        report(f"- CPU time, {name}", compared(released, ours, "s"))
    assert converged[1] > 0


def test_forty_thousand_patients(report):
    sides = by_turns("large_fit", [()])
    for name, [(seconds, converged, sweeps, peak)] in zip(NAMES, sides, strict=True):
        outcome = f"{'' if converged else 'not '}converged after {sweeps:,} sweeps"
        report(f"{name}, 40,000 patients", f"{seconds:.0f} s, {peak / 1e6:.0f} MB, {outcome}")
        assert peak > 0


@pytest.mark.parametrize(("cores", "tasks"), [(1000, 120), (3000, 60)])
def test_the_driver(cores, tasks, report):
    """Both sides get the batches that a long study would choose, at this code's speed."""
    seconds_a_trial = run(OURS, "study", ["impact2", 6, 10, 0]) / 60
    medians = np.median(by_turns("driver", [(cores, seconds_a_trial, tasks)] * 3), axis=1)
    for name, (size, cost) in zip(NAMES, medians, strict=True):
        busy = f"{cost * cores / (size * seconds_a_trial):.0%} busy"
        result = f"{1000 * cost:.1f} ms for a batch of {size:,.0f}, so {busy}"
        report(f"{name}, the driver of {cores:,} cores", result)
        assert cost > 0


def test_analyze_on_the_demo(report, tmp_path):
    bp.example_patients().to_csv(tmp_path / "demo.csv", index=False)
    options = [word for name, value in DEMO.items() for word in (f"--{name}", value)]

    def seconds(side, seed):
        began = time.perf_counter()
        python(side, "-m", "basketppmx", "analyze", tmp_path / "demo.csv", *options, "--seed", seed)
        return time.perf_counter() - began

    turns = [[seconds(side, seed) for side in SIDES] for seed in range(10)]
    released, ours = np.median(turns[1:], axis=0)  # The first may compile the modules.
    report("analyze on the demo, by the clock", compared(released, ours, "s"))
    assert ours > 0


@pytest.mark.parametrize(("trial", "rounds"), [("the demo", 5), ("600 pairs", 2)])
def test_what_a_report_adds(trial, rounds, report, tmp_path):
    """Each side times its own page, with its imports, in a new process that has just fitted."""
    table = bp.example_patients() if trial == "the demo" else many_pairs(30, 20)
    table.to_csv(tmp_path / "trial.csv", index=False)
    turns = [(str(tmp_path / "trial.csv"), DEMO, str(tmp_path / "page.html"))] * rounds
    released, ours = np.median(by_turns("page", turns), axis=1)
    report(f"The page of {trial}, by the clock", compared(released, ours, "s"))
    assert ours > 0


def many_pairs(mutations, tumors):
    """Make a trial with ten patients a pair. The therapy triples the times in one mutation."""
    sides = [f"G{k}" for k in range(mutations)], [f"Tumor {k}" for k in range(tumors)]
    index = pd.MultiIndex.from_product([*sides, ["targeted", "standard"] * 5])
    table, rng = index.to_frame(False, ["gene", "site", "arm"]), np.random.default_rng(1)
    time = rng.exponential(np.where((table["arm"] == "targeted") & (table["gene"] == "G1"), 18, 6))
    end = rng.uniform(6, 30, len(table))
    return table.assign(pfs=np.minimum(time, end), progressed=1 * (time <= end))
