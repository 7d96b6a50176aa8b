"""Turn draws into plain arrays, and back.

The arrays that come back are checked, since compiled code will trust them.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppmx_core._arrays import Integers
from ppmx_core._chain.run import Sampler, Trace
from ppmx_core._chain.starts import State
from ppmx_core._checks import InputError

Arrays = Mapping[str, NDArray[Any]]


def to_arrays(
    sampler: Sampler, traces: list[Trace], states: list[State]
) -> dict[str, NDArray[Any]]:
    """Return the traces and the chains' states as arrays by name.

    Patients are in the caller's order, so the arrays do not depend on the order of a sweep.
    """
    empty = np.empty(0)
    return {
        "labels": np.stack([trace.labels for trace in traces]),
        "parameters": np.concatenate([trace.clusters[:, 1:] for trace in traces]),
        "coefficients": np.stack([trace.coefficients for trace in traces]),
        "last_labels": np.stack([state.labels[sampler.position] for state in states]),
        "last_y": np.stack([state.y[sampler.position] for state in states]),
        "last_stream": np.stack([state.stream for state in states]),
        "last_parameters": np.concatenate([np.asarray(state.parameters) for state in states]),
        "last_coefficients": np.stack(
            [empty if state.coefficients is None else state.coefficients for state in states]
        ),
    }


def from_arrays(
    sampler: Sampler, n_coefficients: int, arrays: Arrays
) -> tuple[list[Trace], list[State]]:
    """Return the traces and states that `to_arrays` stored, if they fit the sampler's model."""
    order = sampler.order
    n = len(order)
    labels = _read_array(arrays, "labels", "iu", (None, None, n))
    chains, draws = labels.shape[:2]
    clusters = _read_clusters(arrays, "", labels.reshape(-1, n))
    coefficients = _read_array(arrays, "coefficients", "f", (chains, draws, n_coefficients))
    last_labels = _read_array(arrays, "last_labels", "iu", (chains, n))
    last_y = _read_array(arrays, "last_y", "f", (chains, n))
    last_clusters = _read_clusters(arrays, "last_", last_labels)
    last_coefficients = _read_array(arrays, "last_coefficients", "f", (chains, n_coefficients))
    streams = _read_array(arrays, "last_stream", "u", (chains, 4)).astype(np.uint64)
    traces, states = [], []
    for chain in range(chains):
        by_draw = clusters[chain * draws : (chain + 1) * draws]
        trace = Trace(
            labels=labels[chain],
            n_clusters=np.array([len(table) for table in by_draw], np.int32),
            clusters=np.concatenate(by_draw),
            coefficients=coefficients[chain],
        )
        state = State(
            labels=last_labels[chain, order].astype(np.int32),
            y=last_y[chain, order],
            stream=streams[chain],
            parameters=last_clusters[chain][:, 1:],
            coefficients=last_coefficients[chain] if n_coefficients else None,
        )
        traces.append(trace)
        states.append(state)
    return traces, states


def _read_array(
    arrays: Arrays, name: str, kinds: str, shape: tuple[int | None, ...]
) -> NDArray[Any]:
    """Return a copy of an array, which must be finite, of this shape and of one of these kinds.

    The kinds are numpy's letters. None in the shape stands for any size but 0.
    """
    array = np.asarray(arrays.get(name))
    fits = array.ndim == len(shape) and all(
        size == wanted or (wanted is None and size > 0)
        for size, wanted in zip(array.shape, shape, strict=True)
    )
    _require(name, fits and array.dtype.kind in kinds and bool(np.isfinite(array).all()))
    return np.array(array, float if kinds == "f" else array.dtype.newbyteorder("="), order="C")


def _read_clusters(arrays: Arrays, prefix: str, labels: Integers) -> list[NDArray[Any]]:
    """Return a table for each row of labels, with each cluster's size, mean and variance."""
    _require(f"{prefix}labels", labels.min() >= 0 and labels.max() < labels.shape[1])
    sizes = [np.bincount(row.astype(np.intp)) for row in labels]
    _require(f"{prefix}labels", all(row.all() for row in sizes))
    ends = np.cumsum([len(row) for row in sizes])
    parameters = _read_array(arrays, f"{prefix}parameters", "f", (int(ends[-1]), 2))
    _require(f"{prefix}parameters", parameters[:, 1].min() > 0)
    return np.split(np.column_stack([np.concatenate(sizes), parameters]), ends[:-1])


def _require(name: str, valid: object) -> None:
    if not valid:
        raise InputError(
            f"The array {name!r} does not fit this model. Give what to_arrays gave for it."
        )
