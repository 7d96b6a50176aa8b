"""What a study keeps of each trial: a table with a row for each replicate of one scenario."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Records = dict[str, NDArray[Any]]


class Column(NamedTuple):
    dtype: type
    by_pair: bool = False
    undefined: float = math.nan  # In a trial whose data allow no fit or no decision.


# docs/studies.md says what each one means. A stored study has them all.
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


def stack(rows: Sequence[Mapping[str, Any]], pairs: int) -> Records:
    records: Records = {}
    for name, column in COLUMNS.items():
        records[name] = np.empty((len(rows), pairs) if column.by_pair else len(rows), column.dtype)
        with np.errstate(over="ignore"):
            for place, row in enumerate(rows):
                records[name][place] = row.get(name, column.undefined)
    return records


def merge(parts: Sequence[Records], pairs: int) -> Records:
    """All parts in the order of their replicates, with none counted twice."""
    parts = [stack([], pairs), *parts]
    first = np.unique(np.concatenate([part["replicate"] for part in parts]), return_index=True)[1]
    return {name: np.concatenate([part[name] for part in parts])[first] for name in COLUMNS}


def where(records: Records, rows: NDArray[np.bool_]) -> Records:
    return {name: values[rows] for name, values in records.items()}
