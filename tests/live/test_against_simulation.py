"""A live trial and a simulated one run the same rules, though each has its own scheduling.

Each test simulates a trial. A `Site` then runs the same patients through `enroll` and `take_look`,
day by day, and is never told when the simulated trial fitted, looked or closed a pair. What
happened in each is gathered in an `Account`, and the two accounts must be equal.

The comparison is exact because both sides get the same random numbers: the patients' own, those of
the tests' re-randomizations, and those of one short chain that fits whatever data a side hands it.
"""

import dataclasses
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import basketppmx as bp
from basketppmx._analysis.claims.evidence import QUICK_BEYOND, draws_for
from basketppmx._analysis.models.registry import MODELS
from basketppmx._analysis.posterior.fitted import Fit
from basketppmx._data.trial import data_of
from basketppmx._design.design import groups_of, has_calendar
from basketppmx._live.history import History
from basketppmx._simulation.trials.replicate import Simulator
from basketppmx._simulation.trials.truth import find_truth
from live_trial import entries

# A live trial warns of each closed pair, each patient turned away and each outcome still awaited.
pytestmark = pytest.mark.filterwarnings("ignore::basketppmx.DataWarning")

SEED = 1
MOST_REPLICATES = 400  # The search for trials in which a rule fires gives up after so many.
CHAIN = {"chains": 1, "warmup": 10, "draws": 40, "seed": 1, "threads": 1}

MUTATIONS, TUMORS = ["A", "B"], ["x", "y"]
PAIRS = [(mutation, tumor) for mutation in MUTATIONS for tumor in TUMORS]
SMALL = {
    "mutations": MUTATIONS,
    "tumors": TUMORS,
    "prevalence": {"A": {"x": 1, "y": 1}, "B": {"x": 1, "y": 1}},
    "max_size": 36,
    "run_in": 18,
    "cohort_size": 6,
}
TIMES = SMALL | {"horizon": 1.2}
FIXED_SIZES = {"prevalence": None, "sizes": {"A": {"x": 9, "y": 9}, "B": {"x": 9, "y": 9}}}
RESPONSES = SMALL | {"endpoint": "response", "reference": 0.3, "outcome_delay": 0.5}
CALENDAR = {"accrual_rate": 5, "dropout_rate": 0.05, "follow_up": 2}
EQUAL = {"adaptive": False}
FUTILITY = {"futility": 0.2, "futility_events": 4}
EFFICACY = {"efficacy": "pocock", "groups": [("A", None), ("B", None)]}

LONGER_IN_A = bp.Scenario(name="longer in A", sigma=0.3, mutation_effects={"A": 0.8})
OVERLAPPING = dataclasses.replace(LONGER_IN_A, overlap=0.4)
LONGER_IN_ALL = bp.Scenario(name="longer in all", sigma=0.3, effect=0.8)
SHORTER_IN_ALL = bp.Scenario(name="shorter in all", sigma=0.3, effect=-0.5)
A_RESPONDS = bp.Scenario(name="A responds", outcome="binary", rates={"A": 0.8, "B": 0.15})


class Account(NamedTuple):
    """An account holds what happened in a trial, in a form that both sides can give."""

    patients: pd.DataFrame  # It has those who were enrolled, by their place among all who came.
    fits: pd.DataFrame  # It has each interim's day, its patients and the pairs that it closed.
    fitted: list[pd.DataFrame]  # These are the data that each interim fitted.
    looks: pd.DataFrame  # It has each look's day, its patients and the pairs that it closed.
    tests: pd.DataFrame  # It has each look's spent error, p-values and boundaries.
    last_event: float  # This is the day on which `max_events` ended the trial, or NaN.
    final: pd.DataFrame  # These are the data of the final analysis.
    claims: pd.DataFrame  # It says for each group whether the final analysis confirms a benefit.


