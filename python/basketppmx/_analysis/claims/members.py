"""The frequentist analyses take a trial as the rows of its groups, and its covariates as terms."""

from __future__ import annotations

import numpy as np

from basketppmx._analysis.claims.groups import Family, Subgroup, labels_of
from basketppmx._arrays import Floats
from basketppmx._data.dataset import Dataset
from basketppmx._stats.frequentist.rows import Rows

_MOST_LEVELS = 20  # A covariate has up to this many indicators. Rarer levels join the commonest.
_FURTHEST = 5.0  # An outlier counts as if it were this many standard deviations out.


class GroupRows(Rows):
    """There is a row for each patient of each group of a family, in order of patients.

    A group's patients are compared within pairs. Where a group leaves the mutation open, a patient
    who has several counts in the pair of the first, and so only once.

    Attributes
    ----------
    data : Dataset
    family : Family
    part : int array (rows,)
        A number for the set of patients with whom each row is compared. Groups that have the same
        set give it the same number, except that each subgroup has numbers of its own.
    """

    def __init__(self, data: Dataset, family: Family) -> None:
        self.data = data
        self.family = family
        patient, group = np.nonzero(family.members.T)
        strata = data.strata
        self.part = strata.pair[patient]
        if strata.overlap:
            # A group of one mutation has all its carriers, so only their tumor types divide it.
            codes: dict[str | None, int] = {None: 0}
            mutations = [labels_of(name)["mutation"] for name in family.names]
            mutation = np.array([codes.setdefault(label, len(codes)) for label in mutations], int)
            by_tumor = mutation[group] * (strata.pair.max() + 1) + strata.tumor[patient]
            self.part = np.where(mutation[group] > 0, by_tumor, self.part)
        is_subgroup = np.array([isinstance(name, Subgroup) for name in family.names], bool)
        if is_subgroup.any():
            subgroup_number = is_subgroup * np.cumsum(is_subgroup)  # Other groups have 0.
            self.part = self.part + subgroup_number[group] * (self.part.max() + 1)
        group_and_part = group * (self.part.max(initial=0) + 1) + self.part
        super().__init__(data, patient, group, group_and_part, len(family.names))


def prognostic_terms(data: Dataset) -> Floats:
    """Return the covariates and the order of entry, standardized, as (terms, patients).

    A categorical covariate has an indicator for each level but its commonest. A missing number is
    replaced by the mean, and has an indicator too. Terms that do not vary are left out.
    """
    categorical, continuous, counts = data.patients
    columns = [*continuous.T, *np.where(counts < 0, np.nan, counts).T]
    if data.entry is not None:
        columns.append(data.entry)
    pair_columns = len(data.baseline.mutations) + bool(data.baseline.tumor)
    for codes in categorical.T[pair_columns:]:
        levels, sizes = np.unique(codes, return_counts=True)
        commonest = levels[np.argsort(-sizes, kind="stable")]
        columns += [codes == level for level in commonest[1 : _MOST_LEVELS + 1]]
    terms = []
    for column in (*columns, *map(np.isnan, columns)):
        known = column[~np.isnan(column)]
        if len(known) and known.min() < known.max():
            terms.append(np.nan_to_num((column - known.mean()) / known.std()))
    return np.array(terms).clip(-_FURTHEST, _FURTHEST)
