"""A fitted model as the package uses it, in an analysis and in a simulated trial alike."""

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

_TAIL = 0.025  # At each end of an interval.
# A quantile from m effective draws leaves about this over m more beyond it. It is fitted to
# autoregressive chains. A normal approximation gives 0.41, but tails mix faster than means.
_EXCESS_TAIL = 0.25


@dataclass(frozen=True, eq=False)
class Benefits:
    """Draws of the benefit in each pair and then overall, with their diagnostics."""

    draws: Floats
    threads: int = 1
    independent: bool = False

    @cached_property
    def mixing(self) -> diagnostics.Mixing:
        return diagnostics.mixing(self.draws, self.threads)

    @cached_property
    def split_rhat(self) -> Floats:
        return (
            np.ones(self.draws.shape[2]) if self.independent else diagnostics.split_rhat(self.draws)
        )

    @property
    def effective_size(self) -> Floats:
        if self.independent:
            return np.full(self.draws.shape[2], float(self.draws.shape[1]))
        return diagnostics.effective_size(self.draws)


class ExactFit(NamedTuple):
    """What stands for a `Fit` in a simulated trial whose posterior needs no chain."""

    data: Dataset
    benefits: Benefits


@dataclass(frozen=True, eq=False)
class Fit:
    regression: Regression
    draws: Draws
    horizon: float | None
    known: Benefits | None = None  # Of these draws, if they have been computed already.

    @property
    def data(self) -> Dataset:
        return self.regression.data

    @cached_property
    def benefits(self) -> Benefits:
        return self.known or Benefits(self.regression.benefits(self.draws, self.horizon))

    def estimates(self, groups: Flags, benefits: Floats) -> dict[str, Floats]:
        """The columns of `Posterior.benefit` that follow from these groups' draws."""
        endpoint, (mean, lower, upper) = self.data.endpoint, summarize(benefits)
        found = {"benefit": mean, "lower": lower, "upper": upper}
        found[endpoint.words.effect[0]] = endpoint.effect(mean)
        if level := endpoint.words.level:
            control, treated = self.regression.levels(self.draws, self.horizon, groups)
            ends = (level, f"{level}_lower", f"{level}_upper")
            found |= zip(ends, summarize(treated), strict=True)
            other = control.reshape(-1, len(groups)).mean(axis=0)
            found[self.data.comparison.level_column(level)] = other
            found["difference"] = found[level] - other
        if not self.data.has_horizon:
            found["prob_benefit"] = (benefits > 0).mean(axis=(0, 1))
        return found

    def spaced(self, count: int) -> Draws:
        """Evenly spaced draws: in each chain from `count` to twice that, or all that there are."""
        return self.draws.select(slice(None, None, max(self.draws.n_clusters.shape[1] // count, 1)))


class Sampling(NamedTuple):
    """What it takes to fit the same trial again, besides the model and the seed."""

    prior: Prior
    lengths: dict[str, int | None] | None  # The arguments of `fit` that set the chains'.
    threads: int | None = None
    progress: bool | None = None
    effect_prior: EffectPrior = EffectPrior()
    pseudo: Dataset | None = None

    def regression(self, model: str, data: Dataset) -> Regression:
        return MODELS[model](data, self.pseudo, self.effect_prior)


class SamplerRun(NamedTuple):
    """The record of which model was sampled, and how its chains ended."""

    model: str
    seed: int
    converged: bool
    sweeps: int


def meaningful_benefit(data: Dataset) -> float:
    """The paper's 0.4, or its like in the unit of a measure, to two digits."""
    return float(f"{0.4 * data.endpoint.unit(data):.2g}")


def summarize(draws: Floats, ess: Floats | None = None) -> list[Floats]:
    """The mean and 95% interval of (chains, draws, ...), flattened. np.quantile is far slower.

    The quantiles of a short chain hold less than 95% of the posterior. Given its effective sizes,
    the ends are the draws that hold that much on average, as far as the outermost allow.
    """
    ordered = np.sort(np.ascontiguousarray(draws.reshape(draws.shape[0] * draws.shape[1], -1).T))
    rows, count = np.arange(len(ordered)), ordered.shape[1]
    lower = np.full(len(rows), _TAIL * (count - 1))
    if ess is not None:
        lower = _TAIL * (count + 1) - 1 - _EXCESS_TAIL * np.maximum(count / ess - 1, 0)
        lower = np.maximum(lower, 0)
    result = [ordered.mean(axis=1)]
    for place in (lower, count - 1 - lower):
        whole = place.astype(int)
        below, above = ordered[rows, whole], ordered[rows, np.minimum(whole + 1, count - 1)]
        result.append(below + (place - whole) * (above - below))
    return result
