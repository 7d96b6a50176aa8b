"""Test looks, blocks, caps and the priority list in simulated trials, and what adapting gains."""

import dataclasses
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import basketppmx as bp
from basketppmx._analysis.decision.assignment import in_blocks
from basketppmx._design.design import baskets_of, monitoring_of
from basketppmx._simulation.trials.population import Population
from basketppmx._simulation.trials.truth import find_truth
from small_design import AT_RANDOM, NULL, ONE_PAIR, OVERALL, design, simulator

EQUAL = {"adaptive": False}
CALENDAR = {"accrual_rate": 15, "follow_up": 2}
ONE_GROUP = {"mutations": ["A"], "tumors": ["x"], "sizes": {"A": {"x": 200}}} | EQUAL


def course(plan, scenario, number=0):
    return simulator(plan, scenario).run(number, fitted=False).course


def claims(plan, scenario, count):
    run = simulator(plan, scenario).claims_alone
    rows = list(map(run, range(count)))
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def near(flags, chance):
    return abs(np.mean(flags) - chance) < 3.3 * np.sqrt(chance * (1 - chance) / len(flags))


@pytest.mark.parametrize("effect", [0, 0.4])
def test_one_group_stops_as_the_normal_law_says(effect):
    measure = {"endpoint": "measure", "utility": {"beta": 0.2}, "error_rate": 0.025}
    plan = bp.Design(**ONE_GROUP, **measure, efficacy="pocock", looks=[0.5], blocks=2)
    found = claims(plan, bp.Scenario(name="s", outcome="normal", sigma=1, effect=effect), 800)
    # The sums are standardized by both arms together, which an effect spreads.
    means = effect / np.sqrt(1 + effect**2 / 4) * np.sqrt([25, 50])
    law = stats.multivariate_normal(means, [[1, 0.5**0.5], [0.5**0.5, 1]])
    assert near(found["last_look"], stats.norm.sf(2.157 - means[0]))
    assert near(found["adjusted_p"][:, 0] <= 0.025, 1 - law.cdf([2.157, 2.201]))
    assert (found["patients"] == np.where(found["last_look"], 100, 200)).all()


@pytest.mark.parametrize("effects", [{}, {"A": 0.5}])
def test_the_error_holds_over_groups_and_looks(effects):
    plan = design(**EQUAL, efficacy="pocock", looks=[0.4, 0.7], error_rate=0.2)
    found = claims(plan, bp.Scenario(name="s", sigma=0.5, mutation_effects=effects), 300)
    null = [2, 7, 8] if effects else slice(None)  # B and its pairs.
    errors = (found["adjusted_p"][:, null] <= 0.2).any(axis=1)
    assert 0.05 < errors.mean() < 0.2 + 2.5 * np.sqrt(0.16 / 300)
    assert ((found["adjusted_p"] <= 0.2) >= (found["confirmed_at"] > 0)).all()


@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.parametrize(
    ("by", "looks"), [("patients", [30, 55]), ("events", [30, 55]), ("time", [2, 5.5])]
)
def test_looks_come_when_they_are_planned(by, looks, adaptive):
    plan = design(
        **CALENDAR,
        adaptive=adaptive,
        max_events=75,
        efficacy="obrien-fleming",
        looks=looks,
        looks_by=by,
    )
    # A trial may have its 75 events before the last day that is planned for a look.
    run = next(one for k in range(20) if (one := course(plan, NULL, k)).duration > 5.5)
    days, ends = np.array([one.day for one in run.looks]), run.patients.entry + run.observed.outcome
    events = (run.observed.event & (ends <= days[:, None])).sum(axis=1)
    enrolled = (run.patients.entry < days[:, None]).sum(axis=1)
    assert {"patients": enrolled, "events": events, "time": days}[by].tolist() == looks
    assert [one.enrolled for one in run.looks] == enrolled.tolist()
    assert [one.information[0] for one in run.monitoring.looks] == events.tolist()
    assert run.observed.event.sum() == 75
    assert run.duration == pytest.approx(ends[run.observed.event].max())


def test_without_looks_named_one_precedes_each_cohort_and_needs_no_fit():
    seen, plan = [], design(**EQUAL, efficacy="pocock")
    run = simulator(plan, NULL).run(0, seen.append).course
    assert ([one.enrolled for one in run.looks], seen) == ([40, 60], [])