def assert_same(live, simulated):
    """Assert that a live trial and a simulated one agree, up to rounding.

    Rounding may differ, since a simulated trial looks a trifle after an event.
    """
    close = {"check_dtype": False, "rtol": 1e-9, "atol": 0}
    for name in ("fits", "looks", "patients", "tests", "final", "claims"):
        ours, theirs = getattr(live, name), getattr(simulated, name)
        pd.testing.assert_frame_equal(ours, theirs, obj=name, **close)
    for ours, theirs in zip(live.fitted, simulated.fitted, strict=True):
        pd.testing.assert_frame_equal(ours, theirs, obj="fitted", **close)
    assert live.last_event == pytest.approx(simulated.last_event, rel=1e-9, nan_ok=True)


def as_table(data):
    """Lay out what a fit or a test is given, with a row for each patient."""
    if data is None:
        return pd.DataFrame()
    columns = {name: getattr(data, name) for name in ("outcome", "event", "treated", "probability")}
    columns["entry"] = 0 if data.entry is None else data.entry
    return pd.DataFrame(columns | {str(pair): members for pair, members in data.pairs.items()})


def as_timetable(rows):
    return pd.DataFrame(rows, columns=["day", "enrolled", "closes"])


def as_claims(design, groups, adjusted_p):
    """Put a trial's claims in the form in which the two sides are compared.

    Without looks only verdicts compare, since a simulation stops drawing once they are clear.
    """
    claims = pd.DataFrame({"adjusted_p": adjusted_p}, list(map(str, groups))).dropna().sort_index()
    claims["confirmed"] = claims["adjusted_p"] <= design.error_rate
    return claims if design.efficacy else claims[["confirmed"]]


@pytest.fixture(autouse=True)
def same_monte_carlo(monkeypatch):
    """Give both sides one chain for interim fits, and equally many final re-randomizations."""

    def simulated_fit(design, data, *_):
        regression = MODELS[design.model](data, None, design.effect_prior)
        return Fit(regression, regression.sample(design.prior, **CHAIN), design.horizon)

    def live_fit(trial, model, _seed, horizon, **settings):
        posterior = bp.fit(trial, model, horizon=horizon, **settings, **CHAIN)
        return dataclasses.replace(posterior, converged=True)

    monkeypatch.setattr("basketppmx._simulation.trials.conduct.short_fit", simulated_fit)
    monkeypatch.setattr("basketppmx._live.interim.fit", live_fit)
    monkeypatch.setattr(
        "basketppmx._analysis.claims.confirmation.draws_for",
        lambda error_rate, _: draws_for(error_rate, QUICK_BEYOND),
    )


# The simulated trial


def simulated_trials(design, scenario):
    """Yield a scenario's replicates in order."""
    # With so long a queue, whoever takes the place of a patient who is turned away is in it too.
    queue_length = 12 * design.max_size if design.prevalence else design.max_size
    simulator = Simulator(design, scenario, find_truth(design, scenario), SEED, queue_length)
    for number in range(MOST_REPLICATES):
        yield SimulatedTrial(design, simulator, number)


