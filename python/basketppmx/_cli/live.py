"""The commands that run a trial: allocate, look and verify."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

import basketppmx as bp
from basketppmx._analysis.claims.wording import look_blocks
from basketppmx._cli.console import (
    Options,
    as_json,
    deliver,
    given,
    reading_of,
    say,
    show,
    write_table,
)
from basketppmx._output.document import TextTable, as_text, number
from basketppmx._output.progress import tell
from basketppmx._output.strict_json import plain


def allocate(options: Options) -> int:
    settings = given(options, ("seed", "refit", "amend", "max_sweeps", "new_sheet", "elapsed"))
    settings |= reading_of(options) | {"log": options["log"], "tell": tell}
    result = bp.enroll(options["design"], options.get("data"), options["new"], **settings)
    try:
        deliver(lambda: _show_arms(result, options), lambda: write_table(options, "csv", result))
    except bp.InputError as error:  # An arm that someone may have seen cannot be taken back.
        tell(f"error: {error} The allocations are in the log. Ask again to get the same arms.")
        return 1
    return 0


def _show_arms(result: pd.DataFrame, options: Options) -> None:
    rows = result.astype(object).where(result.notna(), None).to_dict("records")
    if "json" in options:
        say(as_json({"allocations": plain(rows)}))
    else:
        heading = ["Patient", "Arm", "Status", "Number", "Cohort", "Superiority", "Probability"]
        say(as_text([TextTable([[heading, *map(_cells, rows)]], left=3)]))


def _cells(row: Mapping[Hashable, Any]) -> list[str]:
    labels = ("-" if row[key] is None else str(row[key]) for key in ("patient", "arm", "status"))
    digits = {"number": 0, "cohort": 0, "superiority": 3, "probability": 3}
    return [*labels, *(number(row[key], digits[key]) for key in digits)]


def look(options: Options) -> None:
    settings = given(options, ("log", "amend", "elapsed")) | reading_of(options)
    result = bp.take_look(options["design"], options["data"], tell=tell, **settings)
    rows = plain(result.to_dict("records"))
    text = as_json({"looks": rows}) if "json" in options else as_text(look_blocks(rows))
    deliver(lambda: say(text), lambda: write_table(options, "csv", result))


def verify(options: Options) -> int:
    audit = bp.verify_log(**given(options, ("log", "design", "data")), **reading_of(options))
    deliver(lambda: show(audit, options), lambda: write_table(options, "csv", audit.allocations))
    return 0 if audit else 1
