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


class Column(NamedTuple):
    dtype: type
    per: Literal["trial", "pair", "group"] = "trial"
    undefined: float = math.nan  # In a trial whose data allow no fit or no decision.
    since: int = 1  # The first format of a study that has it.


ARM_COLUMNS = ("better_arm", "worse_arm", "equal_better_arm", "equal_worse_arm")
# docs/cluster.md says what each one means.
COLUMNS = {
    "replicate": Column(np.int64),
    "patients": Column(np.int32),
    "events": Column(np.int32),
    "treated": Column(np.int32),
    "duration": Column(float),
    "rhat": Column(float),
    "prob_none": Column(float, undefined=1),
    "prob_overall": Column(float, undefined=0),
    "overall_benefit": Column(float),
    "overall_lower": Column(float),
    "overall_upper": Column(float),
    "overall_true_benefit": Column(float),
    "pair_patients": Column(np.int32, "pair"),
    "pair_events": Column(np.int32, "pair"),
    "pair_treated": Column(np.int32, "pair"),
    "closed": Column(bool, "pair"),
    "contribution": Column(float, "pair", undefined=0),
    "benefit": Column(np.float32, "pair"),
    "lower": Column(np.float32, "pair"),
    "upper": Column(np.float32, "pair"),
    "true_benefit": Column(np.float32, "pair"),
    "logrank_p": Column(np.float32, "pair"),
    "control_error": Column(np.float32, "pair"),
    "treated_error": Column(np.float32, "pair"),
    "naive_error": Column(np.float32, "pair"),
    "separate_error": Column(np.float32, "pair"),
    "adjusted_p": Column(float, "group", since=3),
    "harm_adjusted_p": Column(float, "group", since=3),
    "group_logrank_p": Column(np.float32, "group", since=3),
    "confirmed_at": Column(np.int8, "group", 0, since=4),
    "equal_adjusted_p": Column(float, "group", since=4),
    "stopped": Column(bool, "pair", 0, since=4),
    **dict.fromkeys(("last_look", "overrun"), Column(np.int32, "trial", 0, since=4)),
    **dict.fromkeys(ARM_COLUMNS, Column(np.float32, since=4)),
}
FORMAT = 4


@cache
def row_type(pairs: int, groups: int = 1, format: int = FORMAT) -> RowType:
    shapes = {"trial": (), "pair": (pairs,), "group": (groups,)}
    known = {name: one for name, one in COLUMNS.items() if one.since <= format}
    return np.dtype([(name, one.dtype, shapes[one.per]) for name, one in known.items()], align=True)


def columns_of(records: Records) -> dict[str, Column]:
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
