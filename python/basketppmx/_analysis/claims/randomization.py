"""Assign a trial's arms again as the trial did, and recompute each group's statistic."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from basketppmx._analysis.claims.members import GroupRows
from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._data.dataset import Dataset, renumbered
from basketppmx._stats.frequentist.loops import add_sums

SchemeKind = Literal["assumed", "periods", "fixed", "adaptive"]

_SHORTEST_PERIOD = 6  # A block is split into periods of at least about this many patients.
_BATCH_VALUES = 2**14  # A batch of this many draws times groups stays in the processor's cache.
_FEWEST_BATCH_DRAWS = 64


class RandomizationScheme(NamedTuple):
    """A scheme says how to assign the arms again. Its kind follows from the trial's columns.

    A *profile* is the patients with the same tumor type and the same mutations.

    * "assumed": nothing is known, so arms are permuted within profiles.
    * "periods": only the order of entry is known, so they are permuted within runs of a profile.
    * "fixed": the probability was constant within profiles, so they are permuted among a pair's
      patients who had the same one.
    * "adaptive": the probability varied, so each arm is drawn independently with its own.
    """

    kind: SchemeKind
    blocks: Integers  # Each patient's block. Every number from 0 is used.
    chance: Floats  # Each patient's chance of the therapy in a re-randomization.

    @classmethod
    def of(cls, data: Dataset) -> RandomizationScheme:
        """Return the scheme for a trial with two arms."""
        profile = data.strata.profile
        kind: SchemeKind
        if data.probability is not None:
            _, levels = np.unique(data.probability, return_inverse=True)
            varies_within_profile = _crossed(profile, levels).max() > profile.max()
            if varies_within_profile:
                return cls("adaptive", profile, data.probability)
            kind = "fixed"
            blocks = _crossed(data.strata.pair, levels)
        elif data.entry is not None:
            kind = "periods"
            blocks = _crossed(profile, _periods(profile, data.entry))
        else:
            kind = "assumed"
            blocks = profile
        treated_share = np.bincount(blocks, data.treated) / np.bincount(blocks)
        return cls(kind, blocks, treated_share[blocks])

    @property
    def varying_chance(self) -> Floats | None:
        """Return the chances if they may be tied to prognosis within a pair, and otherwise None."""
        return None if self.kind == "assumed" else self.chance

    @property
    def scale(self) -> Floats:
        """Return the factor for each patient's score, which is 1 unless the trial was adaptive.

        Adaptive chances p follow earlier arms and outcomes. A factor of 1 / sqrt(4 p (1 - p)) gives
        every assignment the same variance, so that the statistic's does not follow them too.
        """
        if self.kind != "adaptive":
            return np.ones(len(self.chance))
        spread = np.sqrt(4 * self.chance * (1 - self.chance))
        return np.asarray(np.divide(1, spread, out=np.zeros(len(spread)), where=spread > 0))


class Statistics:
    """Each group's statistic is the sum of its treated patients' scores, standardized.

    The sum's mean and variance are exact, over the re-randomizations of a scheme.

    Attributes
    ----------
    observed : float array (groups,)
        The statistic with the arms that the patients had.
    variance : float array (groups,)
        The sum's variance. Where it is 0, the group cannot be tested, and its statistic is 0.
    """

    def __init__(
        self, data: Dataset, scheme: RandomizationScheme, rows: GroupRows, scores: Floats
    ) -> None:
        patient, blocks = rows.patient, scheme.blocks
        # Each patient's less likely arm is the cheaper to draw. Where that is control, a sum over
        # it with the scores negated differs from the sum over the therapy only by a constant.
        flipped = scheme.chance > 0.5
        chance = np.minimum(scheme.chance, 1 - scheme.chance)
        on_rarer_arm = data.treated != flipped
        scores = scores * np.where(flipped, -scheme.scale, scheme.scale)[patient]

        arm_variance = (chance * (1 - chance))[patient]
        if scheme.kind == "adaptive":
            variance = rows.total(arm_variance * scores**2)
            independent_chances = chance
        else:
            # Permuting a block of n adds p (1 - p) n / (n - 1) times its scores' sum of squares
            # about their mean. A patient who is outside the group has a score of 0.
            n = np.bincount(blocks)[blocks[patient]]
            group_and_block = _crossed(rows.group, blocks[patient])
            centered = scores - np.bincount(group_and_block, scores)[group_and_block] / n
            variance = rows.total(arm_variance * n / np.maximum(n - 1, 1) * scores * centered)
            independent_chances = None
        self.variance = np.where(variance > 1e-9, variance, 0)
        self._inverse_deviation = 1 / np.sqrt(np.where(self.variance > 0, variance, np.inf))
        self._mean = rows.total(scores * chance[patient])
        observed_sum = rows.total(scores * on_rarer_arm[patient])
        self.observed = (observed_sum - self._mean) * self._inverse_deviation
        self._plan = _SumPlan.of(blocks, on_rarer_arm, independent_chances, rows, scores)

    def redrawn(self, draws: int, seed: int) -> Iterator[Floats]:
        """Yield the statistics of `draws` re-randomizations, in batches of (groups, draws)."""
        state = np.random.SFC64(seed).state["state"]["state"]
        batch_size = max(_BATCH_VALUES // len(self._mean), _FEWEST_BATCH_DRAWS)
        for done in range(0, draws, batch_size):
            sums = np.repeat(-self._mean[:, None], min(batch_size, draws - done), axis=1)
            add_sums(state, *self._plan, sums)
            yield sums * self._inverse_deviation[:, None]


class _SumPlan(NamedTuple):
    """A plan has the arguments of `add_sums`, in order.

    A *column* has a score for each patient of one block, which is 0 outside one `GroupRows.part`.
    Groups that share a part share its columns, so each column is summed only once in a draw.
    """

    sizes: Integers  # The number of patients in each block.
    picks: Integers  # How many of each block a permutation takes.
    chances: Floats  # Each patient's chance of being taken, by block. Permutations have none.
    columns: Integers  # Where each block's columns begin, and then where the last ends.
    scores: Floats  # All columns, end to end.
    links: Integers  # Where each column's entries in `groups` begin, and then where the last ends.
    groups: Integers  # The groups that each column counts in.

    @classmethod
    def of(
        cls,
        blocks: Integers,
        taken: Flags,
        chances: Floats | None,
        rows: GroupRows,
        scores: Floats,
    ) -> _SumPlan:
        """Lay out the rows' `scores`. The other arrays have a value for each patient."""
        sizes = np.bincount(blocks)
        by_block = np.argsort(blocks, kind="stable")
        place_in_block = np.argsort(by_block) - (np.cumsum(sizes) - sizes)[blocks]

        block_of_row = blocks[rows.patient]
        column_of_row = _crossed(block_of_row, rows.part)
        n_columns = column_of_row.max() + 1
        block_of_column = np.empty(n_columns, int)
        block_of_column[column_of_row] = block_of_row
        lengths = sizes[block_of_column]
        ends = np.cumsum(lengths)
        column_scores = np.zeros(ends[-1])
        column_scores[(ends - lengths)[column_of_row] + place_in_block[rows.patient]] = scores

        link_of_row = _crossed(column_of_row, rows.group)
        column_of_link, group_of_link = np.empty((2, link_of_row.max() + 1), int)
        column_of_link[link_of_row] = column_of_row
        group_of_link[link_of_row] = rows.group
        return cls(
            sizes=sizes,
            picks=np.bincount(blocks[taken], minlength=len(sizes)),
            chances=np.empty(0) if chances is None else chances[by_block],
            columns=np.searchsorted(block_of_column, np.arange(len(sizes) + 1)),
            scores=column_scores,
            links=np.searchsorted(column_of_link, np.arange(n_columns + 1)),
            groups=group_of_link,
        )


def _crossed(first: Integers, second: Integers) -> Integers:
    """Number the combinations of two codes that occur, from 0, in order of the first code."""
    return renumbered(first * (second.max() + 1) + second)


def _periods(blocks: Integers, entry: Floats) -> Integers:
    """Return each patient's period, where a block of n is cut by entry into runs of about sqrt(n).

    Patients who entered together stay together.
    """
    sizes = np.bincount(blocks)
    _, entry_rank = np.unique(entry, return_inverse=True)
    place = _crossed(blocks, entry_rank)
    earlier_in_block = np.searchsorted(np.sort(place), place) - (np.cumsum(sizes) - sizes)[blocks]
    n_periods = np.maximum(np.minimum(np.sqrt(sizes).astype(int), sizes // _SHORTEST_PERIOD), 1)
    return np.asarray(earlier_in_block * n_periods[blocks] // sizes[blocks])
