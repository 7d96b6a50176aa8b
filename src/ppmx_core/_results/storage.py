"""Draws as plain arrays. Those that come back are checked, since compiled code will trust them."""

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
    """Patients are in the caller's order, so the arrays do not depend on the order of a sweep."""
    none = np.empty(0)
    return {
        "labels": np.stack([trace.labels for trace in traces]),
        "parameters": np.concatenate([trace.clusters[:, 1:] for trace in traces]),
        "coefficients": np.stack([trace.coefficients for trace in traces]),
        "last_labels": np.stack([state.labels[sampler.position] for state in states]),
        "last_y": np.stack([state.y[sampler.position] for state in states]),
        "last_stream": np.stack([state.stream for state in states]),
        "last_parameters": np.concatenate([np.asarray(state.parameters) for state in states]),
        "last_coefficients": np.stack(
            [none if state.coefficients is None else state.coefficients for state in states]
        ),
    }


def from_arrays(sampler: Sampler, width: int, arrays: Arrays) -> tuple[list[Trace], list[State]]:
    """`width` is the number of coefficients."""

    def take(name: str, kinds: str, *shape: int | None) -> NDArray[Any]:
        found = np.asarray(arrays.get(name))
        fits = found.ndim == len(shape) and all(
            size == wanted or (wanted is None and size > 0)
            for size, wanted in zip(found.shape, shape, strict=True)
        )
        _require(name, fits and found.dtype.kind in kinds and bool(np.isfinite(found).all()))
        return np.array(found, float if kinds == "f" else found.dtype.newbyteorder("="), order="C")

    def clusters(name: str, labels: Integers) -> list[NDArray[Any]]:
        """For each row of labels: the size, mean and variance of each cluster."""
        _require(f"{name}labels", labels.min() >= 0 and labels.max() < n)
        sizes = [np.bincount(row.astype(np.intp)) for row in labels]
        _require(f"{name}labels", all(one.all() for one in sizes))
        ends = np.cumsum([len(one) for one in sizes])
        parameters = take(f"{name}parameters", "f", int(ends[-1]), 2)
        _require(f"{name}parameters", parameters[:, 1].min() > 0)
        return np.split(np.column_stack([np.concatenate(sizes), parameters]), ends[:-1])

    n, order = len(sampler.order), sampler.order
    labels = take("labels", "iu", None, None, n)
    chains, draws = labels.shape[:2]
    drawn = clusters("", labels.reshape(-1, n))
    coefficients = take("coefficients", "f", chains, draws, width)
    last_labels, last_y = take("last_labels", "iu", chains, n), take("last_y", "f", chains, n)
    last, last_coefficients = (
        clusters("last_", last_labels),
        take("last_coefficients", "f", chains, width),
    )
    streams = take("last_stream", "u", chains, 4).astype(np.uint64)
    traces, states = [], []
    for k in range(chains):
        own = drawn[k * draws : (k + 1) * draws]
        counts = np.array([len(one) for one in own], np.int32)
        traces.append(Trace(labels[k], counts, np.concatenate(own), coefficients[k]))
        rest = last[k][:, 1:], last_coefficients[k] if width else None
        states.append(
            State(last_labels[k, order].astype(np.int32), last_y[k, order], streams[k], *rest)
        )
    return traces, states


def _require(name: str, valid: object) -> None:
    if not valid:
        raise InputError(
            f"The array {name!r} does not fit this model. Give what to_arrays gave for it."
        )
