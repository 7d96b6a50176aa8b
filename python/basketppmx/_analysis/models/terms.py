"""Covariates and calendar time as regression terms, each with its prior.

A covariate's *shapes* are functions of it: a slope, a bend and steps, or an indicator of each
level. Each is a term on both arms, and times the arm it is a term that modifies the effect. A
patient who lacks the covariate has each shape's mean, and an indicator of lacking it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from basketppmx._analysis.models.effect_prior import EffectPrior
from basketppmx._analysis.models.regression import PredictionContext
from basketppmx._arrays import Flags, Floats
from basketppmx._data.baseline import Encoded
from basketppmx._data.covariates import Categorical, Count, Covariate, SubgroupSplit
from basketppmx._data.dataset import Dataset
from ppmx_core import InputError

_MOST_VALUES = 200_000_000  # Patients times terms.
_MOST_LEVELS = 50  # Of one covariate. Rarer ones have no term.
_FURTHEST = 4.0  # In standard deviations. An outlier counts as if it were this far out.
_LIKELY_COVARIATES = 10  # With more, each is less likely to be prognostic.
_PERIODS = 4  # The trial's own patients are predicted as of the mean of their period of entry.
# Prior deviations of coefficients, in those of the normal score.
_SLOPE, _BEND, _STEP = 0.35, 0.4, 0.6


class Shape(NamedTuple):
    function: Callable[[Floats], Floats | Flags]
    deviation: float
    prognostic: float  # Its chance, relative to a slope's.
    modifying: float  # Its share of the covariate's chance of that.


class Term(NamedTuple):
    covariate: int
    function: Callable[[Floats], Floats | Flags]
    center: float
    modifies: bool


class Terms:
    """Those of one fit. The first `own` of its patients are the trial's, and the rest pseudo.

    Attributes
    ----------
    chances, deviations : list of float
        Of each term's coefficient.
    """

    def __init__(self, sampled: Dataset, own: int, prior: EffectPrior | None) -> None:
        self._sampled, self._share = sampled, float(sampled.treated.mean())
        self.chances: list[float] = []
        self.deviations: list[float] = []
        self._terms: list[Term] = []
        # The terms that only the sampled patients have: exactly, and as they are predicted.
        self._when = self._about_when = np.empty((len(sampled), 0))
        if prior is None:
            return
        self._add_covariates(prior)
        # With one arm a drift can bias no comparison, and rates are those of the whole trial.
        if sampled.entry is not None and sampled.comparison.has_control:
            self._add_calendar(sampled.entry[:own])
        if own < len(sampled):
            pseudo = (np.arange(len(sampled)) >= own)[:, None]
            self._add_known(pseudo, pseudo, [0.5], [1.0])
        if len(self.chances) * len(sampled) > _MOST_VALUES:
            raise InputError(
                f"The covariates make {len(self.chances):,} terms for {len(sampled):,} patients, "
                f"and the limit of their product is {_MOST_VALUES:,}. Give fewer covariates."
            )

    def of_the_sampled(self) -> Floats:
        return self._matrix(self._sampled.patients, self._sampled.treated, False, self._when)

    def of(self, patients: Encoded, treated: Flags, view: PredictionContext) -> Floats:
        when = np.zeros((len(treated), self._when.shape[1]))
        when = when if view.rows is None else self._about_when[view.rows]
        return self._matrix(patients, treated, view.adjusted, when)

    def _matrix(self, patients: Encoded, treated: Flags, adjusted: bool, when: Floats) -> Floats:
        """If `adjusted`, each patient's terms are less those that they would have on control."""
        by_arm, both = (treated, 0) if adjusted else (treated - self._share, 1)
        values = self._sampled.baseline.covariate_values(patients)
        matrix = np.empty((len(self.chances), len(by_arm)))
        for row, (covariate, function, center, modifies) in zip(matrix, self._terms, strict=False):
            known = ~np.isnan(values[covariate]) | (function is np.isnan)
            shape = np.where(known, function(values[covariate]) - center, 0)
            row[:] = shape * (by_arm if modifies else both) + 0.0  # No -0, so that equal is equal.
        matrix[len(self._terms) :] = when.T
        return matrix.T

    def _add_covariates(self, prior: EffectPrior) -> None:
        baseline = self._sampled.baseline
        count, splits = len(baseline.covariates), {one.name: one for one in baseline.subgroups}
        for place, values in enumerate(baseline.covariate_values(self._sampled.patients)):
            covariate, known = baseline.covariates[place], values[~np.isnan(values)]
            split = splits.get(covariate.name)
            prognostic = prior.prognostic * min(1, _LIKELY_COVARIATES / count)
            modifying = prior.subgroup if split else prior.modifying / count
            if not self._sampled.comparison.has_control:
                modifying = 0.0  # With one arm, nothing tells a modifier from a prognostic factor.
            shapes = [
                (shape, float(column.mean()))
                for shape in (_shapes(covariate, known, split) if len(known) else ())
                if np.ptp(column := shape.function(known) * 1.0) > 0
            ]
            if 0 < len(known) < len(values):
                shapes.append((Shape(np.isnan, _STEP, 0.5, 0), 1 - len(known) / len(values)))
            shares = sum(shape.modifying for shape, _ in shapes) or 1
            for shape, center in shapes:
                chances = prognostic * shape.prognostic, modifying * shape.modifying / shares
                for by_arm, chance in enumerate(chances):
                    if chance > 0:
                        self._terms.append(Term(place, shape.function, center, bool(by_arm)))
                        self.chances.append(chance)
                        self.deviations.append(shape.deviation)

    def _add_calendar(self, entry: Floats) -> None:
        """The slope is always in. Left out, a slight drift would bias an adaptive trial."""
        order = np.sort(entry)
        if order[0] == order[-1]:
            return
        rank = (np.searchsorted(order, entry) + np.searchsorted(order, entry, "right")) / 2
        shapes = _numeric_shapes(rank, np.quantile(rank, [0.2, 0.4, 0.6, 0.8]).tolist())
        exact = np.column_stack([shape.function(rank) * 1.0 for shape in shapes])
        exact -= exact.mean(axis=0)
        period, about = (_PERIODS * rank / len(rank)).astype(int), exact.copy()
        for one in np.unique(period):
            about[period == one] = exact[period == one].mean(axis=0)
        padding = [(0, len(self._sampled) - len(entry)), (0, 0)]
        self._add_known(
            np.pad(exact, padding),
            np.pad(about, padding),
            [shape.prognostic for shape in shapes],
            [shape.deviation for shape in shapes],
        )

    def _add_known(
        self, exact: Floats | Flags, about: Floats | Flags, chances: list[float], sds: list[float]
    ) -> None:
        self._when = np.hstack([self._when, exact])
        self._about_when = np.hstack([self._about_when, about])
        self.chances += chances
        self.deviations += sds


