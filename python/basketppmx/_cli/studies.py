"""The commands that design a trial: design, simulate, calibrate and reproduce."""

from __future__ import annotations

import argparse
import secrets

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
from basketppmx._simulation.store import Store

_RUNNING = ("replicates", "workers")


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
    _add_running_options(simulate)

    calibrate = declare(
        _calibrate, "calibrate", "find u0 and u1 from a study", "study --type-one-error 0.05"
    )
    calibrate.add_argument("study", help="a folder that simulate --out wrote")
    calibrate.add_argument("--type-one-error", type=float, metavar="RATE", help="default 0.05")
    calibrate.add_argument("--true-positive-rate", type=float, metavar="RATE", help="default 0.9")
    add_json_option(calibrate)

    _add_running_options(
        declare(_reproduce, "reproduce", "run the paper's scenarios, beside its table", "--seed 1")
    )


def _add_running_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--replicates", type=int, metavar="N", help="trials of each scenario (default 500)")
    add("--seed", type=int, help="default: draw one and print it")
    add("--workers", type=int, metavar="N", help="processes (default: all available cores)")
    add_json_option(parser)


def _design(options: Options) -> None:
    text = built_in_text(options["name"])
    if "out" in options:
        write_new(options["out"], text)
        tell(f"Wrote {options['out']}. Edit it, then run basketppmx simulate on it.")
    else:
        print(text, end="")


def _simulate(options: Options) -> None:
    settings = given(options, ("scenarios", "out", *_RUNNING))
    resumed = "out" in options and Store(options["out"]).exists()
    study = bp.simulate(options["design"], seed=options.get("seed"), **settings)
    if not resumed:
        tell_seed(study.seed, options)
    show(study, options)


def _calibrate(options: Options) -> None:
    targets = given(options, ("type_one_error", "true_positive_rate"))
    show(bp.calibrate(options["study"], **targets), options)


def _reproduce(options: Options) -> None:
    seed = options.get("seed", secrets.randbelow(10**9))
    result = bp.reproduce(seed=seed, **given(options, _RUNNING))
    tell_seed(seed, options)
    show(result, options)
