"""The commands that run a trial: allocate and verify."""

from __future__ import annotations

import json
from collections.abc import Hashable, Mapping
from typing import Any

import basketppmx as bp
from basketppmx._cli.columns import add_reading_options, reading_of
from basketppmx._cli.console import (
    Declare,
    Options,
    add_json_option,
    check_new,
    given,
    show,
    tell,
    write_new,
)
from basketppmx._spreadsheet import as_csv
from basketppmx._strict_json import plain
from basketppmx._text import align, number, printable


def declare_commands(declare: Declare) -> None:
    example = (
        "design.toml --data trial.csv --new new.csv --log trial.log --time pfs --event progressed "
        "--arm arm --treated targeted --control standard --mutation gene --tumor site"
    )
    allocate = declare(_allocate, "allocate", "allocate new patients in a live trial", example)
    allocate.description = (
        "Allocate new patients by a design, and log each. This is research software, and not a "
        "validated randomization system."
    )
    add = allocate.add_argument
    add("design", help="a design file")
    add("--new", required=True, metavar="FILE", help="the new patients, in order of arrival")
    add("--data", metavar="FILE", help="the patients so far; needed after the run-in")
    add("--log", required=True, metavar="FILE", help="the trial's log; the first call starts it")
    add("--seed", type=int, help="of a new log (default: draw one and print it)")
    add("--refit", action="store_true", help="fit again in mid-cohort")
    add("--amend", action="store_true", help="accept and log a changed design or covariates")
    add("--max-sweeps", type=int, metavar="N", help="the longest that a chain may grow")
    add("--new-sheet", metavar="NAME", help="the sheet of the new patients")
    add("--csv", metavar="FILE", help="also write the result to a new CSV file")
    add_json_option(allocate)
    add_reading_options(allocate)

    example = "trial.log design.toml --data march.csv june.csv"
    verify = declare(_verify, "verify", "check an allocation log by recomputing it", example)
    add = verify.add_argument
    add("log")
    add("design", help="the design file, as last amended")
    add("--data", nargs="+", action="extend", metavar="FILE", help="the data that the log used")
    add("--csv", metavar="FILE", help="also write its allocations to a new CSV file")
    add_json_option(verify)


def _allocate(options: Options) -> None:
    check_new(options.get("csv"))
    settings = given(options, ("seed", "refit", "amend", "max_sweeps", "new_sheet"))
    settings |= reading_of(options) | {"log": options["log"], "tell": tell}
    result = bp.enroll(options["design"], options.get("data"), options["new"], **settings)
    rows = result.astype(object).where(result.notna(), None).to_dict("records")
    if "json" in options:
        print(json.dumps({"allocations": plain(rows)}, indent=2, allow_nan=False))
    else:
        heading = ["Patient", "Arm", "Status", "Number", "Cohort", "Superiority", "Probability"]
        print(align([heading, *map(_cells, rows)], left=3))
    if "csv" in options:
        write_new(options["csv"], as_csv(result))


def _cells(row: Mapping[Hashable, Any]) -> list[str]:
    labels = ("-" if row[key] is None else str(row[key]) for key in ("patient", "arm", "status"))
    digits = {"number": 0, "cohort": 0, "superiority": 3, "probability": 3}
    return [*map(printable, labels), *(number(row[key], digits[key]) for key in digits)]


def _verify(options: Options) -> int:
    check_new(options.get("csv"))
    audit = bp.verify_log(**given(options, ("log", "design", "data")))
    show(audit, options)
    if "csv" in options:
        write_new(options["csv"], as_csv(audit.allocations))
    return 0 if audit else 1
