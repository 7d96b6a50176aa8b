"""What a study keeps of each trial: a table with a row for each replicate of one scenario."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Records = NDArray[np.void]  # Of `row_type`.
RowType = np.dtype[np.void]


class RecordField(NamedTuple):
    dtype: type
    per: Literal["trial", "pair", "group"] = "trial"
    undefined: float = math.nan  # In a trial whose data allow no fit or no decision.
    since: int = 1  # The first format of a study that has it.


ARM_COLUMNS = ("better_arm", "worse_arm", "equal_better_arm", "equal_worse_arm")
# docs/cluster.md says what each one means.
COLUMNS = {
    "replicate": RecordField(np.int64),
    "patients": RecordField(np.int32),
    "events": RecordField(np.int32),
    "treated": RecordField(np.int32),
    "duration": RecordField(float),
    "rhat": RecordField(float),
    "prob_none": RecordField(float, undefined=1),
    "prob_overall": RecordField(float, undefined=0),
    "overall_benefit": RecordField(float),
    "overall_lower": RecordField(float),
    "overall_upper": RecordField(float),
    "overall_true_benefit": RecordField(float),
    "pair_patients": RecordField(np.int32, "pair"),
    "pair_events": RecordField(np.int32, "pair"),
    "pair_treated": RecordField(np.int32, "pair"),
    "closed": RecordField(bool, "pair"),
    "contribution": RecordField(float, "pair", undefined=0),
    "benefit": RecordField(np.float32, "pair"),
    "lower": RecordField(np.float32, "pair"),
    "upper": RecordField(np.float32, "pair"),
    "true_benefit": RecordField(np.float32, "pair"),
    "logrank_p": RecordField(np.float32, "pair"),
    "control_error": RecordField(np.float32, "pair"),
    "treated_error": RecordField(np.float32, "pair"),
    "naive_error": RecordField(np.float32, "pair"),
    "separate_error": RecordField(np.float32, "pair"),
    "adjusted_p": RecordField(float, "group", since=3),
    "harm_adjusted_p": RecordField(float, "group", since=3),
    "group_logrank_p": RecordField(np.float32, "group", since=3),
    "confirmed_at": RecordField(np.int8, "group", 0, since=4),
    "equal_adjusted_p": RecordField(float, "group", since=4),
    "stopped": RecordField(bool, "pair", 0, since=4),
    **dict.fromkeys(("last_look", "overrun"), RecordField(np.int32, "trial", 0, since=4)),
    **dict.fromkeys(ARM_COLUMNS, RecordField(np.float32, since=4)),
}
FORMAT = 4


@cache
def row_type(pairs: int, groups: int = 1, format: int = FORMAT) -> RowType:
    shapes = {"trial": (), "pair": (pairs,), "group": (groups,)}
    known = {name: one for name, one in COLUMNS.items() if one.since <= format}
    return np.dtype([(name, one.dtype, shapes[one.per]) for name, one in known.items()], align=True)


def columns_of(records: Records) -> dict[str, RecordField]:
    return {name: COLUMNS[name] for name in records.dtype.names or ()}


def stack(rows: Sequence[Mapping[str, Any]], kind: RowType) -> Records:
    records = np.zeros(len(rows), kind)
    with np.errstate(over="ignore"):
        for name, column in columns_of(records).items():
            values = records[name]
            for place, row in enumerate(rows):
                values[place] = row.get(name, column.undefined)
    return records


def as_bytes(records: Records) -> Records:
    """A view in which each is one item. numpy copies a record field by field, many times slower."""
    return records.view(f"V{records.dtype.itemsize}")