def test_a_trial_ends_at_the_look_that_closes_its_last_pair():
    plan = design(**EQUAL, **CALENDAR, efficacy="pocock", looks=[60], groups=[(None, None)])
    run = course(plan, OVERALL)
    assert (run.last_look, len(run.treated), run.duration) == (1, 60, run.looks[0].day)
    assert run.overrun == (~run.observed.event).sum() > 0
    study = bp.simulate(plan, [OVERALL], 3, workers=1)
    rates = study.operating_characteristics().set_index("measure")["estimate"]
    assert rates[["stopped_for_efficacy", "confirmed_early", "patients"]].tolist() == [1, 1, 60]
    assert rates["overrun"] == study.trials()["overrun"].mean()
    assert study.stopping()[["at", "first_claim", "stopped"]].to_numpy().tolist() == [[60, 1, 1]]
    assert "Look 1 came after 60 patients" in repr(bp.replay(study, "overall", 0))


def test_responses_that_are_under_way_at_a_stop_are_the_overrun_and_are_awaited():
    settings = {"endpoint": "response", "reference": 0.1, "accrual_rate": 4, "outcome_delay": 3}
    plan = bp.Design(**ONE_GROUP, **settings, efficacy="pocock", looks=[30], looks_by="events")
    run = course(plan, bp.Scenario(name="s", outcome="binary", rates=0.7))
    assert run.overrun == len(run.treated) - 30 > 0
    assert run.observed.known.all()
    assert run.duration == run.looks[0].day + 3


def test_a_trial_can_end_on_the_day_that_a_cohort_enters():
    plan = design(**EQUAL, follow_up=5, efficacy="pocock", looks=[50], groups=[(None, None)])
    trials = bp.simulate(plan, OVERALL, 2, workers=1).trials()
    assert (
        trials[["patients", "duration", "decision"]].to_numpy().tolist() == [[50, 5, "overall"]] * 2
    )


def test_a_stopped_pair_enrolls_nobody_while_the_others_go_on():
    plan = design(**AT_RANDOM | {"max_size": 160}, **CALENDAR, efficacy="pocock", looks=[90])
    run = next(one for k in range(9) if (one := course(plan, ONE_PAIR, k)).stopped.any())
    members = Population(plan, ONE_PAIR).members(run.patients)
    assert run.stopped.tolist() == [True, False, False, False]
    assert (members[0, 90:].sum(), len(run.treated), run.last_look) == (0, 160, 0)
    assert not np.isnan(run.superiority[40:]).any()


def test_the_planned_weights_leave_out_what_cannot_be_tested_apart():
    plan = monitoring_of(design(efficacy="pocock", excluded=[("B", "y")]))
    assert list(plan.groups) == [
        (None, None),
        ("A", None),
        (None, "x"),
        *baskets_of(design()).pairs[:3],
    ]
    assert sum(plan.groups.values()) == pytest.approx(1)
    assert plan.groups[None, None] == pytest.approx(0.1)


def test_every_order_of_a_block_is_as_likely():
    arms = in_blocks(4, np.zeros(60_000, int), np.random.default_rng(1).random(60_000))
    orders = Counter(map(bytes, arms.reshape(-1, 4)))
    assert len(orders) == 6
    assert stats.chisquare(list(orders.values())).pvalue > 1e-4


@settings(max_examples=15)
@given(st.sampled_from([2, 4, 10]), st.booleans(), st.integers(0, 99))
def test_blocks_balance_each_pair_wherever_randomization_is_equal(size, adaptive, number):
    plan = design(blocks=size, adaptive=adaptive)
    run = course(plan, OVERALL, number)
    equal = np.isnan(run.superiority)
    assert equal.sum() == (40 if adaptive else 80)
    assert (run.probability[equal] == 0.5).all()
    for members in Population(plan, OVERALL).members(run.patients):
        assert not np.cumsum(2 * run.treated[members & equal] - 1)[size - 1 :: size].any()


