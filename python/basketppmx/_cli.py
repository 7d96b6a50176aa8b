"""The command line. Results go to standard output, and all else to standard error."""

from __future__ import annotations

import argparse
import io
import json
import os
import secrets
import sys
import warnings
from collections.abc import Sequence
from dataclasses import fields
from typing import Any, NoReturn

import basketppmx as bp
from basketppmx._data.table import listing, suggestion
from basketppmx._decision import eligible_pairs

_DEMO = {
    "time": "pfs",
    "event": "progressed",
    "arm": "arm",
    "treated": "targeted",
    "mutation": "gene",
    "tumor": "site",
}
_DEMO_OPTIONS = " ".join(f"--{option} {value}" for option, value in _DEMO.items())
_COLUMNS = (*_DEMO, "censored", "event_value", "control", "mutations", "covariates")
_SAMPLING = ("model", "horizon", "chains", "warmup", "draws", "max_sweeps", "threads", "min_size")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}. See {self.prog} --help.\n")


def main(argv: Sequence[str] | None = None) -> int:
    options = vars(_parser().parse_args(argv))
    if isinstance(sys.stdout, io.TextIOWrapper):  # A label may not fit the terminal's encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("always", bp.DataWarning)
        warnings.simplefilter("always", bp.ConvergenceWarning)
        warnings.showwarning = lambda message, *_, **__: _tell(f"warning: {message}")
        try:
            options["command"](options)
            sys.stdout.flush()
        except bp.InputError as error:
            _tell(f"error: {error}")
            return 2
        except KeyboardInterrupt:
            _tell("Interrupted.")
            return 130
        except BrokenPipeError:  # The reader has gone. Keep Python's last flush from failing too.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
    return 0


def _demo(options: dict[str, Any]) -> None:
    patients = bp.example_patients()
    if "save" in options:
        try:
            patients.to_csv(options["save"], index=False, mode="x")
        except OSError as error:
            raise bp.InputError(
                f"Cannot write {options['save']}: {error.strerror or error}. Give a new file name."
            ) from None
    _tell("A synthetic trial. The therapy works in (BRAF, Lung) and (PIK3CA, Breast) alone.")
    _analyze({"seed": 1} | options | _DEMO | {"file": patients})


def _analyze(options: dict[str, Any]) -> None:
    def given(names: Sequence[str]) -> dict[str, Any]:
        return {name: options[name] for name in names if name in options}

    utility = bp.Utility(**given([field.name for field in fields(bp.Utility)]))
    prior = _prior(options.get("prior", []))
    trial = bp.read_trial(options["file"], **given(_COLUMNS))
    eligible_pairs(trial.pairs["n"], utility)
    seed = options.get("seed", secrets.randbelow(10**9))
    posterior = bp.fit(trial, seed=seed, prior=prior, **given(_SAMPLING))
    finding = bp.find_subpopulation(posterior, utility)
    _tell(str(trial))
    if "seed" not in options:
        _tell(f"Drew the seed {seed}. Add --seed {seed} to repeat this run.")
    if options.get("json"):
        print(json.dumps(finding.to_dict(), indent=2, allow_nan=False))
    else:
        _tell("")
        print(finding)


def _prior(settings: list[str]) -> bp.Prior:
    known, values = [field.name for field in fields(bp.Prior)], {}
    for setting in settings:
        name, _, value = setting.partition("=")
        name = name.strip().replace("-", "_")
        if name not in known:
            raise bp.InputError(
                f"The prior has no {name!r}.{suggestion(name, known)} It has {listing(known, 20)}."
            )
        try:
            values[name] = float(value)
        except ValueError:
            raise bp.InputError(f"The prior's {name} is {value!r}. Write {name}=NUMBER.") from None
    return bp.Prior(**values)


def _items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def _covariates(text: str) -> dict[str, str | None]:
    named = (item.rpartition("=") if "=" in item else (item, "", None) for item in _items(text))
    return {name: kind for name, _, kind in named}


def _tell(message: str) -> None:
    print(message, file=sys.stderr)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="basketppmx", description="Find who benefits in a basket trial.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {bp.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, summary: str, example: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name,
            help=summary,
            description=f"{summary.capitalize()}.",
            epilog=f"example: basketppmx {name} {example}",
            argument_default=argparse.SUPPRESS,  # The library's defaults are the only ones.
            allow_abbrev=False,
        )

    demo = command("demo", "analyze a synthetic trial", "--save trial.csv")
    demo.set_defaults(command=_demo)
    demo.add_argument("--save", metavar="FILE", help="also write its patients to a new CSV file")
    demo.add_argument("--seed", type=int, help="of the sampler (default 1)")

    analyze = command("analyze", "analyze a table of patients", f"trial.csv {_DEMO_OPTIONS}")
    analyze.set_defaults(command=_analyze)
    analyze.add_argument("file", help="a CSV file with a header and a row for each patient")
    _add_column_options(analyze)
    _add_model_options(analyze)
    for one in (demo, analyze):
        one.add_argument("--json", action="store_true", help="print JSON in place of the table")
    return parser


def _add_column_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("columns").add_argument
    add("--time", required=True, metavar="COLUMN", help="time to the event or to censoring")
    add("--event", metavar="COLUMN", help="1 for an event, 0 for censoring")
    add("--censored", metavar="COLUMN", help="in place of --event: 1 for censoring, 0 for an event")
    add("--event-value", metavar="VALUE", help="the value that means an event, in another coding")
    add("--arm", required=True, metavar="COLUMN", help="each patient's arm")
    add("--treated", required=True, metavar="VALUE", help="the arm that had the therapy")
    add("--control", metavar="VALUE", help="the arm to compare with, if there are three or more")
    add("--mutation", metavar="COLUMN", help="one mutation for each patient")
    add("--mutations", type=_items, metavar="A,B", help="or a column of 1/0/missing for each")
    add("--tumor", metavar="COLUMN", help="tumor type")
    add(
        "--covariates",
        type=_covariates,
        metavar="A,B=KIND",
        help="further baseline columns; a KIND (categorical, continuous, count) is optional",
    )


def _add_model_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("decision").add_argument
    add("--horizon", type=float, help="when to measure benefit (default: third quartile of times)")
    add("--beta", type=float, help="the smallest meaningful benefit (default 0.4)")
    add("--u0", type=float, help="reward for rightly reporting no benefit (default 1.3)")
    add("--u1", type=float, help="reward for rightly reporting a benefit for all (default 20)")
    add("--alpha", type=float, help="preference for large pairs, 0 to 1 (default 0.125)")
    add("--min-size", type=int, metavar="N", help="patients that a pair needs (default 5)")

    add = parser.add_argument_group("sampler").add_argument
    add("--model", help="the survival model (default ppmx)")
    add("--prior", type=_items, metavar="NAME=VALUE,...", help="such as mass=2,dirichlet=0.1")
    add("--seed", type=int, help="default: draw one and print it")
    add("--chains", type=int, metavar="N", help="default 4")
    add("--warmup", type=int, metavar="N", help="sweeps to discard at first (default 500)")
    add("--draws", type=int, metavar="N", help="a fixed length (default: go on until converged)")
    add("--max-sweeps", type=int, metavar="N", help="the longest that a chain may grow")
    add("--threads", type=int, metavar="N", help="default: all available cores")
