"""Test what happens within one simulated trial."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import basketppmx as bp
from basketppmx._analysis.models.registry import MODELS
from basketppmx._analysis.models.regression import Regression
from basketppmx._analysis.posterior.diagnostics import effective_size
from basketppmx._analysis.posterior.fitted import summarize
from basketppmx._design.design import baskets_of
from basketppmx._simulation.studies.study import trials_of
from basketppmx._simulation.trials import conduct
from basketppmx._simulation.trials.population import Population
from small_design import AT_RANDOM, NULL, ONE_PAIR, OVERALL, design, simulator


@pytest.fixture
def fits(monkeypatch):
    """Return a list that collects the data, settings and result of each fit."""
    seen = []

    def spy(self, prior, **settings):
        seen.append((self.data, settings, samplers[type(self)](self, prior, **settings)))
        return seen[-1][2]

    samplers = {model: model.sample for model in Regression.__subclasses__()}
    for model in samplers:
        monkeypatch.setattr(model, "sample", spy)
    return seen


def test_each_fit_sees_only_what_had_happened_by_its_day(fits):
    plan = design(accrual_rate=15, follow_up=0.9, dropout_rate=0.2, cohort_size=25)
    course, (patients, times, *_) = simulator(plan, ONE_PAIR).run(0)
    days = [patients.entry[40], patients.entry[65], patients.entry[-1] + 0.9]
    assert [len(trial) for trial, _, _ in fits] == [40, 65, 80]
    assert course.duration == days[-1]
    for (trial, _, _), day in zip(fits, days, strict=True):
        causes = []
        for i in range(len(trial)):
            ends = [times[int(course.treated[i]), i], patients.dropout[i], day - patients.entry[i]]
            causes.append(np.argmin(ends))
            assert (trial.outcome[i], trial.event[i]) == (min(ends), causes[-1] == 0)
        assert set(causes) == {0, 1, 2}
    assert (fits[2][1]["start"] == fits[1][2].last_partitions).all()
    assert len({settings["seed"] for _, settings, _ in fits}) == 3


def test_without_an_accrual_rate_each_cohort_is_followed_before_the_next(fits):
    course = simulator(design(follow_up=1), NULL).run(0)[0]
    assert course.patients.entry.tolist() == [0] * 40 + [1] * 20 + [2] * 20
    assert (fits[0][0].outcome.max(), course.duration) == (1, 3)
    assert fits[0][0].event.sum() < fits[1][0].event[:40].sum()


def test_arrivals_follow_the_design_and_the_scenario():
    plan = design(
        **AT_RANDOM | {"max_size": 50_000}, accrual_rate=4, dropout_rate=0.5, excluded=[("B", "y")]
    )
    scenario = bp.Scenario(name="s", sigma=1, overlap={"B": 0.3}, untested={"A": 0.25})
    population = Population(plan, scenario)
    patients = population.arrivals(baskets_of(plan).size, np.random.default_rng(1))
    assert stats.kstest(4 * np.diff(patients.entry), "expon").pvalue > 1e-4
    assert stats.kstest(0.5 * patients.dropout, "expon").pvalue > 1e-4
    shares = [*population.members(patients).mean(axis=1), (~patients.tested).mean(axis=0)[0]]
    assert shares == pytest.approx(np.array([30, 20, 26 + 9, 0, 26 / 4]) / 76, abs=0.012)
    assert shares[3] == 0


def test_allocation_is_equal_in_the_run_in_and_bounded_after_it():
    course = simulator(design(p0=0.35, p1=0.6), OVERALL).run(0)[0]
    assert (course.treated == (course.patients.coin < np.repeat([0.5, 0.6], 40))).all()
    harm = dataclasses.replace(OVERALL, effect=-0.8)
    course = simulator(design(p0=0.35, p1=0.6), harm).run(0)[0]
    assert (course.treated == (course.patients.coin < np.repeat([0.5, 0.35], 40))).all()


def test_a_design_that_does_not_adapt_fits_once_to_the_same_patients(fits):
    course = simulator(design(adaptive=False), OVERALL).run(3)[0]
    assert len(fits) == 1
    assert (course.treated == (course.patients.coin < 0.5)).all()
    adaptive = simulator(design(), OVERALL).run(3)[0]
    same_arm = course.treated == adaptive.treated
    assert 40 < same_arm.sum() < 80
    assert ((course.observed.outcome == adaptive.observed.outcome) == same_arm).all()


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("overlap", [0, 1e-9, 0.3])
def test_a_live_analysis_of_the_same_patients_gives_the_same_result(overlap, model, fits):
    plan = design(model=model, adaptive=False, accrual_rate=20, follow_up=1)
    scenario = dataclasses.replace(ONE_PAIR, overlap=overlap, untested=overlap)
    study = bp.simulate(plan, scenario, replicates=1)
    course = simulator(plan, scenario).run(0)[0]
    patients = course.patients
    table = pd.DataFrame(np.where(patients.tested, patients.carried, np.nan), columns=["A", "B"])
    table = table.assign(
        t=course.observed.outcome,
        e=course.observed.event,
        z=course.treated,
        site=np.array(["x", "y"])[patients.tumor],
    )
    columns = {"time": "t", "event": "e", "arm": "z", "mutations": ["A", "B"], "tumor": "site"}
    trial = bp.read_trial(table.assign(day=patients.entry), treated=True, entry="day", **columns)
    settings = {key: fits[0][1][key] for key in ("seed", "chains", "warmup", "draws")}
    with pytest.warns(bp.ConvergenceWarning):
        live = bp.find_subpopulation(fit := bp.fit(trial, plan.model, horizon=1.2, **settings))
    draws = fit.benefit_draws()
    _, live.pairs["lower"], live.pairs["upper"] = summarize(draws, effective_size(draws))
    simulated = study.trials().iloc[0]
    assert (live.decision, live.selected) == (simulated["decision"], simulated["selected"])
    assert live.prob_none == simulated["prob_none"]
    records = trials_of(study).cells["", scenario.name].ledger.find(0)
    for column in ("benefit", "lower", "upper", "contribution"):
        assert records[column][0] == pytest.approx(live.pairs[column].to_numpy(), rel=1e-6)


@pytest.mark.parametrize("sizes", [{}, AT_RANDOM | {"max_size": 160}])
@pytest.mark.parametrize("calendar", [{}, {"accrual_rate": 5, "follow_up": 4}])
def test_a_closed_pair_enrolls_nobody(sizes, calendar, monkeypatch):
    def close_x(plan, fit):
        return np.array([len(fit.data) >= 60 and tumor == "x" for _, tumor in fit.data.pairs])

    monkeypatch.setattr(conduct, "futile_pairs", close_x)
    plan = design(futility=0.1, **sizes, **calendar)
    course, (arrivals, *_) = simulator(plan, NULL).run(0)
    assert course.closed.tolist() == [True, False, True, False]
    assert (course.patients.coin[:60] == arrivals.coin[:60]).all()
    assert course.patients.tumor[60:].all()
    assert len(course.observed.outcome) == (160 if sizes else 60 + arrivals.tumor[60:].sum())
    assert np.log(course.observed.outcome) == pytest.approx(
        0.3 * stats.norm.isf(np.exp(-course.patients.hazard))
    )
    if sizes and calendar:  # Three in ten of those who come are still welcome.
        # The mean of 100 gaps has a standard error of 10%. With all welcome it is 70% lower.
        assert np.diff(course.patients.entry[60:]).mean() == pytest.approx(1 / 1.5, rel=0.4)


def test_futility_stops_a_hopeless_trial_and_spares_a_pair_that_benefits():
    plan = design(**AT_RANDOM | {"max_size": 200}, futility=0.2, futility_events=3)
    study = bp.simulate(plan, [NULL, ONE_PAIR], replicates=8)
    stopped = study.operating_characteristics().query("measure == 'stopped_early'")["estimate"]
    assert stopped.iloc[0] >= 0.75 > 0.25 >= stopped.iloc[1]
    closed = study.pairs().query("scenario == 'one pair'")["closed"].tolist()
    assert closed[0] <= 0.25 < 0.6 < min(closed[1:3])
    waiting = dataclasses.replace(plan, futility_events=200)
    assert not bp.simulate(waiting, NULL, replicates=2).pairs()["closed"].any()


def test_a_trial_that_goes_on_in_one_pair_has_not_stopped_early():
    plan = design(sizes={"A": {"x": 60, "y": 60}}, futility=0.2, futility_events=3)
    rates = bp.simulate(plan, ONE_PAIR, replicates=3).operating_characteristics()
    rates = rates.set_index("measure")["estimate"]
    assert rates["patients"] < 110
    assert rates["stopped_early"] == 0


def test_a_trial_with_no_events_reports_nothing_and_is_counted():
    study = bp.simulate(design(follow_up=0.01), OVERALL, replicates=2)
    rates = study.operating_characteristics().set_index("measure")["estimate"]
    assert (rates["no_fit"], rates["TPR"], rates["events"]) == (1, 0, 0)
    assert "1.000" in repr(study)