class SimulatedTrial:
    """A simulated trial holds one replicate, with the patients and draws that a live one needs."""

    def __init__(self, design, simulator, number):
        self.design, self.simulator, self.number, self.interims = design, simulator, number, []
        self.course, start = simulator.run(number, self.interims.append, fitted=False)
        self.queue, self.seed = start.queue, start.seed
        # No two patients have the same random number, so it finds each one's place in the queue.
        self.places = pd.Index(self.queue.coin).get_indexer(self.course.patients.coin)
        assert (self.places >= 0).all()

    def arrivals(self):
        """List everyone who comes, with what a site knows of them on that day."""
        queue = self.queue
        table = pd.DataFrame(queue.carried.astype(int), columns=MUTATIONS)
        table = table.assign(patient=table.index, tumor=np.take(TUMORS, queue.tumor))
        if self.design.accrual_rate:
            return table.assign(entry=queue.entry)
        # A whole cohort enters at once, and those who are turned away come with the next patient.
        entry = pd.Series(self.course.patients.entry, self.places)
        return table.assign(entry=entry.reindex(table.index).bfill().ffill())

    def outcomes(self):
        """List how each enrolled patient fared, and the day from which a site knows that."""
        seen, entry = self.course.observed, self.course.patients.entry
        known_on = entry + seen.taken if has_calendar(self.design) else entry
        columns = {"outcome": seen.outcome, "event": seen.event.astype(int), "known_on": known_on}
        return pd.DataFrame(columns, self.places)

    def random_bits(self, use):
        """Answer a live trial that asks for the bits of "patient 7", "look 2" or "fit 1"."""
        kind, number = use.split()
        if kind == "patient":
            assert int(number) <= len(self.places), "The simulated trial enrolled fewer patients."
            return int(self.queue.coin[self.places[int(number) - 1]] * 2**53)
        return self.seed + int(number)

    def account(self):
        course, design = self.course, self.design
        columns = {"superiority": course.superiority, "probability": course.probability}
        fits, futile = [], np.zeros(len(PAIRS), bool)
        for interim in self.interims:
            closes, futile = set(compress(PAIRS, interim.closed & ~futile)), interim.closed
            fits.append((interim.day, interim.enrolled, closes))
        tests, looks, open_pairs = pd.DataFrame(), [], course.stopped
        if monitoring := course.monitoring:
            tests = monitoring.table()
            for count, moment in enumerate(course.looks, 1):
                so_far = dataclasses.replace(monitoring, looks=monitoring.looks[:count])
                closes = so_far.stops(PAIRS) & open_pairs
                looks.append((moment.day, moment.enrolled, set(compress(PAIRS, closes))))
                open_pairs = open_pairs & ~closes
        adjusted_p = self.simulator.claims_alone(self.number)["adjusted_p"]
        return Account(
            pd.DataFrame(columns | {"treated": course.treated}, self.places),
            as_timetable(fits),
            [as_table(interim.fit and interim.fit.data) for interim in self.interims],
            as_timetable(looks),
            tests,
            course.duration if course.observed.event.sum() == design.max_events else np.nan,
            as_table(course.data),
            as_claims(design, groups_of(design), adjusted_p),
        )


# The live trial


