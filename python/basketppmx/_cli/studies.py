"""These commands design a trial: they find its size, simulate it and calibrate it."""

from __future__ import annotations

import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import basketppmx as bp
from basketppmx._checks import check_seed
from basketppmx._cli.columns import parse_list
from basketppmx._cli.console import (
    Options,
    announce_seed,
    as_json,
    given,
    print_output,
    show,
    write_new,
    write_outputs,
    write_report,
    write_table,
)
from basketppmx._design.file import built_in_text, check_file_target
from basketppmx._output.document import as_text
from basketppmx._output.progress import print_status
from basketppmx._simulation.engines.cluster import connect_to_scheduler
from basketppmx._simulation.studies.store import Store
from basketppmx._simulation.studies.study import trials_of, with_constants
from basketppmx._simulation.studies.summary import cautions
from basketppmx._simulation.studies.wording import study_blocks
from basketppmx._simulation.tuning.calibration import TUNED_SETTINGS
from basketppmx._simulation.tuning.resizing import SCALED_SETTINGS

if TYPE_CHECKING:
    from basketppmx._report.pages.page import Result


def design(options: Options) -> None:
    """Print a built-in design file, or write it to a new file."""
    text = built_in_text(options["name"])
    if "out" in options:
        write_new(options["out"], text)
        print_status(f"Wrote {options['out']}. Edit it, then run basketppmx simulate on it.")
    else:
        print_output(text, end="")


def size(options: Options) -> None:
    """Find the fewest patients that give a design the wanted power."""
    if "write" in options:
        check_file_target(options["write"], bp.read_design(options["design"]), SCALED_SETTINGS)
    seed = check_seed(options.get("seed"))
    settings = given(options, ("scenarios", "power", "group", "limit"))
    with _running(options) as running:
        result = bp.find_sample_size(options["design"], seed=seed, **settings, **running)
    announce_seed(seed, options)
    write_outputs(lambda: _present(result, options, seed), lambda: _write_design(result, options))


def simulate(options: Options) -> int:
    """Simulate trials of a design. The status is 1 if some failed and none finished."""
    settings = given(options, ("scenarios", "out", "shard"))
    grid = _parse_grid(options["grid"]) if "grid" in options else None
    resumed = "out" in options and Store(options["out"]).exists()
    seed = options.get("seed")
    with _running(options) as running:
        study = bp.simulate(options["design"], seed=seed, grid=grid, **settings, **running)
    if not resumed:
        announce_seed(study.seed, options)
    if "shard" in options:
        print_status(
            f"Shard {options['shard']} is done. For all: basketppmx summarize {options['out']}"
        )
    _present(study, options, study.seed)
    done, failed, _ = trials_of(study).counts()
    return 1 if failed and not done else 0


def summarize(options: Options) -> None:
    """Show a stored study, with each trial decided again if other constants are given."""
    study = _read_study(options)
    if constants := given(options, ("u0", "u1", "claim_cost")):
        study = with_constants(study, constants)
    _present(study, options)


def replay(options: Options) -> None:
    """Run one trial of a study again, and show it."""
    names = ("study", "scenario", "replicate", "seed", "design")
    result = bp.replay(**given(options, names))
    write_outputs(
        lambda: show(result, options), lambda: write_table(options, "save", result.patients)
    )


def calibrate(options: Options) -> None:
    """Find the decision's constants from a stored study."""
    targets = given(options, ("type_one_error", "true_positive_rate", "family_wise_error"))
    study = _read_study(options)
    if "write" in options:
        trials_of(study).require_one_design()
        check_file_target(options["write"], study.design, TUNED_SETTINGS)
    result = bp.calibrate(study, **targets)
    write_outputs(lambda: _present(result, options), lambda: _write_design(result, options))


def reproduce(options: Options) -> None:
    """Run the paper's scenarios, and show the results beside its table."""
    seed = check_seed(options.get("seed"))
    with _running(options) as running:
        result = bp.reproduce(seed=seed, **running)
    announce_seed(seed, options)
    _present(result, options, seed)


def _present(result: Result, options: Options, seed: int | None = None) -> None:
    """Print a result, and write its page if one was asked for."""
    write_outputs(lambda: _show(result, options), lambda: write_report(result, options, seed))


def _show(result: Result, options: Options) -> None:
    if not isinstance(result, bp.Study):
        show(result, options)
        return
    record = result.to_dict()
    try:
        print_output(
            as_json(record)
            if "json" in options
            else as_text(study_blocks(record, with_cautions=False))
        )
    finally:  # The cautions come last, where a long table cannot push them out of sight.
        for caution in cautions(record):
            print_status(f"warning: {caution}")


def _write_design(result: bp.Calibration | bp.SampleSize, options: Options) -> None:
    """Put a size or constants into the design file that --write names, if it was given."""
    if "write" in options:
        result.write(options["write"])
        print_status(
            f"Wrote {options['write']}{'' if result.met else ', though a target is not met'}."
        )


def _read_study(options: Options) -> bp.Study:
    """Read the stored study, or the one design of its grid that --design selects."""
    study = bp.read_study(options["study"])
    return study.select(options["design"]) if "design" in options else study


@contextmanager
def _running(options: Options) -> Iterator[Options]:
    """Yield the arguments that say how trials are run, and keep any scheduler joined."""
    settings = given(options, ("replicates", "workers"))
    if "scheduler" not in options:
        yield settings
        return
    with connect_to_scheduler(options["scheduler"]) as client:
        count = len(client.nthreads())
        waiting = "" if count else " Waiting for some."
        print_status(f"The scheduler has {count} worker(s).{waiting}")
        yield settings | {"executor": client}


def _parse_grid(settings: list[str]) -> Options:
    """Parse each --grid, such as beta=0.2,0.4, or p0/p1=0.1/0.9,0.3/0.7 for two together."""
    grid: Options = {}
    for setting in settings:
        name, _, listed = setting.partition("=")
        steps = parse_list(listed)
        if not steps or name in grid:
            raise bp.InputError(f"--grid is {setting!r}. Write NAME=A,B once for each setting.")
        if "/" in name:
            grid[name] = [[_parse_value(part) for part in step.split("/")] for step in steps]
        else:
            grid[name] = [_parse_value(step) for step in steps]
    return grid


def _parse_value(text: str) -> object:
    """Parse a number or another value of TOML. Anything else is None or a plain string."""
    try:
        return float(text) if "." in text else tomllib.loads(f"x = {text.lower()}")["x"]
    except (ValueError, RecursionError):
        return None if text.strip().lower() == "none" else text.strip()
