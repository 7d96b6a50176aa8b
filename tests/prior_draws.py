"""Approximate small problems' posteriors with no chain, by weighting draws from the prior."""

import numpy as np

from basketppmx._analysis.posterior.diagnostics import monte_carlo_error


def draw_effects(plan, families, count, rng):
    """Draw the strata's effects from the prior `plan`, as (draws, strata).

    `families` has a row of codes for each of the plan's axes.
    """
    names, strata = list(plan.components), families.shape[1]
    deviation, follows, center = np.array([*plan.components.values()], float).T
    weights, parts = np.array([one.weight for one in plan.regimes]), []
    for regime, wanted in zip(
        plan.regimes, rng.multinomial(count, weights / weights.sum()), strict=True
    ):
        tries = wanted * (20 if regime.given_some else 1)
        common = rng.normal(*np.array(plan.commons)[rng.integers(len(plan.commons), size=tries)].T)

        def pick(odds, common=common):
            chances = np.array([odds.get(name, 0) for name in names]) / sum(odds.values())
            k = rng.choice(len(names), (len(common), strata), p=chances)
            return k, rng.normal(center[k] + follows[k] * common[:, None], deviation[k])

        (kind, effect), family = pick(regime.odds), families[regime.axis]
        if regime.active:
            active = (rng.random((tries, strata)) < regime.active)[:, family]
            own_kind, own = pick(regime.active_odds)
            kind = np.where(active, own_kind[:, family], kind)
            effect = np.where(active, rng.normal(own[:, family], plan.within), effect)
        parts.append(effect[kind.any(axis=1) | (not regime.given_some)][:wanted])
    effects = np.vstack(parts)
    assert len(effects) == count
    return effects


def worst_gap(found, values, log_likelihood):
    """Return the largest gap between the chains and the weighted draws, in standard errors.

    `found` holds the chains and `values` the prior's draws. They are compared in each quantity's
    mean, and in its chance of lying above that mean.
    """
    weight = np.exp(log_likelihood - log_likelihood.max())
    weight /= weight.sum()
    assert weight @ weight < 1 / 1000
    cut = weight @ values
    found, values = (np.concatenate([one, one > cut], axis=-1) for one in (found, values))
    exact = weight @ values
    variance = weight**2 @ (values - exact) ** 2 + monte_carlo_error(found) ** 2
    return np.max(np.abs(found.mean(axis=(0, 1)) - exact) / np.sqrt(variance))