class Site:
    """A site enrolls each patient who comes, and asks for a look whenever one might be due."""

    def __init__(self, trial, log):
        self.design, self.log, self.seed = trial.design, log, trial.seed
        self.arrivals, self.outcomes = trial.arrivals(), trial.outcomes()
        # The log does not time the end of follow-up, so the site takes that day as given.
        self.last_day = trial.course.duration if has_calendar(self.design) else np.inf
        self.arms, self.lines, self.closed, self.sent = {}, [], set(), []
        # Without calendar time every entry is 0, as a simulated trial has no order of entry then.
        # A live trial that is given no such column allows for a drift along the order of its log.
        self.reading = {"tumor": "tumor", "entry": "entry"}
        if self.arrivals[MUTATIONS].sum(axis=1).max() > 1:
            self.reading |= {"mutations": MUTATIONS}
        else:
            self.arrivals["mutation"] = self.arrivals[MUTATIONS].idxmax(axis=1)
            self.reading |= {"mutation": "mutation"}
        if self.design.reference is None:
            self.reading |= {"arm": "arm"}
        if self.design.endpoint == "survival":
            self.reading |= {"time": "outcome", "event": "event"}
        else:
            self.reading |= {self.design.endpoint: "outcome"}

    def run(self):
        """Go through the days in order, up to the end or to a look that closes the last pair."""
        visits = list(zip(self.arrivals["entry"], self.arrivals.index, strict=True))
        visits += [(day, None) for day in self.days_to_ask() if day <= self.last_day]
        enrolling = True
        for day, patient in sorted(visits, key=lambda visit: visit[0]):
            if patient is None:
                bp.take_look(self.design, self.known_on(day), self.log, **self.options(day))
            elif enrolling:
                enrolling = self.enroll(patient, day) != "full"
            else:
                continue
            for line in self.new_lines(day):
                self.closed |= line["closes"]
                if line["closes"] and self.closed == set(PAIRS):
                    if line["kind"] == "look":
                        return
                    enrolling = False

    def days_to_ask(self):
        """List the days on which a look might be due.

        A look by patients needs no day of its own, since `enroll` takes it.
        """
        days = list(self.design.looks) if self.design.looks_by == "time" else []
        if self.design.looks_by == "events":
            evidence = self.outcomes["outcome"].notna()
            if self.design.endpoint == "survival":
                evidence = self.outcomes["event"] == 1
            days += self.outcomes["known_on"][evidence].tolist()
        return days

    def enroll(self, patient, day):
        """Ask for a patient's arm, and return their status.

        The patients so far are sent only if the trial asks for them. Otherwise a patient who is
        turned away could bring a look by patients forward, for the reason that the last test shows.
        """
        new, options = self.arrivals.loc[[patient]], self.options(day)
        try:
            answer = bp.enroll(self.design, None, new, self.log, **options)
        except bp.InputError as error:
            if "Give them (--data)" not in str(error):
                raise
            self.sent.append(self.known_on(day))
            answer = bp.enroll(self.design, self.sent[-1], new, self.log, **options)
        if (status := answer["status"].item()) == "allocated":
            assert patient in self.outcomes.index, "The simulated trial turned this patient away."
            self.arms[patient] = answer["arm"].item()
        return status

    def options(self, day):
        return self.reading | ({"elapsed": day} if self.design.looks_by == "time" else {})

    def known_on(self, day):
        """Give the patients so far. An awaited time is censored, and an awaited response blank."""
        table = self.arrivals.loc[list(self.arms)].join(self.outcomes)
        awaited = table.pop("known_on") > day
        so_far = day - table["entry"] if self.design.endpoint == "survival" else np.nan
        return table.assign(
            arm=list(self.arms.values()),
            outcome=table["outcome"].mask(awaited, so_far),
            event=table["event"].mask(awaited, 0),
        )

    def new_lines(self, day):
        """Date the lines that the last call added to the log, and return them."""
        enrolled = sum(line["kind"] == "allocation" for line in self.lines)
        added = entries(self.log)[len(self.lines) :]
        for line in added:
            line.update(day=day, enrolled=enrolled, closes=set(map(tuple, line.get("closes", ()))))
        self.lines += added
        return added

    def account(self):
        def lines(kind):
            return [line for line in self.lines if line["kind"] == kind]

        def fitted(line):
            if line["file"] is None:
                return None
            return data_of(bp.read_posterior(f"{self.log}.files/{line['file']}").trial)

        design, final = self.design, self.known_on(self.last_day)
        patients = pd.DataFrame(lines("allocation"), list(self.arms))
        patients["treated"] = patients["arm"] == "treated"
        tests = pd.DataFrame()
        if design.efficacy:
            tests = bp.take_look(design, final, self.log, **self.options(self.last_day))
            tests = tests.drop(columns="progress")
        trial = bp.read_live_trial(final, self.log, drop_incomplete=True, **self.reading)
        claims = bp.confirm(trial, seed=self.seed).groups
        groups = zip(claims["mutation"], claims["tumor"], strict=True)
        return Account(
            patients[["superiority", "probability", "treated"]].astype({"superiority": float}),
            as_timetable(lines("fit")),
            [as_table(fitted(line)) for line in lines("fit")],
            as_timetable(lines("look")),
            tests,
            next((line["day"] for line in lines("end")), np.nan),
            as_table(data_of(trial)),
            as_claims(design, groups, claims["adjusted_p"].to_numpy()),
        )


# What has to happen in a simulated trial for it to put a rule to the test


def chances_adapt(trial):
    """Return whether some chances are clipped at each end, and some lie between."""
    chances = set(trial.course.probability) - {0.5}
    return chances > {trial.design.p0, trial.design.p1}


def someone_is_turned_away(trial):
    return trial.places[-1] >= len(trial.places)


def a_pair_is_futile(trial):
    return trial.interims[-1].closed.any() and someone_is_turned_away(trial)


