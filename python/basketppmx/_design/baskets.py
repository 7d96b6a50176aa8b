"""A design's mutation-tumor pairs, and how its patients are shared among them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

import numpy as np

from basketppmx._arrays import Floats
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
    """

    def __init__(
        self,
        mutations: tuple[str, ...],
        tumors: tuple[str, ...],
        excluded: tuple[tuple[str, str], ...],
        sizes: ByPair | None,
        prevalence: ByPair | None,
        max_size: int | None,
    ) -> None:
        _check_labels(mutations, tumors)
        if (sizes is None) == (prevalence is None):
            raise InputError("Give either sizes, for fixed pair sizes, or prevalence.")
        check_names("mutation", [pair[0] for pair in excluded], mutations, "excluded")
        check_names("tumor", [pair[1] for pair in excluded], tumors, "excluded")
        key, left_out = "prevalence" if sizes is None else "sizes", set(excluded)
        self._mutations, self._tumors = mutations, tumors
        self.pairs = [(mutation, tumor) for mutation in mutations for tumor in tumors]
        self.allowed = np.reshape([pair not in left_out for pair in self.pairs], (-1, len(tumors)))
        self.weights = self.by_pair(key, sizes or prevalence or {}) * self.allowed
        self.size = _trial_size(key, self.weights[self.weights > 0], max_size)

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

    def expected(self, weights: Floats) -> Floats:
        """The patients that go with some of the `weights`, if no pair closes."""
        return np.asarray(np.round(weights / self.weights.sum() * self.size, 6))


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
