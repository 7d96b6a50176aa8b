"""Share the error among groups. Any weights control it, if they do not depend on the arms."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from basketppmx._analysis.claims.groups import Family, GroupName, Subgroup, representatives
from basketppmx._arrays import Floats

# These are the kinds of group, and their shares. Those that a trial has are scaled to add up to 1.
_EVERYONE, _TUMOR, _MUTATION, _PAIR, _SUBGROUP = range(5)
_SHARES = np.array([0.1, 0.2, 0.25, 0.45, 0.25])
_EXPONENT = 1.5
_MOST_FAVOR = 1.5  # Favor is capped, since a group may also fare well or badly by prognosis alone.


def weights_of(family: Family, information: Floats, favor: Floats | float) -> Floats:
    """Return the groups' shares of the error for a benefit and for harm, as (2, groups).

    They are the protocol's if there is one. A group with no information cannot be tested, and gets
    none. Groups with the same patients are one test, so each has the weight of them all.
    """
    if family.weights is None:
        by_direction = default_weights(family.names, information, favor)
    else:
        by_direction = [family.weights, family.weights]
    representative = representatives(family)
    shares = []
    for weights in by_direction:
        usable = weights * (information > 0)
        pooled = np.bincount(representative, usable)[representative]
        shares.append(pooled / (usable.sum() or 1))
    return np.array(shares)


def default_weights(
    names: Sequence[GroupName], information: Floats, favor: Floats | float
) -> list[Floats]:
    """Return the groups' weights for a benefit and for harm, where no protocol gives any.

    Each kind of group has a fixed share, which is divided in proportion to
    (favor * sqrt(information)) ** 1.5. A group's `favor` says how much better than the rest it
    fared on both arms together, and is inverted for harm. A benefit raises it, but it does not
    depend on who had which arm.
    """
    kind = np.array(list(map(_kind, names)))
    favor = np.clip(favor, 1 / _MOST_FAVOR, _MOST_FAVOR)
    weights = []
    for directed_favor in (favor, 1 / favor):
        merit = (np.sqrt(information) * directed_favor) ** _EXPONENT
        total_of_kind = np.bincount(kind, merit).clip(1e-300)[kind]
        weights.append(_SHARES[kind] * merit / total_of_kind)
    return weights


def _kind(name: GroupName) -> int:
    """Return a group's kind, which is its place in `_SHARES`."""
    if isinstance(name, Subgroup):
        return _SUBGROUP
    mutation, tumor = name
    if mutation is None:
        return _EVERYONE if tumor is None else _TUMOR
    return _MUTATION if tumor is None else _PAIR