def events_of_unpromising_pairs(trial):
    """Yield the events of each open pair at each fit that gives it too little chance."""
    design, closed = trial.design, set()
    for interim in trial.interims:
        if fit := interim.fit:
            chances = (fit.benefits.draws > design.utility.beta).mean(axis=(0, 1))
            counted = fit.data.event | (design.endpoint != "survival")
            for (pair, members), chance in zip(fit.data.pairs.items(), chances[:-1], strict=True):
                if chance < design.futility and pair not in closed:
                    yield (members & counted).sum()
        closed = set(compress(PAIRS, interim.closed))


def a_futile_pair_has_just_enough_events(trial):
    needed = trial.design.futility_events
    return a_pair_is_futile(trial) and needed in events_of_unpromising_pairs(trial)


def a_futile_pair_is_one_event_short(trial):
    needed = trial.design.futility_events
    return a_pair_is_futile(trial) and needed - 1 in events_of_unpromising_pairs(trial)


def a_look_follows_the_futility_of_every_pair(trial):
    last, looks = trial.interims[-1], trial.course.looks
    return last.closed.all() and any(look.day > last.day for look in looks)


def a_look_closes_some_pairs(trial):
    course = trial.course
    return course.stopped.any() and not course.last_look and someone_is_turned_away(trial)


def a_look_ends_the_trial(trial):
    return trial.course.last_look > 0


def a_look_comes_in_follow_up(trial):
    return any(look.day > trial.course.patients.entry[-1] for look in trial.course.looks)


def the_last_event_ends_enrollment(trial):
    course, design = trial.course, trial.design
    return (
        course.observed.event.sum() == design.max_events and len(course.treated) < design.max_size
    )


def the_last_event_ends_follow_up(trial):
    course, design = trial.course, trial.design
    return (
        course.observed.event.sum() == design.max_events and len(course.treated) == design.max_size
    )


def a_cap_is_reached(trial):
    patients = trial.course.patients
    sizes = [(patients.found[patients.tumor == k]).sum(axis=0) for k in range(len(TUMORS))]
    return np.max(sizes) == trial.design.cap


def an_interim_allows_no_fit(trial):
    return trial.interims[0].fit is None and trial.interims[-1].fit is not None


# The tests


@pytest.fixture
def run_live(tmp_path, monkeypatch):
    """Give a function that runs a simulated trial's patients through a live trial."""

    def run(trial):
        monkeypatch.setattr(History, "_random_bits", lambda _, use: trial.random_bits(use))
        site = Site(trial, tmp_path / f"{trial.seed}.log")
        site.run()
        return site

    return run


@pytest.fixture
def agree(run_live):
    """Give a function that compares the two sides, on a replicate for each list of conditions.

    It takes the first unused replicate whose simulated trial meets them, and fails if none does.
    """

    def compare(settings, scenario, *wanted):
        wanted, sites = list(wanted), []
        for trial in simulated_trials(bp.Design(**settings), scenario):
            met = [conditions for conditions in wanted if all(one(trial) for one in conditions)]
            if met:
                sites.append(run_live(trial))
                assert_same(sites[-1].account(), trial.account())
                wanted.remove(met[0])
            if not wanted:
                return sites
        pytest.fail(f"No replicate meets {wanted}.")

    return compare


@pytest.mark.parametrize(
    "calendar",
    [{}, {"follow_up": 1.5}, CALENDAR],
    ids=["no calendar", "cohorts enter at once", "patients enter one by one"],
)
def test_adaptive_randomization(agree, calendar):
    settings = TIMES | calendar | {"p0": 0.45, "p1": 0.7}
    agree(settings, LONGER_IN_A, [chances_adapt])


def test_a_cohort_whose_data_allow_no_fit(agree):
    settings = TIMES | CALENDAR | {"run_in": 5, "max_size": 23, "blocks": 2}
    agree(settings, LONGER_IN_A, [an_interim_allows_no_fit])


