"""The commands that design a trial: design, simulate, summarize, replay, calibrate, reproduce."""

from __future__ import annotations

import argparse
import secrets
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager

import basketppmx as bp
from basketppmx._cli.console import (
    Declare,
    Options,
    add_json_option,
    given,
    items,
    show,
    tell,
    tell_seed,
    write_new,
)
from basketppmx._design.file import built_in_text
from basketppmx._running.cluster import joined
from basketppmx._spreadsheet import as_csv
from basketppmx._study.store import Store


def declare_commands(declare: Declare) -> None:
    design = declare(_design, "design", "write a design file to start from", "--out design.toml")
    design.add_argument(
        "name", nargs="?", default="impact2", help="impact2 (the paper's) or realistic"
    )
    design.add_argument("--out", metavar="FILE", help="a new file (default: print it)")

    simulate = declare(
        _simulate, "simulate", "simulate trials of a design", "design.toml --out study --seed 1"
    )
    simulate.add_argument("design", help="a design file, impact2 or realistic")
    simulate.add_argument("--scenarios", type=items, metavar="A,B", help="default: all in the file")
    simulate.add_argument("--out", metavar="FOLDER", help="store the study here, or go on with it")
    simulate.add_argument("--shard", metavar="I/N", help="run part I of N, as one of many jobs")
    simulate.add_argument(
        "--grid",
        action="append",
        metavar="NAME=A,B",
        help="vary a setting, as beta=0.2,0.4, or two together, as p0/p1=0.1/0.9,0.3/0.7; "
        "repeat it for every combination",
    )
    _add_running_options(simulate)

    summarize = declare(_summarize, "summarize", "print a stored study, finished or not", "study")
    _add_study_options(summarize)

    replay = declare(
        _replay, "replay", "run one trial of a study again", "study --scenario 3 --replicate 17"
    )
    _add_study_options(replay, ", or a design file with --seed")
    replay.add_argument("--scenario", required=True, metavar="NAME")
    replay.add_argument("--replicate", required=True, type=int, metavar="N", help="from 0")
    replay.add_argument("--seed", type=int, help="of the study, if a design file is given")
    replay.add_argument("--save", metavar="FILE", help="also write its patients to a new CSV file")

    calibrate = declare(
        _calibrate, "calibrate", "find u0 and u1 from a study", "study --type-one-error 0.05"
    )
    _add_study_options(calibrate)
    calibrate.add_argument("--type-one-error", type=float, metavar="RATE", help="default 0.05")
    calibrate.add_argument("--true-positive-rate", type=float, metavar="RATE", help="default 0.9")

    _add_running_options(
        declare(_reproduce, "reproduce", "run the paper's scenarios, beside its table", "--seed 1")
    )


def _add_study_options(parser: argparse.ArgumentParser, other: str = "") -> None:
    parser.add_argument("study", help=f"a folder that simulate --out wrote{other}")
    parser.add_argument("--design", metavar="N", help="one design of a grid, by number or label")
    add_json_option(parser)


def _add_running_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--replicates", type=int, metavar="N", help="trials of each scenario (default 500)")
    add("--seed", type=int, help="default: draw one and print it")
    add("--workers", type=int, metavar="N", help="processes (default: all available cores)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler, or scheduler file")
    add_json_option(parser)


def _design(options: Options) -> None:
    text = built_in_text(options["name"])
    if "out" in options:
        write_new(options["out"], text)
        tell(f"Wrote {options['out']}. Edit it, then run basketppmx simulate on it.")
    else:
        print(text, end="")


def _simulate(options: Options) -> None:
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
    show(study, options)


def _summarize(options: Options) -> None:
    show(_stored(options), options)


def _replay(options: Options) -> None:
    names = ("study", "scenario", "replicate", "seed", "design")
    result = bp.replay(**given(options, names))
    if "save" in options:
        write_new(options["save"], as_csv(result.patients))
    show(result, options)


def _calibrate(options: Options) -> None:
    targets = given(options, ("type_one_error", "true_positive_rate"))
    show(bp.calibrate(_stored(options), **targets), options)


def _reproduce(options: Options) -> None:
    seed = options.get("seed", secrets.randbelow(10**9))
    with _running(options) as running:
        result = bp.reproduce(seed=seed, **running)
    tell_seed(seed, options)
    show(result, options)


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
        except ValueError:
            return None if text.strip().lower() == "none" else text.strip()

    grid: Options = {}
    for setting in settings:
        name, _, listed = setting.partition("=")
        if not items(listed) or name in grid:
            raise bp.InputError(f"--grid is {setting!r}. Write NAME=A,B once for each setting.")
        steps = items(listed)
        grid[name] = [[*map(value, s.split("/"))] if "/" in name else value(s) for s in steps]
    return grid
