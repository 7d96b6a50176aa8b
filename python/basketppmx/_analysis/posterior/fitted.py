"""A `Fit` is a fitted model as the package uses it, in an analysis or in a simulated trial."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from basketppmx._analysis.models.effect_prior import EffectPrior
from basketppmx._analysis.models.registry import MODELS
from basketppmx._analysis.models.regression import Regression
from basketppmx._analysis.posterior import diagnostics
from basketppmx._arrays import Flags, Floats
from basketppmx._data.dataset import Dataset
from ppmx_core import Draws, Prior

_TAIL = 0.025  # The probability beyond each end of an interval.
# A quantile from m effective draws leaves about _EXCESS_TAIL / m too much probability beyond it.
# The constant is fitted to autoregressive chains. A normal approximation gives 0.41, but tails mix
# faster than means.
_EXCESS_TAIL = 0.25


@dataclass(frozen=True, eq=False)
class Benefits:
    """These are draws of the benefit in each pair and then overall, with their diagnostics."""

    draws: Floats  # (chains, draws, groups)
    threads: int = 1
    independent: bool = False  # Whether they were drawn directly, with no Markov chain.

    @cached_property
    def mixing(self) -> diagnostics.Mixing:
        """Return each group's rank-normalized R-hat and bulk effective sample size."""
        return diagnostics.mixing(self.draws, self.threads)

    @cached_property
    def split_rhat(self) -> Floats:
        """Return each group's classic split R-hat, which is 1 for independent draws."""
        if self.independent:
            return np.ones(self.draws.shape[2])
        return diagnostics.split_rhat(self.draws)

    @property
    def effective_size(self) -> Floats:
        """Return the effective sample size of each group's mean."""
        if self.independent:
            return np.full(self.draws.shape[2], float(self.draws.shape[1]))
        return diagnostics.effective_size(self.draws)


class ExactFit(NamedTuple):
    """An exact fit stands for a `Fit` in a simulated trial whose posterior needs no chain."""

    data: Dataset
    benefits: Benefits


@dataclass(frozen=True, eq=False)
class Fit:
    """A fit has a regression, its posterior draws, and any horizon for measuring the benefit."""

    regression: Regression
    draws: Draws
    horizon: float | None
    known_benefits: Benefits | None = None  # These draws' benefits, if they are computed already.

    @property
    def data(self) -> Dataset:
        """Return the trial's own patients, without any pseudo-patients."""
        return self.regression.data

    @cached_property
    def benefits(self) -> Benefits:
        """Return the draws of the benefit in each pair and then overall."""
        return self.known_benefits or Benefits(self.regression.benefits(self.draws, self.horizon))

    def estimates(self, groups: Flags, benefits: Floats) -> dict[str, Floats]:
        """Return the model's columns of `Posterior.benefit`, from these groups' benefit draws."""
        endpoint = self.data.endpoint
        mean, lower, upper = summarize(benefits)
        columns = {"benefit": mean, "lower": lower, "upper": upper}
        effect_column, _ = endpoint.words.effect
        columns[effect_column] = endpoint.effect(mean)
        if level := endpoint.words.level:
            control, treated = self.regression.levels(self.draws, self.horizon, groups)
            names = (level, f"{level}_lower", f"{level}_upper")
            columns.update(zip(names, summarize(treated), strict=True))
            control_mean = control.reshape(-1, len(groups)).mean(axis=0)
            columns[self.data.comparison.level_column(level)] = control_mean
            columns["difference"] = columns[level] - control_mean
        if not self.data.has_horizon:
            columns["prob_benefit"] = (benefits > 0).mean(axis=(0, 1))
        return columns

    def spaced(self, count: int) -> Draws:
        """Return from `count` to twice that many evenly spaced draws of each chain, or else all."""
        step = max(self.draws.n_clusters.shape[1] // count, 1)
        return self.draws.select(slice(None, None, step))


class Sampling(NamedTuple):
    """These settings, with the model's name and the seed, are enough to fit a trial again."""

    prior: Prior
    lengths: dict[str, int | None] | None  # The arguments of `fit` that set the chains' length.
    threads: int | None = None
    progress: bool | None = None
    effect_prior: EffectPrior = EffectPrior()
    pseudo: Dataset | None = None

    def regression(self, model: str, data: Dataset) -> Regression:
        """Return the named model of these data, with this prior of effects and pseudo-patients."""
        return MODELS[model](data, self.pseudo, self.effect_prior)


class SamplerRun(NamedTuple):
    """A run records which model was sampled, and how its chains ended."""

    model: str
    seed: int
    converged: bool
    sweeps: int


def meaningful_benefit(data: Dataset) -> float:
    """Return the default beta: the paper's 0.4, or its like in a measure's unit, to two digits."""
    return float(f"{0.4 * data.endpoint.unit(data):.2g}")


def summarize(draws: Floats, ess: Floats | None = None) -> list[Floats]:
    """Return the mean and the ends of the 95% interval of (chains, draws, ...), each flattened.

    The quantiles of a short chain hold less than 95% of the posterior. Given the effective sample
    sizes `ess`, the ends move outward to hold that much on average, as far as the draws reach.
    """
    # One sort serves both ends, and is far quicker than np.quantile.
    count = draws.shape[0] * draws.shape[1]
    ordered = np.sort(np.ascontiguousarray(draws.reshape(count, -1).T))
    rows = np.arange(len(ordered))
    if ess is None:
        lower_place = np.full(len(rows), _TAIL * (count - 1))
    else:
        # On average, the k-th of n independent draws has the probability k / (n + 1) below it.
        lower_place = _TAIL * (count + 1) - 1 - _EXCESS_TAIL * np.maximum(count / ess - 1, 0)
        lower_place = np.maximum(lower_place, 0)
    summary = [ordered.mean(axis=1)]
    for place in (lower_place, count - 1 - lower_place):
        index = place.astype(int)
        below = ordered[rows, index]
        above = ordered[rows, np.minimum(index + 1, count - 1)]
        summary.append(below + (place - index) * (above - below))
    return summary
