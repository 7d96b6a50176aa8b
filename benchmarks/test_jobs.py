"""Whole jobs against version 0.2.0, which `make bench` installs beside this one, by turns."""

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
SIDES = ({"PYTHONPATH": str(BASELINE)}, {})  # Theirs and then ours, in every result.
pytestmark = pytest.mark.skipif(not BASELINE.exists(), reason="`make bench` builds the baseline.")


def python(side, *arguments):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, env=os.environ | side, check=True, capture_output=True).stdout


def run(side, job, arguments):
    return json.loads(python(side, jobs.__file__, job, json.dumps(arguments)))


def by_turns(job, turns):
    """For each side, the job's result with each list of arguments."""
    results = [[run(side, job, arguments) for side in SIDES] for arguments in turns]
    return list(zip(*results, strict=True))


def ratio(theirs, ours, unit):
    return f"{theirs / ours:.2f} times ({ours:.3g} {unit} against {theirs:.3g})"


def test_the_sides_are_two_versions():
    script = "import basketppmx, ppmx_core; print(basketppmx.__version__, ppmx_core.__file__)"
    theirs, ours = (python(side, "-c", script).decode().split(maxsplit=1) for side in SIDES)
    assert (theirs[0], ours[0]) == ("0.2.0", bp.__version__)
    assert theirs[1].startswith(str(BASELINE))


FORMER = {"model": "ppmx-effects", "utility": {"u0": 2.9, "u1": 2.4, "beta": 0.2}}
TURNS = 8  # The machine's speed drifts, so a ratio from a few is rough.
STUDIES = {  # The design, its scenarios that both have, the replicates of a turn, and changes.
    "impact2": ("impact2", 6, 60, {}),
    "realistic, each with its default model": ("realistic", 9, 40, {}),
    "realistic, both with ppmx-effects": ("realistic", 9, 40, FORMER),
}


@pytest.mark.parametrize("name", STUDIES)
def test_simulated_trials(name, report):
    design, count, replicates, changes = STUDIES[name]
    sides = by_turns("study", [(design, count, replicates, k, changes) for k in range(TURNS)])
    trials = TURNS * count * replicates
    theirs, ours = (sum(turn[0] for turn in side) / trials * 1000 for side in sides)
    report(f"{trials:,} trials of {name}", ratio(theirs, ours, "ms"))
    each = [old[0] / new[0] for old, new in zip(*sides, strict=True)]
    report("- in single turns", f"{min(each):.2f} to {max(each):.2f} times")

    def rates(side):
        turns = pd.DataFrame([row for turn in side for row in turn[1]])
        turns["variance"] = turns["se"] ** 2 / TURNS
        return turns.groupby(["scenario", "measure"])[["estimate", "variance"]].mean()

    theirs, ours = map(rates, sides)
    print(pd.concat([theirs["estimate"], ours["estimate"]], axis=1).round(3).to_string())
    gaps = (ours["estimate"] - theirs["estimate"]) / np.sqrt(ours["variance"] + theirs["variance"])
    worst = gaps.abs().idxmax()
    report(f"- largest change of {len(gaps)} rates", f"{gaps[worst]:+.1f} se ({' '.join(worst)})")
    theirs, ours = (np.mean([turn[2] for turn in side], axis=0) for side in sides)
    coverage = f"{ours.mean():.3f} against {theirs.mean():.3f}; worst {(ours - theirs).min():+.3f}"
    report("- pairs' coverage, over scenarios", coverage)
    assert len(gaps) > count


@pytest.mark.parametrize(
    ("copies", "trials", "turn", "max_sweeps"), [(1, 120, 12, None), (10, 12, 1, 62_500)]
)
def test_fits_of_the_papers_model(copies, trials, turn, max_sweeps, report):
    """The baseline's own cap would stop most of the larger fits, so both get today's."""
    cases = [(one, k) for k in range(trials // 6) for one in scenarios.EFFECTS]
    turns = [(cases[k : k + turn], copies, max_sweeps) for k in range(0, trials, turn)]
    results = np.reshape(by_turns("paper_fits", turns), (2, trials, 3))
    print(pd.DataFrame(np.hstack(results)).round(1).to_string(header=False))
    seconds, converged = results[..., 0], results[..., 1].sum(axis=1)
    done = f"{converged[1]:.0f} converged, against {converged[0]:.0f}"
    report(f"{trials} fits of {400 * copies:,} patients", done)
    for name, summary in (("in all", np.sum), ("median", np.median), ("slowest", np.max)):
        theirs, ours = summary(seconds, axis=1)
        report(f"- CPU time, {name}", ratio(theirs, ours, "s"))
    assert converged[1] > 0


def test_forty_thousand_patients(report):
    sides = by_turns("large_fit", [()])
    for name, [(seconds, converged, sweeps, peak)] in zip(("0.2.0", "Ours"), sides, strict=True):
        outcome = f"{'' if converged else 'not '}converged after {sweeps:,} sweeps"
        report(f"{name}, 40,000 patients", f"{seconds:.0f} s, {peak / 1e6:.0f} MB, {outcome}")
        assert peak > 0


@pytest.mark.parametrize(("cores", "tasks"), [(1000, 120), (3000, 60)])
def test_the_driver(cores, tasks, report):
    """Each side has the batches that it would choose in a long study, for its own trials' speed."""
    speeds = [turn[0] / 60 for [turn] in by_turns("study", [("impact2", 6, 10, 0, {})])]
    turns = [
        [
            run(side, "driver", [cores, speed, tasks])
            for side, speed in zip(SIDES, speeds, strict=True)
        ]
        for _ in range(3)
    ]
    medians = np.median(turns, axis=0)
    for name, speed, (size, cost) in zip(("0.2.0", "Ours"), speeds, medians, strict=True):
        busy = f"{cost * cores / (size * speed):.0%} busy"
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
    theirs, ours = np.median(turns[1:], axis=0)  # The first may compile the modules.
    report("analyze on the demo, by the clock", ratio(theirs, ours, "s"))
    assert ours > 0


@pytest.mark.parametrize(("trial", "rounds"), [("the demo", 5), ("600 pairs", 2)])
def test_what_a_report_adds(trial, rounds, report, tmp_path):
    """Each side times its own page, with its imports, in a new process that has just fitted."""
    table = bp.example_patients() if trial == "the demo" else many_pairs(30, 20)
    table.to_csv(tmp_path / "trial.csv", index=False)
    turns = [(str(tmp_path / "trial.csv"), DEMO, str(tmp_path / "page.html"))] * rounds
    theirs, ours = np.median(by_turns("page", turns), axis=1)
    report(f"The page of {trial}, by the clock", ratio(theirs, ours, "s"))
    assert ours > 0


def many_pairs(mutations, tumors):
    """With ten patients in each. The therapy triples the times in one mutation."""
    sides = [f"G{k}" for k in range(mutations)], [f"Tumor {k}" for k in range(tumors)]
    index = pd.MultiIndex.from_product([*sides, ["targeted", "standard"] * 5])
    table, rng = index.to_frame(False, ["gene", "site", "arm"]), np.random.default_rng(1)
    time = rng.exponential(np.where((table["arm"] == "targeted") & (table["gene"] == "G1"), 18, 6))
    end = rng.uniform(6, 30, len(table))
    return table.assign(pfs=np.minimum(time, end), progressed=1 * (time <= end))
