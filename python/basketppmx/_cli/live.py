"""The commands allocate, look and verify run a live trial."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

import basketppmx as bp
from basketppmx._analysis.claims.wording import look_blocks
from basketppmx._cli.console import (
    Options,
    as_json,
    given,
    print_output,
    read_arguments,
    show,
    write_outputs,
    write_table,
)
from basketppmx._output.document import TextTable, as_text, number
from basketppmx._output.progress import print_status
from basketppmx._output.strict_json import to_json_value


def allocate(options: Options) -> int:
    """Allocate new patients. The status is 1 if their arms were logged but could not be shown."""
    allocations = bp.enroll(
        options["design"],
        options.get("data"),
        options["new"],
        log=options["log"],
        tell=print_status,
        **given(options, ("seed", "refit", "amend", "max_sweeps", "new_sheet", "elapsed")),
        **read_arguments(options),
    )
    try:
        write_outputs(
            lambda: _show_arms(allocations, options),
            lambda: write_table(options, "csv", allocations),
        )
    except bp.InputError as error:  # An arm that someone may have seen cannot be taken back.
        print_status(
            f"error: {error} The allocations are in the log. Ask again to get the same arms."
        )
        return 1
    return 0


def _show_arms(allocations: pd.DataFrame, options: Options) -> None:
    rows = allocations.astype(object).where(allocations.notna(), None).to_dict("records")
    if "json" in options:
        print_output(as_json({"allocations": to_json_value(rows)}))
    else:
        headings = ["Patient", "Arm", "Status", "Number", "Cohort", "Superiority", "Probability"]
        print_output(as_text([TextTable([[headings, *map(_cells, rows)]], left=3)]))


def _cells(row: Mapping[Hashable, Any]) -> list[str]:
    labels = ("-" if row[key] is None else str(row[key]) for key in ("patient", "arm", "status"))
    digits = {"number": 0, "cohort": 0, "superiority": 3, "probability": 3}
    return [*labels, *(number(row[key], digits[key]) for key in digits)]


def look(options: Options) -> None:
    """Take a look for efficacy, and show all the looks so far."""
    settings = given(options, ("log", "amend", "elapsed")) | read_arguments(options)
    looks = bp.take_look(options["design"], options["data"], tell=print_status, **settings)
    rows = to_json_value(looks.to_dict("records"))
    text = as_json({"looks": rows}) if "json" in options else as_text(look_blocks(rows))
    write_outputs(lambda: print_output(text), lambda: write_table(options, "csv", looks))


def verify(options: Options) -> int:
    """Check an allocation log by recomputing it. The status is 1 if it fails the check."""
    audit = bp.verify_log(**given(options, ("log", "design", "data")), **read_arguments(options))
    write_outputs(
        lambda: show(audit, options), lambda: write_table(options, "csv", audit.allocations)
    )
    return 0 if audit else 1