def _shapes(covariate: Covariate, known: Floats, split: SubgroupSplit | None) -> Iterator[Shape]:
    levels, sizes = np.unique(known, return_counts=True)
    if isinstance(covariate, Categorical) or len(levels) == 2:
        commonest = levels[np.argsort(-sizes, kind="stable")][:_MOST_LEVELS]
        for level in commonest[len(levels) == 2 :]:
            yield Shape(lambda x, level=level: x == level, _STEP, 1, 1)  # type: ignore[misc]
        return
    named = split.encoded_cuts(covariate) if split else []
    # Each step lies just above a quartile, so that it divides tied values too.
    quartiles = np.nextafter(np.unique(np.quantile(known, [0.25, 0.5, 0.75])), np.inf).tolist()
    yield from _numeric_shapes(known, quartiles, isinstance(covariate, Count))
    yield from (_step(cut, 0.5, 4 / len(named)) for cut in named)


def _numeric_shapes(known: Floats, cuts: Sequence[float], logs: bool = False) -> list[Shape]:
    """A count's slope is on its logarithm."""
    scaled = np.log1p if logs else np.asarray
    middle, spread = np.median(scaled(known)), scaled(known).std() or 1

    def standard(x: Floats) -> Floats:
        return np.asarray(((scaled(x) - middle) / spread).clip(-_FURTHEST, _FURTHEST))

    bend = Shape(lambda x: np.abs(standard(x)), _BEND, 0.2, 0)
    return [Shape(standard, _SLOPE, 1, 2), bend, *(_step(cut, 0.06, 1) for cut in cuts)]


def _step(cut: float, prognostic: float, modifying: float) -> Shape:
    return Shape(lambda x: x >= cut, _STEP, prognostic, modifying)
