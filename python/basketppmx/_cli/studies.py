"""The commands that design a trial: its size, its studies and its calibration."""

from __future__ import annotations

import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import basketppmx as bp
from basketppmx._checks import check_seed
from basketppmx._cli.columns import items
from basketppmx._cli.console import (
    Options,
    as_json,
    deliver,
    given,
    report,
    say,
    show,
    tell_seed,
    write_new,
    write_table,
)
from basketppmx._design.file import built_in_text, check_file_target
from basketppmx._output.document import as_text
from basketppmx._output.progress import tell
from basketppmx._simulation.engines.cluster import joined
from basketppmx._simulation.studies.store import Store
from basketppmx._simulation.studies.study import trials_of, with_constants
from basketppmx._simulation.studies.summary import cautions
from basketppmx._simulation.studies.wording import study_blocks
from basketppmx._simulation.tuning.calibration import TUNED
from basketppmx._simulation.tuning.resizing import SCALED

if TYPE_CHECKING:
    from basketppmx._report.pages.page import Result


def design(options: Options) -> None:
    text = built_in_text(options["name"])
    if "out" in options:
        write_new(options["out"], text)
        tell(f"Wrote {options['out']}. Edit it, then run basketppmx simulate on it.")
    else:
        say(text, end="")


def size(options: Options) -> None:
    if "write" in options:
        check_file_target(options["write"], bp.read_design(options["design"]), SCALED)
    seed, settings = (
        check_seed(options.get("seed")),
        given(options, ("scenarios", "power", "group", "limit")),
    )
    with _running(options) as running:
        result = bp.find_sample_size(options["design"], seed=seed, **settings, **running)
    tell_seed(seed, options)
    deliver(lambda: _present(result, options, seed), lambda: _write(result, options))


def simulate(options: Options) -> int:
    settings = given(options, ("scenarios", "out", "shard"))
    grid = _grid(options["grid"]) if "grid" in options else None
    resumed = "out" in options and Store(options["out"]).exists()
    with _running(options) as running:
        seed = options.get("seed")
        study = bp.simulate(options["design"], seed=seed, grid=grid, **settings, **running)
    if not resumed:
        tell_seed(study.seed, options)
    if "shard" in options:
        tell(f"Shard {options['shard']} is done. For all: basketppmx summarize {options['out']}")
    _present(study, options, study.seed)
    done, failed, _ = trials_of(study).counts()
    return 1 if failed and not done else 0


def summarize(options: Options) -> None:
    study = _stored(options)
    if constants := given(options, ("u0", "u1", "claim_cost")):
        study = with_constants(study, constants)
    _present(study, options)


def replay(options: Options) -> None:
    names = ("study", "scenario", "replicate", "seed", "design")
    result = bp.replay(**given(options, names))
    deliver(lambda: show(result, options), lambda: write_table(options, "save", result.patients))


def calibrate(options: Options) -> None:
    targets = given(options, ("type_one_error", "true_positive_rate", "family_wise_error"))
    study = _stored(options)
    if "write" in options:
        trials_of(study).require_one_design()
        check_file_target(options["write"], study.design, TUNED)
    result = bp.calibrate(study, **targets)
    deliver(lambda: _present(result, options), lambda: _write(result, options))


def reproduce(options: Options) -> None:
    seed = check_seed(options.get("seed"))
    with _running(options) as running:
        result = bp.reproduce(seed=seed, **running)
    tell_seed(seed, options)
    _present(result, options, seed)


def _present(result: Result, options: Options, seed: int | None = None) -> None:
    deliver(lambda: _show(result, options), lambda: report(result, options, seed))


def _show(result: Result, options: Options) -> None:
    if not isinstance(result, bp.Study):
        return show(result, options)
    record = result.to_dict()
    try:
        say(as_json(record) if "json" in options else as_text(study_blocks(record, warned=False)))
    finally:  # Last, where a long table cannot push them out of sight.
        for caution in cautions(record):
            tell(f"warning: {caution}")


def _write(result: bp.Calibration | bp.SampleSize, options: Options) -> None:
    if "write" in options:
        result.write(options["write"])
        tell(f"Wrote {options['write']}{'' if result.met else ', though a target is not met'}.")


def _stored(options: Options) -> bp.Study:
    study = bp.read_study(options["study"])
    return study.select(options["design"]) if "design" in options else study


@contextmanager
def _running(options: Options) -> Iterator[Options]:
    settings = given(options, ("replicates", "workers"))
    if "scheduler" not in options:
        yield settings
        return
    with joined(options["scheduler"]) as client:
        count = len(client.nthreads())
        tell(f"The scheduler has {count} worker(s)." + " Waiting for some." * (not count))
        yield settings | {"executor": client}


def _grid(settings: list[str]) -> Options:
    def value(text: str) -> object:
        try:
            return float(text) if "." in text else tomllib.loads(f"x = {text.lower()}")["x"]
        except (ValueError, RecursionError):
            return None if text.strip().lower() == "none" else text.strip()

    grid: Options = {}
    for setting in settings:
        name, _, listed = setting.partition("=")
        if not items(listed) or name in grid:
            raise bp.InputError(f"--grid is {setting!r}. Write NAME=A,B once for each setting.")
        steps = items(listed)
        grid[name] = [[*map(value, s.split("/"))] if "/" in name else value(s) for s in steps]
    return grid