@pytest.mark.parametrize("priority", [None, ["B"]])
@pytest.mark.parametrize("overlap", [0, 0.4, 1])
@pytest.mark.parametrize("cap", [20, 24, 35])
def test_no_pair_passes_its_cap(cap, overlap, priority):
    """Against the same arrivals with no cap, admitted one by one while their pairs have room."""
    free, plan = (design(**AT_RANDOM, **EQUAL, cap=one, priority=priority) for one in (None, cap))
    scenario = dataclasses.replace(NULL, overlap=overlap)
    members = Population(plan, scenario).members
    arrivals, enrolled = (course(one, scenario).patients for one in (free, plan))
    counts, admitted = np.zeros(4, int), []
    for coin, pairs in zip(arrivals.coin, members(arrivals).T, strict=True):
        if (counts[pairs] < cap).all():
            counts += pairs
            admitted.append(coin)
    assert enrolled.coin[: len(admitted)].tolist() == admitted

    sizes = members(enrolled).sum(axis=1)
    assert sizes.max() <= cap
    assert len(enrolled.coin) <= 80
    if len(enrolled.coin) < 80:  # Then every pair that anybody can count in is full.
        everyone_has_b = priority and overlap == 1
        assert sizes.tolist() == ([0, 0, cap, cap] if everyone_has_b else [cap] * 4)


def test_what_a_full_pair_cannot_take_goes_to_the_others_and_takes_longer():
    plan = design(**AT_RANDOM, **EQUAL, **CALENDAR, cap={"A": {"x": 10}})
    baskets, found = baskets_of(plan), claims(plan, NULL, 200)
    assert baskets.expected(baskets.shares).ravel() == pytest.approx([10, 28, 36.4, 5.6])
    assert found["pair_patients"].mean(axis=0) == pytest.approx([10, 28, 36.4, 5.6], abs=1.3)
    assert found["duration"].mean() == pytest.approx(70 / (15 * 50 / 80) + 2, abs=0.3)


def test_by_priority_a_patient_is_treated_for_one_mutation_and_counts_in_its_pair():
    plan = design(**AT_RANDOM | {"max_size": 40_000}, **EQUAL, priority=["B"])
    truth = {"outcome": "exponential", "overlap": 0.4, "untested": {"B": 0.5}}
    scenario = bp.Scenario(name="s", **truth, hazard_ratio={"A": 0.5}, mutation_prognosis={"B": 1})
    run, (_, by_arm, *_) = simulator(plan, scenario).run(0, fitted=False)
    members, has_b = Population(plan, scenario).members(run.patients), run.patients.carried[:, 1]
    assert (members.sum(axis=0) == 1).all()
    assert (members[2:].any(axis=0) == has_b & run.patients.tested[:, 1]).all()
    assert members.mean(axis=1) == pytest.approx(np.array([24, 16, 32, 8]) / 80, abs=0.011)
    assert by_arm[1] / by_arm[0] == pytest.approx(np.where(members[:2].any(axis=0), 2, 1))
    found = find_truth(plan, scenario)
    assert found.benefit == pytest.approx([np.log(2), np.log(2), 0, 0])
    # Half are treated for A, and a quarter of those carry a B that was missed.
    a, b = 0.75 + 0.25 / np.e, 1 / np.e
    assert found.overall_benefit == pytest.approx(np.log((a + b) / (a / 2 + b)), abs=0.005)


@pytest.mark.parametrize("rules", [{}, {"efficacy": "pocock", "blocks": 2, "groups": [("A", "x")]}])
def test_adaptation_is_against_the_same_trials_randomized_equally(rules):
    weak = dataclasses.replace(ONE_PAIR, pair_effects={"A": {"x": 0.25}, "B": {"x": -0.3}})
    studies = [
        bp.simulate(design(adaptive=one, **rules), [NULL, weak], 12, workers=1)
        for one in (True, False)
    ]
    table = studies[0].adaptation().set_index("measure")
    assert set(table["scenario"]) == {weak.name}
    assert studies[1].adaptation().empty
    for study, column in zip(studies, ("adaptive", "equal"), strict=True):
        rates = study.operating_characteristics().query("scenario != 'null'").set_index("measure")
        assert table[column]["confirmed_power"] == rates["estimate"]["confirmed_power"]
        pairs = [bp.replay(study, weak.name, k).pairs for k in range(12)]
        better = [one["treated"][0] + one["n"][2] - one["treated"][2] for one in pairs]
        assert table[column]["better_arm"] == pytest.approx(np.mean(better))
    assert "What adaptive randomization bought" in repr(studies[0])
