"""How the error is shared among groups. Any weights keep it, if they do not follow the arms."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from basketppmx._analysis.claims.groups import Family, Name, Subgroup, twins
from basketppmx._arrays import Floats

# Of all patients, tumor types, mutations, pairs and subgroups. Those that a trial has add up to 1.
_SHARES = np.array([0.1, 0.2, 0.25, 0.45, 0.25])
_STEEPNESS = 1.5
_MOST_FAVOR = 1.5  # A group may also fare well or badly for its prognosis alone.


def weights_of(family: Family, information: Floats, favor: Floats | float) -> Floats:
    """For a benefit and for harm, as (2, groups). A group that cannot be tested has none.

    Groups of the same patients are one test, which has the weight of them all.
    """
    given = family.weights
    sides = default_weights(family.names, information, favor) if given is None else (given, given)
    same, usable = twins(family), [side * (information > 0) for side in sides]
    return np.array([np.bincount(same, one)[same] / (one.sum() or 1) for one in usable])


def default_weights(
    names: Sequence[Name], information: Floats, favor: Floats | float
) -> list[Floats]:
    """Within its kind, a group gets more if it is large, and if it did better than the rest.

    That `favor` is of both arms together. A benefit raises it, and it does not show the arms.
    """
    kind = np.array(list(map(_kind, names)))
    favor = np.clip(favor, 1 / _MOST_FAVOR, _MOST_FAVOR)
    merits = [(np.sqrt(information) * one) ** _STEEPNESS for one in (favor, 1 / favor)]
    return [_SHARES[kind] * one / np.bincount(kind, one).clip(1e-300)[kind] for one in merits]


def _kind(name: Name) -> int:
    """Its place in `_SHARES`."""
    return 4 if isinstance(name, Subgroup) else 2 * (name[0] is not None) + (name[1] is not None)
