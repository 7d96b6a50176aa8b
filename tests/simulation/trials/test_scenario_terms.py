"""Test scenarios that are stated in medians and hazard ratios."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import basketppmx as bp
from basketppmx._simulation.trials.outcomes import outcomes_of
from basketppmx._simulation.trials.population import Population
from basketppmx._simulation.trials.truth import find_truth, typical_patients
from small_design import design

FAMILIES = st.sampled_from(
    [
        {"outcome": "exponential", "median": 2},
        {"outcome": "weibull", "median": 2, "shape": 1.7},
        {"outcome": "lognormal", "median": {"x": 2, "y": 3}, "sigma": 0.7},
        {"outcome": "piecewise", "hazards": [0.2, 0.5], "breaks": [1]},
    ]
)
WAYS = st.sampled_from(["time", "hazard"])


def times_at(hazard, scenario):
    """Return the times, by arm and pair, at which the cumulative hazard reaches `hazard`."""
    patients = typical_patients(Population(design(), scenario))._replace(hazard=np.full(4, hazard))
    return outcomes_of(design(), scenario).draw(patients, None, None)


def test_exponential_times():
    scenario = bp.Scenario(name="s", outcome="exponential", median=6, hazard_ratio=0.65)
    for chance in (0.1, 0.5, 0.99):
        expected = stats.expon.ppf(chance, scale=6 / np.log(2) / np.array([1, 0.65]))
        assert times_at(-np.log1p(-chance), scenario)[:, 0] == pytest.approx(expected)


@settings(max_examples=30)
@given(FAMILIES, WAYS, st.floats(0.2, 3), st.floats(0.05, 4))
def test_a_hazard_ratio_is_one_at_every_time(family, way, ratio, hazard):
    keys = family | {"acts_on": way, "tumor_prognosis": {"y": 0.4}}
    scenario = bp.Scenario(name="s", hazard_ratio=ratio, **keys)
    assert times_at(hazard * ratio, scenario)[1] == pytest.approx(times_at(hazard, scenario)[0])
    assert find_truth(design(), scenario).benefit == pytest.approx([-np.log(ratio)] * 4, abs=1e-9)


@given(FAMILIES, WAYS)
def test_a_delay_holds_back_a_hazard_ratio(family, way):
    keys = {"name": "s", "acts_on": way, "delay": 0.8, "tumor_prognosis": {"y": -0.3}} | family
    scenario = bp.Scenario(hazard_ratio=0.5, **keys)
    benefit = find_truth(design(), scenario).benefit
    control = outcomes_of(design(), scenario).levels(
        typical_patients(Population(design(), scenario)), None
    )[0]
    assert (benefit > 0).all()
    assert (benefit < np.log(2)).all()
    assert times_at(control * np.exp(-benefit), scenario)[1] == pytest.approx([1.2] * 4)
    assert np.ptp(times_at(0.01, scenario), axis=0) == pytest.approx([0] * 4)


@given(FAMILIES, WAYS, st.sampled_from([0, 0.5]))
def test_medians_by_arm(family, way, delay):
    scenario = bp.Scenario(name="s", medians={"A": {"y": 7}}, acts_on=way, delay=delay, **family)
    control, treated = times_at(np.log(2), scenario)
    assert treated == pytest.approx([control[0], 7, *control[2:]])
    if "sigma" in family:
        assert control == pytest.approx([2, 3, 2, 3])


@pytest.mark.parametrize(
    ("ratio", "pairs"),
    [({"B": 0.5}, [0, 0, 1, 1]), ({"y": 0.5}, [0, 1, 0, 1]), ({"B": {"x": 0.5}}, [0, 0, 1, 0])],
)
def test_by_mutation_by_tumor_type_or_by_pair(ratio, pairs):
    truth = find_truth(design(), bp.Scenario(name="s", outcome="exponential", hazard_ratio=ratio))
    assert truth.benefit == pytest.approx(np.log(2) * np.array(pairs))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"hazard_ratio": 0.5, "medians": 2}, "medians and hazard_ratio both"),
        ({"hazard_ratio": 0}, "hazard_ratio is 0"),
        ({"hazard_ratio": {"C": 0.5}}, "hazard_ratio: There is no tumor 'C'"),
        ({"hazard_ratio": {"A": 0.5, "x": 0.5}}, "hazard_ratio: There is no mutation 'x'"),
        ({"medians": 3, "delay": 1}, "delay is 1, and medians needs an effect by 1"),
        ({"median": {"x": 2}}, "median has no value for 'y'"),
        ({"shape": 2}, "shape has no meaning for an exponential outcome"),
        ({"outcome": "lognormal"}, "an exponential one does not"),
        ({"outcome": "binary", "hazard_ratio": 0.5}, "hazard_ratio has no meaning for a binary"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(bp.InputError, match=message):
        find_truth(design(), bp.Scenario(**{"name": "s", "outcome": "exponential"} | keys))
