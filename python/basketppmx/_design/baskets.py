"""A design's mutation-tumor pairs, and how its patients are shared among them."""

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
    """Made from a `Design`'s settings of the same names, which it checks against each other.

    Attributes
    ----------
    pairs : list of (mutation, tumor)
        Every pair, excluded or not, in the order of a flattened (mutations, tumors) array.
    allowed : bool array (mutations, tumors)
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
        key, left_out = "prevalence" if sizes is None else "sizes", set(excluded)
        self.labels = self._mutations, self._tumors = mutations, tumors
        self.pairs = [(mutation, tumor) for mutation in mutations for tumor in tumors]
        self.allowed = np.reshape([pair not in left_out for pair in self.pairs], (-1, len(tumors)))
        self.weights = self.by_pair(key, sizes or prevalence or {}) * self.allowed
        self.size = _trial_size(key, self.weights[self.weights > 0], max_size)
        if isinstance(cap, Mapping):
            self.caps = self.by_pair("cap", cap)
            self.caps[self.caps == 0] = np.inf
        else:
            self.caps = np.full(self.weights.shape, cap or np.inf)
        self._check_caps(key)
        self.shares = self.weights if cap is None else self.under_caps(self.weights)

    def by_pair(self, key: str, table: ByPair) -> Floats:
        """The setting `key` as (mutations, tumors), with zero for those that it leaves out."""
        check_names("mutation", table, self._mutations, key)
        rows = [self.by_tumor(f"{key}.{name}", table.get(name, {})) for name in self._mutations]
        return np.array(rows)

    def by_mutation(self, key: str, table: Mapping[str, float]) -> Floats:
        check_names("mutation", table, self._mutations, key)
        return np.array([table.get(name, 0) for name in self._mutations], float)

    def by_tumor(self, key: str, table: Mapping[str, float]) -> Floats:
        check_names("tumor", table, self._tumors, key)
        return np.array([table.get(name, 0) for name in self._tumors], float)

    def expected(self, shares: Floats) -> Floats:
        """The patients that go with some of the `shares`, if no pair closes."""
        return np.asarray(np.round(shares / self.shares.sum() * self.size, 6))

    def as_tested(self, group: Group) -> Group:
        """A label that everyone has is left out of a group's name."""
        return group[0] if self._mutations[1:] else None, group[1] if self._tumors[1:] else None

    def held_by(self, group: Group) -> Flags:
        """Its pairs that expect patients, as (mutations, tumors)."""
        rows, columns = (
            [one in (None, label) for label in labels]
            for one, labels in zip(group, self.labels, strict=True)
        )
        return np.asarray(np.outer(rows, columns) & (self.weights > 0))

    def under_caps(self, weights: Floats) -> Floats:
        """Expected patients, where what a full pair cannot take goes to the others."""
        full, shares = np.zeros(weights.shape, bool), weights / weights.sum() * self.size
        while (over := shares > self.caps * (1 + 1e-9)).any():
            full |= over
            rest = (self.size - self.caps[full].sum()) / (weights[~full].sum() or 1)
            shares = np.where(full, self.caps, weights * rest)
        return np.asarray(shares)

    def _check_caps(self, key: str) -> None:
        weights, caps = self.weights, self.caps
        for place in np.flatnonzero(weights > caps) if key == "sizes" else ():
            raise InputError(
                f"cap allows {caps.flat[place]:g} patients in {self.pairs[place]}, and sizes gives "
                f"it {weights.flat[place]:g}. Raise the one, or lower the other."
            )
        if (room := caps[weights > 0].sum()) < self.size:
            raise InputError(
                f"cap allows {room:g} patients in all, and max_size is {self.size}. Raise the one, "
                "or lower the other."
            )


def _check_labels(mutations: tuple[str, ...], tumors: tuple[str, ...]) -> None:
    for key, labels in (("mutations", mutations), ("tumors", tumors)):
        for name, uses in Counter(map(as_key, labels)).items():
            if uses > 1:
                raise InputError(f"{key} has {name!r} {uses} times. Name each once.")
    if len(mutations) * len(tumors) > _MOST_PAIRS:
        raise InputError(f"mutations and tumors make over {_MOST_PAIRS:,} pairs. Pool some.")


def _trial_size(key: str, weights: Floats, max_size: int | None) -> int:
    """`weights` are the values of the setting `key` in the pairs that enroll."""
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
