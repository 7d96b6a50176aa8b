"""A trial as the plain analyses take it: the rows of its groups, and its covariates as terms."""

from __future__ import annotations

import numpy as np

from basketppmx._analysis.claims.groups import Family, Subgroup, labels_of
from basketppmx._arrays import Floats
from basketppmx._data.dataset import Dataset
from basketppmx._stats.frequentist.rows import Rows

_MOST_LEVELS = 20  # Of one covariate. Rarer ones are pooled.
_FURTHEST = 5.0  # In standard deviations. An outlier counts as if it were this far out.


class GroupRows(Rows):
    """A row for each patient of each group, in order of patients.

    A group's patients are compared within pairs. Where a group leaves the mutation open, a patient
    who has several counts in the pair of the first, and so only once. Each such set of patients is
    a `part`, whose number is the same in every group that has it. A subgroup's are its own.
    """

    def __init__(self, data: Dataset, family: Family) -> None:
        self.data, self.family = data, family
        patient, group = np.nonzero(family.members.T)
        cells = data.cells
        self.part = cells.pair[patient]
        if cells.overlap:
            numbers: dict[str | None, int] = {None: 0}
            named = np.array(
                [numbers.setdefault(labels_of(k)["mutation"], len(numbers)) for k in family.names],
                int,
            )
            own = named[group] * (cells.pair.max() + 1) + cells.tumor[patient]
            self.part = np.where(named[group] > 0, own, self.part)
        if (apart := np.array([isinstance(k, Subgroup) for k in family.names], bool)).any():
            self.part = self.part + (apart * np.cumsum(apart))[group] * (self.part.max() + 1)
        strata = group * (self.part.max(initial=0) + 1) + self.part
        super().__init__(data, patient, group, strata, len(family.names))


def prognostic_terms(data: Dataset) -> Floats:
    """As (terms, patients), standardized. A missing value is the mean, with a term of its own."""
    categorical, continuous, counts = data.patients
    columns = [*continuous.T, *np.where(counts < 0, np.nan, counts).T]
    if data.entry is not None:
        columns.append(data.entry)
    for codes in categorical.T[len(data.baseline.mutations) + bool(data.baseline.tumor) :]:
        levels, sizes = np.unique(codes, return_counts=True)
        commonest = levels[np.argsort(-sizes, kind="stable")]
        columns += [codes == level for level in commonest[1 : _MOST_LEVELS + 1]]
    terms = []
    for column in (*columns, *map(np.isnan, columns)):
        known = column[~np.isnan(column)]
        if len(known) and known.min() < known.max():
            terms.append(np.nan_to_num((column - known.mean()) / known.std()))
    return np.array(terms).clip(-_FURTHEST, _FURTHEST)
