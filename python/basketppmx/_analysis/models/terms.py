"""Covariates and calendar time enter the default model as regression terms, each with a prior.

A covariate's *shapes* are functions of it: a slope, a bend and steps, or an indicator of each
level. Each shape is a *prognostic* term, which acts on both arms. Multiplied by the centered arm,
it is a *modifying* term, which changes the effect. A patient who lacks the covariate has each
shape's mean, and an indicator of lacking it. A term's coefficient is normal around 0 with some
chance, and is otherwise exactly 0.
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

_MOST_VALUES = 200_000_000  # This limits patients times terms.
_MOST_LEVELS = 50  # A covariate's rarer levels have no term.
_FURTHEST = 4.0  # An outlier counts as if it were this many standard deviations out.
_LIKELY_COVARIATES = 10  # With more covariates, each is less likely to be prognostic.
_PERIODS = 4  # The trial's own patients are predicted as of the mean of their period of entry.

# These are prior standard deviations of coefficients, in standard deviations of the normal score.
_SLOPE_SD = 0.35
_BEND_SD = 0.4
_STEP_SD = 0.6


class TermShape(NamedTuple):
    """A shape is a function of a covariate, with the priors of the two terms that it gives."""

    function: Callable[[Floats], Floats | Flags]
    deviation: float  # The prior standard deviation of a coefficient that is not 0.
    prognostic: float  # The chance of its prognostic term, relative to a slope's.
    modifying: float  # Its relative share of the covariate's chance of modifying the effect.


class Term(NamedTuple):
    """A term is a centered shape of one covariate, which is prognostic or modifies the effect."""

    covariate: int  # Its place in `Baseline.covariates`.
    function: Callable[[Floats], Floats | Flags]
    center: float
    modifies: bool


class Terms:
    """These are the terms of one fit. With no `prior`, there are none.

    The first `trial_size` of the sampled patients are the trial's, and the rest are
    pseudo-patients. The covariates' terms come first. The *row terms* follow: calendar time and
    being a pseudo-patient, which are known only by a patient's row among the sampled.

    Attributes
    ----------
    chances : list of float
        The prior probability that each term's coefficient is not 0.
    deviations : list of float
        Each coefficient's prior standard deviation, if it is not 0.
    """

    def __init__(self, sampled: Dataset, trial_size: int, prior: EffectPrior | None) -> None:
        self._sampled = sampled
        self._treated_share = float(sampled.treated.mean())
        self.chances: list[float] = []
        self.deviations: list[float] = []
        self._covariate_terms: list[Term] = []
        self._row_terms = np.empty((len(sampled), 0))
        self._row_terms_to_predict = self._row_terms
        if prior is None:
            return
        self._add_covariates(prior)
        # With one arm a drift can bias no comparison, and rates are those of the whole trial.
        if sampled.entry is not None and sampled.comparison.has_control:
            self._add_calendar(sampled.entry[:trial_size])
        if trial_size < len(sampled):
            is_pseudo = (np.arange(len(sampled)) >= trial_size)[:, None]
            self._add_row_terms(is_pseudo, is_pseudo, chances=[0.5], deviations=[1.0])
        if len(self.chances) * len(sampled) > _MOST_VALUES:
            raise InputError(
                f"The covariates make {len(self.chances):,} terms for {len(sampled):,} patients, "
                f"and the limit of their product is {_MOST_VALUES:,}. Give fewer covariates."
            )

    def for_sampling(self) -> Floats:
        """Return the sampled patients' terms on the arms that they had, as (patients, terms)."""
        sampled = self._sampled
        return self._matrix(sampled.patients, sampled.treated, self._row_terms, adjusted=False)

    def for_prediction(
        self, patients: Encoded, treated: Flags, context: PredictionContext
    ) -> Floats:
        """Return any patients' terms on these arms, as (patients, terms)."""
        if context.rows is None:  # Calendar time is centered, so 0 is the trial's average.
            row_terms = np.zeros((len(treated), self._row_terms.shape[1]))
        else:
            row_terms = self._row_terms_to_predict[context.rows]
        return self._matrix(patients, treated, row_terms, adjusted=context.adjusted)

    def _matrix(
        self, patients: Encoded, treated: Flags, row_terms: Floats, adjusted: bool
    ) -> Floats:
        """Return the terms as (patients, terms).

        If `adjusted`, the covariates' terms that a patient would have on control are subtracted.
        That removes the prognostic terms, and leaves the modifying ones on the therapy alone.
        """
        modifying_factor = treated if adjusted else treated - self._treated_share
        prognostic_factor = 0 if adjusted else 1
        columns = self._sampled.baseline.covariate_values(patients)
        matrix = np.empty((len(self.chances), len(treated)))
        for row, term in zip(matrix, self._covariate_terms, strict=False):
            values = columns[term.covariate]
            # Only the indicator of a missing value is defined where the value is missing.
            defined = ~np.isnan(values) | (term.function is np.isnan)
            centered = np.where(defined, term.function(values) - term.center, 0)
            factor = modifying_factor if term.modifies else prognostic_factor
            row[:] = centered * factor + 0.0  # With no -0.0, equal rows have equal bytes.
        matrix[len(self._covariate_terms) :] = row_terms.T
        return matrix.T

    def _add_covariates(self, prior: EffectPrior) -> None:
        """Add each shape of each covariate as a prognostic term, and as a modifying one."""
        baseline = self._sampled.baseline
        n_covariates = len(baseline.covariates)
        splits = {split.name: split for split in baseline.subgroups}
        for place, values in enumerate(baseline.covariate_values(self._sampled.patients)):
            covariate = baseline.covariates[place]
            split = splits.get(covariate.name)
            prognostic = prior.prognostic * min(1, _LIKELY_COVARIATES / n_covariates)
            modifying = prior.subgroup if split else prior.modifying / n_covariates
            if not self._sampled.comparison.has_control:
                modifying = 0.0  # With one arm, nothing tells a modifier from a prognostic factor.
            shapes = _shapes_with_means(covariate, values, split)
            total_share = sum(shape.modifying for shape, _ in shapes) or 1
            for shape, mean in shapes:
                for modifies, chance in (
                    (False, prognostic * shape.prognostic),
                    (True, modifying * shape.modifying / total_share),
                ):
                    if chance > 0:
                        self._covariate_terms.append(Term(place, shape.function, mean, modifies))
                        self.chances.append(chance)
                        self.deviations.append(shape.deviation)

    def _add_calendar(self, entry: Floats) -> None:
        """Add prognostic terms for the rank of each patient's entry.

        The slope has a chance of 1. If it could be left out, a drift that is too slight to detect
        would bias an adaptive trial.
        """
        ordered = np.sort(entry)
        if ordered[0] == ordered[-1]:
            return
        rank = (np.searchsorted(ordered, entry) + np.searchsorted(ordered, entry, "right")) / 2
        shapes = _numeric_shapes(rank, np.quantile(rank, [0.2, 0.4, 0.6, 0.8]).tolist())
        terms = np.column_stack([shape.function(rank) * 1.0 for shape in shapes])
        terms -= terms.mean(axis=0)
        periods = (_PERIODS * rank / len(rank)).astype(int)
        period_means = terms.copy()
        for period in np.unique(periods):
            period_means[periods == period] = terms[periods == period].mean(axis=0)
        padding = [(0, len(self._sampled) - len(entry)), (0, 0)]  # Pseudo-patients have zeros.
        self._add_row_terms(
            np.pad(terms, padding),
            np.pad(period_means, padding),
            chances=[shape.prognostic for shape in shapes],
            deviations=[shape.deviation for shape in shapes],
        )

    def _add_row_terms(
        self,
        to_sample: Floats | Flags,
        to_predict: Floats | Flags,
        chances: list[float],
        deviations: list[float],
    ) -> None:
        self._row_terms = np.hstack([self._row_terms, to_sample])
        self._row_terms_to_predict = np.hstack([self._row_terms_to_predict, to_predict])
        self.chances += chances
        self.deviations += deviations


