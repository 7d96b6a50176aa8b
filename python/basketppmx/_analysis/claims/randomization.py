"""How a trial's arms could have fallen otherwise, and each group's statistic if they had."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from basketppmx._analysis.claims.members import GroupRows
from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._data.dataset import Dataset, renumbered
from basketppmx._stats.frequentist.loops import add_sums

Kind = Literal["assumed", "periods", "fixed", "adaptive"]

_SHORTEST_PERIOD = 6  # In patients.
_MOST_AT_ONCE = 2**14  # Draws times groups, so that they stay in the processor's cache.
_FEWEST_AT_ONCE = 64  # Draws.


class RandomizationScheme(NamedTuple):
    """Arms are permuted within blocks. If they were adaptive, each is drawn with its chance."""

    kind: Kind
    blocks: Integers  # Every number from 0 is used.
    chance: Floats  # Each patient's, of the therapy.

    @classmethod
    def of(cls, data: Dataset) -> RandomizationScheme:
        kind: Kind = "assumed"
        blocks, given = data.cells.profile, data.probability
        if given is not None:
            levels = np.unique(given, return_inverse=True)[1]
            if _crossed(blocks, levels).max() > blocks.max():
                return cls("adaptive", blocks, given)
            kind, blocks = "fixed", _crossed(data.cells.pair, levels)
        elif data.entry is not None:
            kind, blocks = "periods", _crossed(blocks, _periods(blocks, data.entry))
        return cls(kind, blocks, (np.bincount(blocks, data.treated) / np.bincount(blocks))[blocks])

    @property
    def varying(self) -> Floats | None:
        """The chances, if they may be tied to prognosis within a pair."""
        return None if self.kind == "assumed" else self.chance

    @property
    def scale(self) -> Floats:
        """What each patient's score is multiplied by.

        Adaptive chances follow earlier arms. This scale gives every draw the same variance whatever
        its chance, so the statistic's variance is fixed beforehand, and does not follow them too.
        """
        spread = np.sqrt(4 * self.chance * (1 - self.chance))
        if self.kind != "adaptive":
            return np.ones(len(spread))
        return np.asarray(np.divide(1, spread, out=np.zeros(len(spread)), where=spread > 0))


class Statistics:
    """Each group's statistic is the sum of its treated patients' scores, standardized.

    Attributes
    ----------
    observed : float array (groups,)
    variance : float array (groups,)
        Of the sum. Where it is 0, the group cannot be tested, and its statistic is always 0.
    """

    def __init__(
        self, data: Dataset, scheme: RandomizationScheme, members: GroupRows, scores: Floats
    ) -> None:
        # The rarer arm is the cheaper to draw. Its sum settles the other's.
        flipped, patient = scheme.chance > 0.5, members.patient
        chance, rarer = np.minimum(scheme.chance, 1 - scheme.chance), data.treated != flipped
        scores = scores * np.where(flipped, -scheme.scale, scheme.scale)[patient]
        blocks, spread = scheme.blocks, (chance * (1 - chance))[patient]
        sizes = np.bincount(blocks)
        if scheme.kind == "adaptive":
            variance, chances = members.total(spread * scores**2), chance
        else:
            n, cell = sizes[blocks[patient]], _crossed(members.group, blocks[patient])
            centered = scores - np.bincount(cell, scores)[cell] / n
            variance = members.total(spread * n / np.maximum(n - 1, 1) * scores * centered)
            chances = None
        self.variance = np.where(variance > 1e-9, variance, 0)
        self._unit = 1 / np.sqrt(np.where(self.variance > 0, variance, np.inf))
        self._mean = members.total(scores * chance[patient])
        self.observed = (members.total(scores * rarer[patient]) - self._mean) * self._unit
        self._layout = _SumPlan.of(blocks, rarer, chances, members, scores)

    def redrawn(self, draws: int, seed: int) -> Iterator[Floats]:
        """Their values in fresh randomizations, as (groups, some of the draws)."""
        state = np.random.SFC64(seed).state["state"]["state"]
        step = max(_MOST_AT_ONCE // len(self._mean), _FEWEST_AT_ONCE)
        for done in range(0, draws, step):
            sums = np.repeat(-self._mean[:, None], min(step, draws - done), axis=1)
            add_sums(state, *self._layout, sums)
            yield sums * self._unit[:, None]


class _SumPlan(NamedTuple):
    """The arguments of `add_sums`. Groups that share a part of a block share its column."""

    sizes: Integers
    picks: Integers
    chances: Floats
    columns: Integers
    scores: Floats
    links: Integers
    groups: Integers

    @classmethod
    def of(
        cls,
        blocks: Integers,
        taken: Flags,
        chances: Floats | None,
        members: GroupRows,
        scores: Floats,
    ) -> _SumPlan:
        sizes, order = np.bincount(blocks), np.argsort(blocks, kind="stable")
        place = np.argsort(order) - (np.cumsum(sizes) - sizes)[blocks]  # In the patient's block.
        column = _crossed(blocks[members.patient], members.part)
        owner = np.empty(column.max() + 1, int)
        owner[column] = blocks[members.patient]
        ends = np.cumsum(sizes[owner])
        values = np.zeros(ends[-1])
        values[(ends - sizes[owner])[column] + place[members.patient]] = scores
        link = _crossed(column, members.group)
        linked, groups = np.empty((2, link.max() + 1), int)
        linked[link], groups[link] = column, members.group
        return cls(
            sizes,
            np.bincount(blocks[taken], minlength=len(sizes)),
            np.empty(0) if chances is None else chances[order],
            np.searchsorted(owner, np.arange(len(sizes) + 1)),
            values,
            np.searchsorted(linked, np.arange(len(owner) + 1)),
            groups,
        )


def _crossed(one: Integers, other: Integers) -> Integers:
    """A number from 0 for each combination that occurs."""
    return renumbered(one * (other.max() + 1) + other)


def _periods(blocks: Integers, entry: Floats) -> Integers:
    """Runs of about sqrt(n) of each block's n patients. Those who enter together stay together."""
    sizes = np.bincount(blocks)
    place = _crossed(blocks, np.unique(entry, return_inverse=True)[1])
    earlier = np.searchsorted(np.sort(place), place) - (np.cumsum(sizes) - sizes)[blocks]
    count = np.maximum(np.minimum(np.sqrt(sizes).astype(int), sizes // _SHORTEST_PERIOD), 1)
    return np.asarray(earlier * count[blocks] // sizes[blocks])
