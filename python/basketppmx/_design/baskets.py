"""This module shares a design's patients among its pairs of a mutation and a tumor type."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

import numpy as np

from basketppmx._analysis.claims.groups import Group
from basketppmx._arrays import Flags, Floats
from basketppmx._checks import check_names
from basketppmx._labels import as_key
from ppmx_core import InputError

ByPair = Mapping[str, Mapping[str, float]]

MOST_PATIENTS = 1_000_000
_MOST_PAIRS = 10_000
_RAREST = 1e-5  # As a share of all patients. Rarer pairs could keep a trial open for ever.


class Baskets:
    """A design's baskets are its pairs, with the patients that each expects and may have.

    The arguments are a `Design`'s settings of the same names, and are checked against each other.

    Attributes
    ----------
    labels : tuple
        The mutations and the tumor types.
    pairs : list of (mutation, tumor)
        Every pair, excluded or not, in the order of a flattened (mutations, tumors) array.
    allowed : bool array (mutations, tumors)
        False for a pair that is excluded.
    weights : float array (mutations, tumors)
        The sizes or the prevalence, with zero where excluded.
    size : int
        The patients of a trial in which no pair closes.
    caps : float array (mutations, tumors)
        Infinite for a pair that has none.
    shares : float array (mutations, tumors)
        In proportion to the patients who are enrolled: the weights, unless a cap binds.
    """

    def __init__(
        self,
        mutations: tuple[str, ...],
        tumors: tuple[str, ...],
        excluded: tuple[tuple[str, str], ...],
        sizes: ByPair | None,
        prevalence: ByPair | None,
        max_size: int | None,
        cap: int | ByPair | None,
    ) -> None:
        _check_labels(mutations, tumors)
        if (sizes is None) == (prevalence is None):
            raise InputError("Give either sizes, for fixed pair sizes, or prevalence.")
        check_names("mutation", [pair[0] for pair in excluded], mutations, "excluded")
        check_names("tumor", [pair[1] for pair in excluded], tumors, "excluded")
        key = "prevalence" if sizes is None else "sizes"
        table = prevalence if sizes is None else sizes
        left_out = set(excluded)
        self._mutations = mutations
        self._tumors = tumors
        self.labels = (mutations, tumors)
        self.pairs = [(mutation, tumor) for mutation in mutations for tumor in tumors]
        self.allowed = np.reshape([pair not in left_out for pair in self.pairs], (-1, len(tumors)))
        self.weights = self.by_pair(key, table or {}) * self.allowed
        self.size = _trial_size(key, self.weights[self.weights > 0], max_size)
        if isinstance(cap, Mapping):
            self.caps = self.by_pair("cap", cap)
            self.caps[self.caps == 0] = np.inf
        else:
            self.caps = np.full(self.weights.shape, cap or np.inf)
        self._check_caps(key)
        self.shares = self.weights if cap is None else self.under_caps(self.weights)

    def by_pair(self, key: str, table: ByPair) -> Floats:
        """Return the setting `key` as (mutations, tumors), with 0 for a pair that it omits."""
        check_names("mutation", table, self._mutations, key)
        rows = [self.by_tumor(f"{key}.{name}", table.get(name, {})) for name in self._mutations]
        return np.array(rows)

    def by_mutation(self, key: str, table: Mapping[str, float]) -> Floats:
        """Return the setting `key` for each mutation, with 0 for one that it omits."""
        check_names("mutation", table, self._mutations, key)
        return np.array([table.get(name, 0) for name in self._mutations], float)

    def by_tumor(self, key: str, table: Mapping[str, float]) -> Floats:
        """Return the setting `key` for each tumor type, with 0 for one that it omits."""
        check_names("tumor", table, self._tumors, key)
        return np.array([table.get(name, 0) for name in self._tumors], float)

    def expected(self, shares: Floats) -> Floats:
        """Convert parts of `self.shares` to expected numbers of patients, if no pair closes."""
        return np.asarray(np.round(shares / self.shares.sum() * self.size, 6))

    def as_tested(self, group: Group) -> Group:
        """Return a group's name in the tests, where a label that everyone has becomes None."""
        mutation = group[0] if len(self._mutations) > 1 else None
        tumor = group[1] if len(self._tumors) > 1 else None
        return mutation, tumor

    def held_by(self, group: Group) -> Flags:
        """Return which pairs lie in the group and expect patients, as (mutations, tumors)."""
        mutation, tumor = group
        rows = [mutation in (None, label) for label in self._mutations]
        columns = [tumor in (None, label) for label in self._tumors]
        return np.asarray(np.outer(rows, columns) & (self.weights > 0))

    def under_caps(self, weights: Floats) -> Floats:
        """Return each pair's expected patients, where a full pair's excess goes to the others."""
        full = np.zeros(weights.shape, bool)
        shares = weights / weights.sum() * self.size
        while (over := shares > self.caps * (1 + 1e-9)).any():
            full |= over
            per_weight = (self.size - self.caps[full].sum()) / (weights[~full].sum() or 1)
            shares = np.where(full, self.caps, weights * per_weight)
        return np.asarray(shares)

    def _check_caps(self, key: str) -> None:
        """Refuse caps that leave no room for the fixed sizes, or for the whole trial."""
        weights, caps = self.weights, self.caps
        if key == "sizes" and (weights > caps).any():
            place = np.flatnonzero(weights > caps)[0]
            raise InputError(
                f"cap allows {caps.flat[place]:g} patients in {self.pairs[place]}, and sizes gives "
                f"it {weights.flat[place]:g}. Raise the one, or lower the other."
            )
        room = caps[weights > 0].sum()
        if room < self.size:
            raise InputError(
                f"cap allows {room:g} patients in all, and max_size is {self.size}. Raise the one, "
                "or lower the other."
            )


def _check_labels(mutations: tuple[str, ...], tumors: tuple[str, ...]) -> None:
    """Refuse a label that is repeated, and too many pairs."""
    for key, labels in (("mutations", mutations), ("tumors", tumors)):
        for name, uses in Counter(map(as_key, labels)).items():
            if uses > 1:
                raise InputError(f"{key} has {name!r} {uses} times. Name each once.")
    if len(mutations) * len(tumors) > _MOST_PAIRS:
        raise InputError(f"mutations and tumors make over {_MOST_PAIRS:,} pairs. Pool some.")


def _trial_size(key: str, weights: Floats, max_size: int | None) -> int:
    """Return the number of patients in the trial, after checking it against the pairs.

    `weights` are the values of the setting `key` in the pairs that enroll.
    """
    if not weights.size:
        raise InputError(f"{key} leaves no pair with patients. Give one that is not excluded.")
    if key == "prevalence":
        if not weights.min() >= _RAREST * weights.sum():
            raise InputError(
                f"prevalence gives a pair under {_RAREST:g} of the patients. Give it 0 instead."
            )
        if max_size is None:
            raise InputError("max_size is missing. With prevalence, give the number of patients.")
        return max_size
    total = int(weights.sum())
    size = total if max_size is None else max_size
    if size > total:
        raise InputError(
            f"max_size is {size}, but the sizes of the pairs that are not excluded add up to "
            f"{total}. Leave it out, or give prevalence instead."
        )
    if size > MOST_PATIENTS:
        raise InputError(f"sizes add up to {size:,}. Give at most {MOST_PATIENTS:,}.")
    return size
