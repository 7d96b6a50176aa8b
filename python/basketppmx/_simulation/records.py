"""What a study keeps of each trial: a table with a row for each replicate of one scenario."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Records = NDArray[np.void]  # Of `row_type`.


class Column(NamedTuple):
    dtype: type
    by_pair: bool = False
    undefined: float = math.nan  # In a trial whose data allow no fit or no decision.


# docs/cluster.md says what each one means. A stored study has them all.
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
    "pair_patients": Column(np.int32, True),
    "pair_events": Column(np.int32, True),
    "pair_treated": Column(np.int32, True),
    "closed": Column(bool, True),
    "contribution": Column(float, True, undefined=0),
    "benefit": Column(np.float32, True),
    "lower": Column(np.float32, True),
    "upper": Column(np.float32, True),
    "true_benefit": Column(np.float32, True),
    "logrank_p": Column(np.float32, True),
    "control_error": Column(np.float32, True),
    "treated_error": Column(np.float32, True),
    "naive_error": Column(np.float32, True),
    "separate_error": Column(np.float32, True),
}


@cache
def row_type(pairs: int) -> np.dtype[np.void]:
    fields = [(name, one.dtype, (pairs,) * one.by_pair) for name, one in COLUMNS.items()]
    return np.dtype(fields, align=True)


def stack(rows: Sequence[Mapping[str, Any]], pairs: int) -> Records:
    records = np.zeros(len(rows), row_type(pairs))
    with np.errstate(over="ignore"):
        for name, column in COLUMNS.items():
            values = records[name]
            for place, row in enumerate(rows):
                values[place] = row.get(name, column.undefined)
    return records