@pytest.mark.parametrize(
    ("settings", "scenario"),
    [(TIMES | EQUAL, LONGER_IN_A), (RESPONSES | FIXED_SIZES, A_RESPONDS)],
    ids=["two arms", "one arm with delayed responses"],
)
def test_futility(agree, settings, scenario):
    agree(
        settings | CALENDAR | FUTILITY,
        scenario,
        [a_futile_pair_has_just_enough_events],
        [a_futile_pair_is_one_event_short],
    )


@pytest.mark.parametrize("scenario", [LONGER_IN_A, OVERLAPPING], ids=["one mutation", "overlap"])
def test_looks_by_patients_with_blocks_a_cap_and_a_priority_list(agree, scenario):
    rules = {"looks": [20, 28], "blocks": 4, "priority": ["B"], "cap": 12}
    settings = TIMES | EQUAL | EFFICACY | rules
    (site,) = agree(settings, scenario, [a_look_closes_some_pairs, a_cap_is_reached])
    assert bp.verify_log(site.log, site.design, site.sent).faults == []


def test_looks_by_events(agree):
    looks = {"looks_by": "events", "looks": [15, 22], "max_events": 27}
    agree(
        TIMES | EQUAL | CALENDAR | EFFICACY | looks,
        LONGER_IN_A,
        [a_look_closes_some_pairs, the_last_event_ends_enrollment],
        [a_look_closes_some_pairs, the_last_event_ends_follow_up],
    )


def test_looks_by_time(agree):
    settings = TIMES | EQUAL | CALENDAR | EFFICACY | {"looks_by": "time", "looks": [4.5, 9]}
    agree(settings, LONGER_IN_A, [a_look_closes_some_pairs, a_look_comes_in_follow_up])
    agree(settings, LONGER_IN_ALL, [a_look_ends_the_trial])


def test_looks_go_on_in_follow_up_after_every_pair_is_futile(agree):
    settings = TIMES | EQUAL | CALENDAR | FUTILITY | EFFICACY | {"looks_by": "time", "looks": [7]}
    agree(settings, SHORTER_IN_ALL, [a_look_follows_the_futility_of_every_pair])


@pytest.mark.parametrize(
    "looks",
    [
        {"looks_by": "patients"},  # By default, each look comes together with a fit.
        {"looks_by": "events", "looks": [0.5, 0.75], "max_events": 30},
        {"looks_by": "time", "looks": [4.5, 6.5]},
    ],
    ids=lambda looks: looks["looks_by"],
)
def test_adaptation_futility_and_looks_together(agree, looks):
    settings = TIMES | CALENDAR | FUTILITY | EFFICACY | looks | {"p0": 0.45, "p1": 0.7}
    agree(settings, LONGER_IN_A, [chances_adapt, a_pair_is_futile, a_look_closes_some_pairs])


def test_futility_and_looks_by_delayed_responses_with_one_arm(agree):
    agree(
        RESPONSES | CALENDAR | FUTILITY | EFFICACY | {"looks_by": "events", "looks": [16, 24]},
        A_RESPONDS,
        [a_pair_is_futile, a_look_closes_some_pairs],
        [a_pair_is_futile, a_look_ends_the_trial],
    )


def test_a_live_look_by_patients_is_due_before_the_next_patient_comes(tmp_path, monkeypatch):
    """The sides differ here by design: a simulated trial waits for its next enrolled patient."""
    design = bp.Design(**TIMES | EQUAL | CALENDAR | EFFICACY | {"looks": [12]})
    trial = next(simulated_trials(design, LONGER_IN_A))
    entry, site = trial.course.patients.entry, Site(trial, tmp_path / "log")
    monkeypatch.setattr(History, "_random_bits", lambda _, use: trial.random_bits(use))
    assert trial.course.looks == [(12, entry[12])]
    for patient in range(12):
        site.enroll(patient, entry[patient])
    looks = bp.take_look(design, site.known_on(entry[11]), site.log, **site.reading)
    assert set(looks["progress"]) == {12}
