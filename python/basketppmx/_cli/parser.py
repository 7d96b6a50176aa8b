"""Declare the commands and their options.

This module imports nothing heavy, so that --help answers at once.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from functools import partial
from typing import NoReturn

import basketppmx as bp
from basketppmx._cli.columns import add_reading_options, group, parse_list

# Such a function declares a command by its name, summary and example, and returns its parser.
Declare = Callable[[str, str, str], argparse.ArgumentParser]

# These options read the table of the synthetic trial.
DEMO = {
    "time": "pfs",
    "event": "progressed",
    "arm": "arm",
    "treated": "targeted",
    "mutation": "gene",
    "tumor": "site",
}
_DEMO_OPTIONS = " ".join(f"--{option} {value}" for option, value in DEMO.items())


class _Parser(argparse.ArgumentParser):
    """This parser reports an error in one line, as the commands do."""

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}. See {self.prog} --help.\n")

    def exit(self, status: int = 0, message: str | None = None) -> NoReturn:
        try:
            print(end="", flush=True)  # This writes out any help or version.
        except BrokenPipeError:
            raise
        except OSError as error:
            status = 2
            message = f"error: Cannot write to standard output: {error.strerror}.\n"
        super().exit(status, message)


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of the whole command line.

    It sets `command` to the names of the module of `_cli` and of the function that does the work.
    """
    parser = _Parser(
        prog="basketppmx",
        description="Design a basket trial, run it, and find who benefits.",
        epilog="example: basketppmx demo --report demo.html",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {bp.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def declare(module: str, name: str, summary: str, example: str) -> argparse.ArgumentParser:
        command = commands.add_parser(
            name,
            help=summary,
            description=f"{summary.capitalize()}.",
            epilog=f"example: basketppmx {name} {example}",
            formatter_class=_Formatter,
            argument_default=argparse.SUPPRESS,  # The library's defaults are the only ones.
            allow_abbrev=False,
        )
        command.set_defaults(command=(module, name))
        return command

    modules = {
        "analysis": [_declare_demo, _declare_analyze],
        "studies": [
            _declare_design,
            _declare_size,
            _declare_simulate,
            _declare_summarize,
            _declare_replay,
            _declare_calibrate,
            _declare_reproduce,
        ],
        "live": [_declare_allocate, _declare_look, _declare_verify],
    }
    for module, declarations in modules.items():
        for declare_command in declarations:
            declare_command(partial(declare, module))
    return parser


class _Formatter(argparse.HelpFormatter):
    """This formatter keeps an example on one line, so that it can be copied."""

    def _fill_text(self, text: str, width: int, indent: str) -> str:
        return text if text.startswith("example:") else super()._fill_text(text, width, indent)


def _declare_demo(declare: Declare) -> None:
    demo = declare("demo", "analyze a synthetic trial", "--save trial.csv")
    demo.add_argument("--save", metavar="FILE", help="also write its patients to a new CSV file")
    demo.add_argument("--seed", type=int, help="the sampler's seed (default 1)")
    _add_json_option(demo)
    _add_report_option(demo)


def _declare_analyze(declare: Declare) -> None:
    example = f"trial.csv {_DEMO_OPTIONS}"
    analyze = declare("analyze", "analyze a table of patients", example)
    add = analyze.add_argument
    add("file", help="CSV, Excel, Parquet, SAS, Stata or SPSS, a row per patient")
    add("--csv", metavar="FILE", help="also write the pairs to a new CSV file")
    add("--save-posterior", metavar="FILE", help="for read_posterior, in Python")
    add("--design", metavar="FILE", help="take the model, horizon, constants and groups from it")
    add("--log", metavar="FILE", help="a live trial's log, with its design, chances and looks")
    add_reading_options(analyze)
    _add_claim_options(analyze)
    _add_decision_options(analyze)
    _add_calibration_options(analyze)
    _add_sampler_options(analyze)
    _add_json_option(analyze)
    _add_report_option(analyze)
    _add_naming_options(analyze)


def _add_claim_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("confirmed claims").add_argument
    add("--error-rate", type=float, metavar="RATE", help="one-sided, family-wise (default 0.05)")
    add(
        "--groups",
        type=group,
        nargs="+",
        action="extend",
        metavar="GROUP",
        help="test only these, each as all, mutation=BRAF, tumor=Lung or mutation=BRAF,tumor=Lung; "
        "a subgroup is variable=sex,level=F; add ,weight=2 to give one a larger share of the error",
    )


def _add_decision_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("decision").add_argument
    add("--horizon", type=float, help="when to measure benefit (default: third quartile of times)")
    add(
        "--beta",
        type=float,
        help="the smallest meaningful benefit (default 0.4; for a measure, 0.3 deviations)",
    )
    add("--u0", type=float, help="reward for rightly reporting no benefit (default 1.3)")
    add("--u1", type=float, help="reward for a true benefit for all (default 20; with one arm, 0)")
    add("--alpha", type=float, help="preference for large pairs, 0 to 1 (default 0.125)")
    add("--min-size", type=int, metavar="N", help="patients that a pair needs (default 5)")
    add("--claim-cost", type=float, metavar="COST", help="charged for each claim (default 0)")


def _add_calibration_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("calibration").add_argument
    add(
        "--type-one-error",
        type=float,
        metavar="RATE",
        help="set u0 by permuting arms within pairs, which assumes fixed randomization; "
        "with one arm, by drawing outcomes at the reference",
    )
    add("--permutations", type=int, metavar="N", help="default 199")
    add("--calibrated", action="store_true", help="u0 and u1 were calibrated for this design")


def _add_sampler_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("sampler").add_argument
    add("--model", help="ppmx-structured (the default), ppmx-effects, or ppmx, the paper's")
    add("--prior", type=parse_list, metavar="NAME=VALUE,...", help="such as mass=2,dirichlet=0.1")
    add(
        "--effect-prior",
        type=parse_list,
        metavar="NAME=VALUE,...",
        help="such as by_mutation=0.6,by_tumor=0",
    )
    add(
        "--pseudo-patients",
        metavar="FILE",
        help="earlier patients, with the same columns, who inform the model alone",
    )
    add("--seed", type=int, help="default: draw one and print it")
    add("--chains", type=int, metavar="N", help="default 4")
    add("--warmup", type=int, metavar="N", help="sweeps to discard at first (default 500)")
    add("--draws", type=int, metavar="N", help="a fixed length (default: go on until converged)")
    add("--max-sweeps", type=int, metavar="N", help="the longest that a chain may grow")
    add("--threads", type=int, metavar="N", help="default: all available cores")


def _declare_design(declare: Declare) -> None:
    design = declare("design", "write a design file to start from", "--out design.toml")
    design.add_argument(
        "name", nargs="?", default="impact2", help="impact2 (the paper's), realistic or single-arm"
    )
    design.add_argument("--out", metavar="FILE", help="a new file (default: print it)")


def _declare_size(declare: Declare) -> None:
    size = declare("size", "find the fewest patients for a power", "design.toml --power 0.9")
    _add_design_options(size)
    add = size.add_argument
    add("--power", type=float, help="to confirm a group in which all benefit (default 0.8)")
    add("--group", type=group, help="for this one, as all, mutation=BRAF or mutation=A,tumor=B")
    add("--limit", type=int, metavar="N", help="the largest size to try (default 10000)")
    _add_write_option(size, "size")
    _add_running_options(size, "fresh trials that check the answer (default 2000)")
    _add_naming_options(size)


def _declare_simulate(declare: Declare) -> None:
    simulate = declare(
        "simulate", "simulate trials of a design", "design.toml --out study --seed 1"
    )
    _add_design_options(simulate)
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
    _add_naming_options(simulate)


def _declare_summarize(declare: Declare) -> None:
    summarize = declare("summarize", "print a stored study, finished or not", "study")
    _add_study_options(summarize)
    _add_report_option(summarize)
    _add_naming_options(summarize)
    for name in ("u0", "u1", "claim-cost"):
        summarize.add_argument(f"--{name}", type=float, help="decide each trial again with this")


def _declare_replay(declare: Declare) -> None:
    replay = declare(
        "replay", "run one trial of a study again", "study --scenario 3 --replicate 17"
    )
    _add_study_options(replay, ", or a design file with --seed")
    replay.add_argument("--scenario", required=True, metavar="NAME")
    replay.add_argument("--replicate", required=True, type=int, metavar="N", help="from 0")
    replay.add_argument("--seed", type=int, help="the study's seed, if a design file is given")
    replay.add_argument("--save", metavar="FILE", help="also write its patients to a new CSV file")


def _declare_calibrate(declare: Declare) -> None:
    calibrate = declare("calibrate", "find u0 and u1 from a study", "study --type-one-error 0.05")
    _add_study_options(calibrate)
    _add_report_option(calibrate)
    _add_write_option(calibrate, "constants")
    calibrate.add_argument("--type-one-error", type=float, metavar="RATE", help="default 0.05")
    calibrate.add_argument("--true-positive-rate", type=float, metavar="RATE", help="default 0.9")
    calibrate.add_argument(
        "--family-wise-error",
        type=float,
        metavar="RATE",
        help="also hold the chance of any false statement, in every scenario",
    )


def _declare_reproduce(declare: Declare) -> None:
    reproduce = declare("reproduce", "run the paper's scenarios, beside its table", "--seed 1")
    _add_running_options(reproduce)


def _add_design_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("design", help="a design file, impact2, realistic or single-arm")
    add("--scenarios", type=parse_list, metavar="A,B", help="default: all in the file")


def _add_study_options(parser: argparse.ArgumentParser, alternative: str = "") -> None:
    parser.add_argument("study", help=f"a folder that simulate --out wrote{alternative}")
    parser.add_argument("--design", metavar="N", help="one design of a grid, by number or label")
    _add_json_option(parser)


def _add_write_option(parser: argparse.ArgumentParser, what: str) -> None:
    parser.add_argument(
        "--write", metavar="FILE", help=f"put the {what} into the design's file, or a new one"
    )


def _add_running_options(
    parser: argparse.ArgumentParser, replicates_help: str = "trials of each scenario (default 500)"
) -> None:
    add = parser.add_argument
    add("--replicates", type=int, metavar="N", help=replicates_help)
    add("--seed", type=int, help="default: draw one and print it")
    add("--workers", type=int, metavar="N", help="processes (default: all available cores)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler, or scheduler file")
    _add_report_option(parser)
    _add_json_option(parser)


def _declare_allocate(declare: Declare) -> None:
    example = (
        "design.toml --data trial.csv --new new.csv --log trial.log --time pfs --event progressed "
        "--arm arm --treated targeted --control standard --mutation gene --tumor site"
    )
    allocate = declare("allocate", "allocate new patients in a live trial", example)
    allocate.description = (
        "Allocate new patients by a design, and log each. This is research software, and not a "
        "validated randomization system."
    )
    add = allocate.add_argument
    add("design", help="a design file")
    add("--new", required=True, metavar="FILE", help="the new patients, in order of arrival")
    add("--data", metavar="FILE", help="the patients so far; needed after the run-in")
    add("--seed", type=int, help="the seed of a new log (default: draw one and print it)")
    add("--refit", action="store_true", help="fit again in mid-cohort")
    add("--max-sweeps", type=int, metavar="N", help="the longest that a chain may grow")
    add("--new-sheet", metavar="NAME", help="the sheet of the new patients")
    _add_live_options(allocate)


def _declare_look(declare: Declare) -> None:
    example = "design.toml --data trial.csv --log trial.log " + _DEMO_OPTIONS
    look = declare("look", "take a live trial's look for efficacy, and show all so far", example)
    look.add_argument("design", help="a design file")
    look.add_argument("--data", required=True, metavar="FILE", help="the patients so far")
    _add_live_options(look)


def _add_live_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--log", required=True, metavar="FILE", help="the allocation log; the first call starts it")
    add("--amend", action="store_true", help="accept and log a change of design or columns")
    add("--elapsed", type=float, metavar="TIME", help="time since the start, if looks go by time")
    add("--csv", metavar="FILE", help="also write the result to a new CSV file")
    _add_json_option(parser)
    add_reading_options(parser)


def _declare_verify(declare: Declare) -> None:
    example = "trial.log design.toml --data march.csv june.csv"
    verify = declare("verify", "check an allocation log by recomputing it", example)
    add = verify.add_argument
    add("log", help="the allocation log")
    add("design", help="the design file, as last amended")
    add(
        "--data",
        nargs="+",
        action="extend",
        metavar="FILE",
        help="those that it used, or the final",
    )
    add("--csv", metavar="FILE", help="also write its allocations to a new CSV file")
    _add_json_option(verify)
    add_reading_options(verify)


def _add_json_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON in place of the table")


def _add_report_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--report", metavar="FILE", help="also write a self-contained HTML page")


def _add_naming_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--endpoint-name", metavar="TEXT", help="for the page, such as 'Overall survival'")
    add("--time-unit", metavar="TEXT", help="for the page, such as months; it converts nothing")
