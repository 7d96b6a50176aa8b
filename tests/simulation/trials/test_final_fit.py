"""Test final chains that stop early, and intervals that allow for their length."""

import numpy as np
import pytest
from scipy import signal, stats

import basketppmx as bp
from basketppmx._analysis.decision.rule import Valuation
from basketppmx._analysis.posterior.diagnostics import effective_size
from basketppmx._analysis.posterior.fitted import summarize
from basketppmx._simulation.trials import conduct, fitting
from small_design import NULL, ONE_PAIR, design, simulator


@pytest.mark.parametrize(("length", "correlation"), [(60, 0.0), (150, 0.5), (150, 0.7), (750, 0.8)])
def test_intervals_of_short_chains_hold_95_percent_of_the_posterior(length, correlation):
    """The widening is approximate, and errs on the wide side. The Monte Carlo error is 0.0005."""
    noise = np.random.default_rng(1).normal(size=(1, 100 + length, 3000))
    draws = signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise, axis=1)[:, 100:]
    plain, widened = (
        np.diff(stats.norm.cdf(summarize(draws, ess)[1:]), axis=0).mean()
        for ess in (None, effective_size(draws))
    )
    assert 0.948 < widened < 0.96
    assert plain < 0.945


@pytest.mark.parametrize(("draws", "first"), [(8, 8), (60, 60), (250, 60), (750, 150), (751, 151)])
def test_chains_begin_with_a_fifth_of_their_draws(draws, first):
    assert fitting.first_draws(design(draws=draws)) == first


def final_fits(scenario, count, **changes):
    own = simulator(design(adaptive=False, draws=500, **changes), scenario)
    return [own.run(number).course.fit for number in range(count)]


def test_a_stopped_chain_is_the_start_of_the_whole_one(monkeypatch):
    stopped = final_fits(NULL, 30)
    assert {fit.benefits.draws.shape[1] for fit in stopped} | {400} == {100, 200, 400, 500}
    monkeypatch.setattr(conduct, "first_draws", lambda design: design.draws)
    for short, whole in zip(stopped, final_fits(NULL, 30), strict=True):
        draws = short.benefits.draws
        np.testing.assert_array_equal(draws, whole.benefits.draws[:, : draws.shape[1]])


def test_chains_that_have_not_mixed_go_on(monkeypatch):
    assert min(fit.benefits.draws.shape[1] for fit in final_fits(ONE_PAIR, 4)) == 100
    monkeypatch.setattr(fitting, "POORLY_MIXED", 0.9)
    assert min(fit.benefits.draws.shape[1] for fit in final_fits(ONE_PAIR, 4)) == 500


@pytest.mark.parametrize(("lead", "clear"), [(0.2, True), (0.02, False), (-0.02, False)])
def test_a_decision_is_clear_by_its_monte_carlo_error(lead, clear):
    """Nobody or everybody benefits, at equal utilities. The lead's standard error is 0.05."""
    nobody = np.random.default_rng(0).permutation(400) < 200 * (1 + lead)
    draws = np.where(nobody, 0.0, 1.0)[None, :, None] * np.ones(2)
    assert fitting._is_clear(draws, np.array([9, 9]), bp.Utility(u0=1, u1=1), Valuation()) == clear