def _shapes_with_means(
    covariate: Covariate, values: Floats, split: SubgroupSplit | None
) -> list[tuple[TermShape, float]]:
    """Return the shapes that vary among these values, each with its mean where it is defined."""
    known = values[~np.isnan(values)]
    if not len(known):
        return []
    shapes = []
    for shape in _shapes(covariate, known, split):
        column = shape.function(known) * 1.0
        if np.ptp(column) > 0:
            shapes.append((shape, float(column.mean())))
    if len(known) < len(values):
        is_missing = TermShape(np.isnan, _STEP_SD, prognostic=0.5, modifying=0)
        shapes.append((is_missing, 1 - len(known) / len(values)))
    return shapes


def _shapes(
    covariate: Covariate, known: Floats, split: SubgroupSplit | None
) -> Iterator[TermShape]:
    """Yield a covariate's shapes, given its known values and any subgroups that it defines."""
    levels, sizes = np.unique(known, return_counts=True)
    if isinstance(covariate, Categorical) or len(levels) == 2:
        commonest_first = levels[np.argsort(-sizes, kind="stable")][:_MOST_LEVELS]
        # With two levels, one indicator says all, so only the rarer has one.
        indicated = commonest_first[1:] if len(levels) == 2 else commonest_first
        yield from map(_indicator, indicated)
        return
    # Each step lies just above a quartile, so that it divides tied values too.
    quartiles = np.nextafter(np.unique(np.quantile(known, [0.25, 0.5, 0.75])), np.inf).tolist()
    yield from _numeric_shapes(known, quartiles, logarithmic=isinstance(covariate, Count))
    subgroup_cuts = split.encoded_cuts(covariate) if split else []
    for cut in subgroup_cuts:
        yield _step(cut, prognostic=0.5, modifying=4 / len(subgroup_cuts))


def _numeric_shapes(
    known: Floats, cuts: Sequence[float], logarithmic: bool = False
) -> list[TermShape]:
    """Return a slope, a bend at the median, and a step at each cut.

    If `logarithmic`, as for a count, the slope and the bend are in log(1 + x).
    """
    transform = np.log1p if logarithmic else np.asarray
    median = np.median(transform(known))
    deviation = transform(known).std() or 1

    def standardize(x: Floats) -> Floats:
        return np.asarray(((transform(x) - median) / deviation).clip(-_FURTHEST, _FURTHEST))

    slope = TermShape(standardize, _SLOPE_SD, prognostic=1, modifying=2)
    bend = TermShape(lambda x: np.abs(standardize(x)), _BEND_SD, prognostic=0.2, modifying=0)
    steps = [_step(cut, prognostic=0.06, modifying=1) for cut in cuts]
    return [slope, bend, *steps]


def _indicator(level: float) -> TermShape:
    return TermShape(lambda x: x == level, _STEP_SD, prognostic=1, modifying=1)


def _step(cut: float, prognostic: float, modifying: float) -> TermShape:
    return TermShape(lambda x: x >= cut, _STEP_SD, prognostic, modifying)
