"""A study keeps a record of each trial, in a table with a row for each replicate."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Records = NDArray[np.void]  # Its dtype comes from `row_type`.
RowType = np.dtype[np.void]


class RecordField(NamedTuple):
    """A field says how one column of the records is stored."""

    dtype: type
    per: Literal["trial", "pair", "group"] = "trial"
    undefined: float = math.nan  # The value in a trial whose data allow no fit or no decision.
    since: int = 1  # The first format of a study that has this field.


# docs/cluster.md says what each column means. Their names and order are part of the stored format.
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
    "confirmed_at": RecordField(np.int8, "group", undefined=0, since=4),
    "equal_adjusted_p": RecordField(float, "group", since=4),
    "stopped": RecordField(bool, "pair", undefined=0, since=4),
    "last_look": RecordField(np.int32, undefined=0, since=4),
    "overrun": RecordField(np.int32, undefined=0, since=4),
    "better_arm": RecordField(np.float32, since=4),
    "worse_arm": RecordField(np.float32, since=4),
    "equal_better_arm": RecordField(np.float32, since=4),
    "equal_worse_arm": RecordField(np.float32, since=4),
}
FORMAT = 4


@cache
def row_type(pairs: int, groups: int = 1, format: int = FORMAT) -> RowType:
    """Return the dtype of a record with this many pairs and groups, in a given format."""
    shapes = {"trial": (), "pair": (pairs,), "group": (groups,)}
    fields = {name: field for name, field in COLUMNS.items() if field.since <= format}
    return np.dtype(
        [(name, field.dtype, shapes[field.per]) for name, field in fields.items()], align=True
    )


def columns_of(records: Records) -> dict[str, RecordField]:
    """Return the fields that these records have, by name."""
    return {name: COLUMNS[name] for name in records.dtype.names or ()}


def stack(rows: Sequence[Mapping[str, Any]], dtype: RowType) -> Records:
    """Return rows as an array of records. A column that a row lacks gets its undefined value."""
    records = np.zeros(len(rows), dtype)
    with np.errstate(over="ignore"):
        for name, column in columns_of(records).items():
            values = records[name]
            for place, row in enumerate(rows):
                values[place] = row.get(name, column.undefined)
    return records


def as_bytes(records: Records) -> Records:
    """Return a view in which each record is one item.

    Without it numpy copies a record field by field, which is many times slower.
    """
    return records.view(f"V{records.dtype.itemsize}")
