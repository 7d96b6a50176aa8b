"""Running a study: which replicates are still wanted, and where they are computed."""

from __future__ import annotations

import os
import secrets
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import closing
from importlib.metadata import version

import numpy as np
from tqdm import tqdm

from basketppmx._checks import check_whole
from basketppmx._design.design import Design
from basketppmx._design.file import DesignSource, located, read_file
from basketppmx._design.scenario import Scenario
from basketppmx._design.settings import check_names
from basketppmx._simulation.engines import check_workers, run_tasks
from basketppmx._simulation.manifest import Manifest, settings_of
from basketppmx._simulation.records import Records, merge, where
from basketppmx._simulation.replicate import Batch, run_batch
from basketppmx._simulation.store import Store
from basketppmx._simulation.study import Study
from basketppmx._simulation.truth import find_truth
from ppmx_core import InputError

Scenarios = Scenario | str | Iterable[Scenario | str] | None

_LARGEST_BATCH = 50
_MOST_REPLICATES = 100_000_000


def simulate(
    design: Design | DesignSource,
    scenarios: Scenarios = None,
    replicates: int = 500,
    seed: int | None = 1,
    executor: Executor | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    progress: bool | None = None,
) -> Study:
    """Simulate whole trials of a design under each scenario.

    A trial's random numbers depend only on the seed, the scenario's name and the trial's number.
    The result is therefore the same however the work is shared out.

    Parameters
    ----------
    design : Design or path
        Or a design file, or the built-in "impact2" (the paper's) or "realistic".
    scenarios : list of Scenario, optional
        With a design file, names pick from its scenarios, and the default is all of them.
    replicates : int
        The trials of each scenario.
    seed : int or None
        None draws one, or takes that of the study in `out`.
    executor : concurrent.futures.Executor, optional
        By default, a pool of processes on this machine.
    out : path, optional
        A folder in which to store trials as they finish. Those already there are not run again.
    workers : int, optional
        The processes of that pool. By default, as many as there are cores that may be used.
    progress : bool, optional
        Whether to show a progress bar. By default, only on a terminal.

    Returns
    -------
    Study

    Examples
    --------
    >>> study = simulate("impact2", "3", replicates=4)
    >>> study.pairs().query("meaningful")[["mutation", "tumor", "reported"]]
      mutation tumor  reported
    5     BRAF  Lung       1.0
    """
    design, chosen = _resolve(design, scenarios)
    if check_whole("replicates", replicates, 1) > _MOST_REPLICATES:
        raise InputError(f"replicates is {replicates:,}. Give at most {_MOST_REPLICATES:,}.")
    workers = check_workers(workers, executor)
    store = None if out is None else Store(out)
    if seed is None:
        seed = store.read_manifest().seed if store and store.exists() else secrets.randbelow(10**9)
    manifest = _manifest(design, chosen, check_whole("seed", seed, 0))
    pairs = len(design._pairs)
    done = {one.name: merge([], pairs) for one in chosen}
    if store:
        manifest = store.open_for(manifest)
        done = {name: store.read(manifest, name, mending=True) for name in done}
    parts = {name: [where(one, one["replicate"] < replicates)] for name, one in done.items()}

    total, ready = replicates * len(chosen), sum(len(p[0]["replicate"]) for p in parts.values())
    batches = _batches(manifest, chosen, done, replicates, total - ready, workers)
    hidden = None if progress is None else not progress
    with (
        tqdm(
            None, "Simulating", total, False, unit=" trials", initial=ready, disable=hidden
        ) as bar,
        closing(run_tasks(run_batch, batches, total - ready, executor, workers)) as results,
    ):
        for batch, records in results:
            if store:
                store.write(manifest, batch.scenario.name, records)
            parts[batch.scenario.name].append(records)
            bar.update(len(batch.numbers))
    return manifest.study({name: merge(one, pairs) for name, one in parts.items()})


def _resolve(design: Design | DesignSource, scenarios: Scenarios) -> tuple[Design, list[Scenario]]:
    listed: list[Scenario] = []
    if not isinstance(design, Design):
        design, listed = read_file(design)
    if scenarios is None:
        scenarios = listed
    elif isinstance(scenarios, str) or not isinstance(scenarios, Iterable):
        scenarios = [scenarios]
    named, chosen = {one.name: one for one in listed}, []
    for one in scenarios:
        if isinstance(one, str) and listed:
            check_names("scenario", [one], list(named))
            one = named[one]
        if not isinstance(one, Scenario):
            raise InputError(
                f"scenarios has {one!r}. Give Scenario objects, as read_scenarios does. "
                "Names, in quotes, pick from a design file that is given as the design."
            )
        chosen.append(one)
    if not chosen:
        raise InputError("There are no scenarios. Give some, or add a [[scenario]] to the file.")
    for group in (listed, chosen):
        for name, uses in Counter(one.name for one in group).items():
            if uses > 1:
                raise InputError(f"{uses} scenarios are named {name!r}. Give each its own name.")
    return design, chosen


def _manifest(design: Design, scenarios: Sequence[Scenario], seed: int) -> Manifest:
    described = {}
    for scenario in scenarios:
        with located(f"In scenario {scenario.name!r}"):
            described[scenario.name] = settings_of(scenario), find_truth(design, scenario)
    return Manifest(design, seed, version("basketppmx"), described, secrets.token_hex(8))


def _batches(
    manifest: Manifest,
    scenarios: Sequence[Scenario],
    done: dict[str, Records],
    replicates: int,
    left: int,
    workers: int,
) -> Iterator[Batch]:
    """Batches shrink toward the end, so that all workers finish together."""
    for scenario in scenarios:
        truth = manifest.scenarios[scenario.name][1]
        wanted = np.setdiff1d(np.arange(replicates), done[scenario.name]["replicate"])
        while len(wanted):
            size = min(max(left // (4 * workers), 1), _LARGEST_BATCH)
            numbers, wanted = wanted[:size].tolist(), wanted[size:]
            left -= len(numbers)
            yield Batch(manifest.design, scenario, truth, manifest.seed, numbers)
