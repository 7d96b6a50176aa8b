"""How long a simulated trial's final chains run."""

from __future__ import annotations

import math

import numpy as np

from basketppmx._arrays import Floats, Integers
from basketppmx._decision.rule import Basis, Terms, Utility
from basketppmx._design.design import Design
from basketppmx._model.diagnostics import monte_carlo_error
from basketppmx._model.fitted import Benefits, Fit

POORLY_MIXED = 1.2  # A split R-hat.
_FIRST_SHARE = 0.2  # Of the design's draws.
_FEWEST_DRAWS = 60
_CLEAR_LEAD = 2  # In Monte Carlo standard errors.


def first_draws(design: Design) -> int:
    return min(max(math.ceil(_FIRST_SHARE * design.draws), _FEWEST_DRAWS), design.draws)


def settle(fit: Fit, design: Design) -> Fit:
    """Double the chains until they have mixed and the decision is clear, or the draws run out."""
    sizes, basis = fit.data.eligible_sizes(design.utility.min_size), Basis.of(fit.data)
    while (done := fit.draws.n_clusters.shape[1]) < design.draws:
        mixed = worst_rhat(fit.benefits, sizes) <= POORLY_MIXED
        if mixed and _is_clear(fit.benefits.draws[..., :-1], sizes, design.utility, basis):
            break
        longer = fit.draws.extend(min(done, design.draws - done))
        added = fit.regression.benefits(longer.select(slice(done, None)), fit.horizon)
        benefits = Benefits(np.concatenate([fit.benefits.draws, added], axis=1))
        fit = Fit(fit.regression, longer, fit.horizon, benefits)
    return fit


def worst_rhat(benefits: Benefits, sizes: Integers) -> float:
    """Overall and in the eligible pairs."""
    return float(max(benefits.split_rhat[-1], benefits.split_rhat[:-1][sizes > 0].max(initial=0)))


def _is_clear(draws: Floats, sizes: Integers, utility: Utility, basis: Basis) -> bool:
    """Whether the best of nobody, everybody and some pairs leads both of the others.

    Where pairs are valued separately, it is whether each is clearly in or clearly out.
    """
    if not sizes.any():
        return True
    terms, cost = Terms.of(draws, sizes, utility, basis), utility.claim_cost
    if basis.separately:
        leads = ((terms.gains - cost) * np.sign(terms.contributions - cost))[..., sizes > 0]
    else:
        some = (terms.gains[..., terms.contributions > cost] - cost).sum(axis=-1)
        totals = np.stack([utility.u0 * terms.none, utility.u1 * terms.overall - cost, some], -1)
        best = totals.mean(axis=(0, 1)).argmax()
        leads = totals[..., [best]] - totals[..., [best - 1, best - 2]]
    lead, spread = leads.mean(axis=(0, 1)), leads.std(axis=(0, 1))
    # No chain that has mixed has an error above half the spread, and that is quicker to find.
    return bool((lead >= spread).all() or (lead >= _CLEAR_LEAD * monte_carlo_error(leads)).all())
