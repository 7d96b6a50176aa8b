"""Look up an endpoint by its name, and check the reference values that a user gives for it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from basketppmx._arrays import Floats
from basketppmx._checks import check_names, is_within
from basketppmx._labels import as_key, as_label, listing
from basketppmx._stats.endpoints.endpoint import Endpoint
from basketppmx._stats.endpoints.measure import Measure
from basketppmx._stats.endpoints.response import Response
from basketppmx._stats.endpoints.survival import Survival
from ppmx_core import InputError

ENDPOINTS: dict[str, type[Endpoint]] = {kind.name: kind for kind in (Survival, Response, Measure)}
SURVIVAL = Survival()

References = float | Mapping[str, float]  # One for all, or by tumor type.


@cache
def endpoint_of(name: str, better: str | None) -> Endpoint:
    """Return the endpoint of this name. A higher outcome is better unless `better` is "lower"."""
    check_names("endpoint", [name], list(ENDPOINTS))
    if better != "lower":
        return ENDPOINTS[name](sign=1)
    endpoint = ENDPOINTS[name](sign=-1)
    endpoint.check_setting("better")
    return endpoint


def check_reference(endpoint: Endpoint, given: object) -> References:
    """Return a user's reference as one number or a dict by tumor type, if it suits the endpoint."""

    def checked(name: str, value: object) -> float:
        low, high, wanted = endpoint.references
        if is_within(value, low, high) and value not in (low, high):
            return float(value)  # type: ignore[arg-type]
        raise InputError(f"{name} is {value!r}. Give {wanted}.")

    if not isinstance(given, Mapping):
        return checked("reference", given)
    if not given or len(set(map(as_key, given))) < len(given):
        raise InputError(f"reference is {given!r}. Name each tumor type once.")
    return {
        as_label(tumor): checked(f"The reference of {tumor!r}", value)
        for tumor, value in given.items()
    }


def by_tumor(reference: References, tumors: Sequence[str], key: str = "reference") -> Floats:
    """Return the value for each of these tumor types. A dict may name further types."""
    if not isinstance(reference, Mapping):
        return np.full(len(tumors), reference)
    known = {as_key(name): value for name, value in reference.items()}
    if lacking := [repr(name) for name in tumors if as_key(name) not in known]:
        raise InputError(
            f"{key} has no value for {listing(lacking)}. It names "
            f"{listing(map(repr, reference))}. Give one for each tumor type, or one number for all."
        )
    return np.array([known[as_key(name)] for name in tumors])
