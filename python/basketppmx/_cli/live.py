"""The commands that run a trial: allocate and verify."""

from __future__ import annotations

import json
from collections.abc import Hashable, Mapping
from typing import Any

import basketppmx as bp
from basketppmx._cli.console import Options, given, reading_of, show, tell, write_new
from basketppmx._output.document import Table, as_text, number
from basketppmx._output.spreadsheet import as_csv
from basketppmx._output.strict_json import plain


def allocate(options: Options) -> None:
    settings = given(options, ("seed", "refit", "amend", "max_sweeps", "new_sheet"))
    settings |= reading_of(options) | {"log": options["log"], "tell": tell}
    result = bp.enroll(options["design"], options.get("data"), options["new"], **settings)
    rows = result.astype(object).where(result.notna(), None).to_dict("records")
    if "json" in options:
        print(json.dumps({"allocations": plain(rows)}, indent=2, allow_nan=False))
    else:
        heading = ["Patient", "Arm", "Status", "Number", "Cohort", "Superiority", "Probability"]
        print(as_text([Table([[heading, *map(_cells, rows)]], left=3)]))
    if "csv" in options:
        write_new(options["csv"], as_csv(result))


def _cells(row: Mapping[Hashable, Any]) -> list[str]:
    labels = ("-" if row[key] is None else str(row[key]) for key in ("patient", "arm", "status"))
    digits = {"number": 0, "cohort": 0, "superiority": 3, "probability": 3}
    return [*labels, *(number(row[key], digits[key]) for key in digits)]


def verify(options: Options) -> int:
    audit = bp.verify_log(**given(options, ("log", "design", "data")))
    show(audit, options)
    if "csv" in options:
        write_new(options["csv"], as_csv(audit.allocations))
    return 0 if audit else 1
