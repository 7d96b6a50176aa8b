"""Fit the model in a simulated trial, and decide how long the final chains run."""

from __future__ import annotations

import math

import numpy as np

from basketppmx._analysis.decision.rule import UtilityDraws, Valuation
from basketppmx._analysis.decision.utility import Utility
from basketppmx._analysis.models.exact_rates import exact_benefits
from basketppmx._analysis.models.registry import MODELS, STRUCTURED
from basketppmx._analysis.posterior.diagnostics import monte_carlo_error
from basketppmx._analysis.posterior.fitted import Benefits, ExactFit, Fit
from basketppmx._arrays import Floats, Integers
from basketppmx._data.dataset import Dataset
from basketppmx._design.design import Design

POORLY_MIXED = 1.2  # A fit is poorly mixed if a split R-hat is above this.
_FIRST_SHARE = 0.2  # The share of the design's draws that a final fit starts with.
_FEWEST_DRAWS = 60
_CLEAR_LEAD = 2  # In Monte Carlo standard errors.
_COLD_START = 3  # A fit with no partition to start from has this many times the warm-up.


def short_fit(
    design: Design, data: Dataset, previous: Fit | None, warmup: int, draws: int, seed: int
) -> Fit | ExactFit:
    """Fit the design's model on one thread, or find its posterior exactly where that is possible.

    The chains start from the last partitions of the `previous` fit, if there is one.
    """
    if design.model == STRUCTURED:
        exact = exact_benefits(data, design.effect_prior, design.draws, seed)
        if exact is not None:
            return ExactFit(data, Benefits(exact, independent=True))
    regression = MODELS[design.model](data, None, design.effect_prior)
    result = regression.sample(
        design.prior,
        chains=design.chains,
        warmup=warmup if previous else _COLD_START * warmup,
        draws=draws,
        seed=seed,
        threads=1,
        start=previous.draws.last_partitions if previous else None,
    )
    return Fit(regression, result, design.horizon)


def first_draws(design: Design) -> int:
    """Return how many draws each chain of a final fit has before it is first checked."""
    return min(max(math.ceil(_FIRST_SHARE * design.draws), _FEWEST_DRAWS), design.draws)


def extend_until_clear(fit: Fit, design: Design) -> Fit:
    """Double the chains until they have mixed and the decision is clear, or the draws run out."""
    sizes = fit.data.eligible_sizes(design.utility.min_size)
    valuation = Valuation.of(fit.data)
    while (done := fit.draws.n_clusters.shape[1]) < design.draws:
        mixed = worst_rhat(fit.benefits, sizes) <= POORLY_MIXED
        if mixed and _is_clear(fit.benefits.draws[..., :-1], sizes, design.utility, valuation):
            break
        longer = fit.draws.extend(min(done, design.draws - done))
        added = fit.regression.benefits(longer.select(slice(done, None)), fit.horizon)
        benefits = Benefits(np.concatenate([fit.benefits.draws, added], axis=1))
        fit = Fit(fit.regression, longer, fit.horizon, benefits)
    return fit


def worst_rhat(benefits: Benefits, sizes: Integers) -> float:
    """Return the largest split R-hat of the benefit, overall and in the eligible pairs."""
    return float(max(benefits.split_rhat[-1], benefits.split_rhat[:-1][sizes > 0].max(initial=0)))


def _is_clear(draws: Floats, sizes: Integers, utility: Utility, valuation: Valuation) -> bool:
    """Return whether the best report leads the others by more than Monte Carlo error.

    The reports are of a benefit for nobody, for everybody and for some pairs. Where pairs are
    valued separately, each must be clearly in or clearly out.
    """
    if not sizes.any():
        return True
    terms = UtilityDraws.of(draws, sizes, utility, valuation)
    cost = utility.claim_cost
    if valuation.separately:
        leads = ((terms.gains - cost) * np.sign(terms.contributions - cost))[..., sizes > 0]
    else:
        best_set = (terms.gains[..., terms.contributions > cost] - cost).sum(axis=-1)
        totals = np.stack(
            [utility.u0 * terms.none, utility.u1 * terms.overall - cost, best_set], -1
        )
        best = totals.mean(axis=(0, 1)).argmax()
        leads = totals[..., [best]] - totals[..., [best - 1, best - 2]]
    lead, spread = leads.mean(axis=(0, 1)), leads.std(axis=(0, 1))
    # No chain that has mixed has an error above half the spread, and that is quicker to find.
    return bool((lead >= spread).all() or (lead >= _CLEAR_LEAD * monte_carlo_error(leads)).all())
