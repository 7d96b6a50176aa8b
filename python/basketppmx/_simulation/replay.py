"""Run one trial of a study again by itself, and show all that happened in it."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from basketppmx._analysis.claims.groups import Group
from basketppmx._analysis.decision.finding import pair_records
from basketppmx._analysis.decision.rule import KINDS
from basketppmx._checks import check_names, check_seed, check_whole, warn
from basketppmx._design.design import Design, baskets_of, endpoint_for, groups_of, has_calendar
from basketppmx._design.file import BUILT_IN, DesignSource, locate_errors, open_design
from basketppmx._design.scenario import Scenario
from basketppmx._design.settings import differences, from_table
from basketppmx._labels import as_label, listing
from basketppmx._output.document import Displayed, TextBlock
from basketppmx._output.strict_json import as_record
from basketppmx._simulation.replay_wording import replay_blocks
from basketppmx._simulation.studies.manifest import MOST_REPLICATES, Manifest, settings_of
from basketppmx._simulation.studies.measures import reports_of
from basketppmx._simulation.studies.results import StudyTrials
from basketppmx._simulation.studies.store import Store
from basketppmx._simulation.studies.study import Study, as_study, trials_of
from basketppmx._simulation.trials.conduct import Course, Interim
from basketppmx._simulation.trials.observation import pair_counts
from basketppmx._simulation.trials.population import Population
from basketppmx._simulation.trials.records import Records, columns_of, row_type, stack
from basketppmx._simulation.trials.replicate import Simulator
from ppmx_core import InputError

# These are the columns of `Replay.pairs`, each with the field of the record that it shows.
_FINAL_COLUMNS = {
    "n": "pair_patients",
    "events": "pair_events",
    "treated": "pair_treated",
    "true_benefit": "true_benefit",
    "benefit": "benefit",
    "lower": "lower",
    "upper": "upper",
    "contribution": "contribution",
    "closed": "closed",
    "stopped": "stopped",
}
_INTERIM_COLUMNS = [
    "interim",
    "day",
    "mutation",
    "tumor",
    "n",
    "events",
    "treated",
    "benefit",
    "prob_meaningful",
    "closed",
]


@dataclass(frozen=True, eq=False, repr=False)
class Replay(Displayed):
    """A replay holds one simulated trial, as `replay` returns it. Printing it tells its course.

    Attributes
    ----------
    scenario : str
    replicate, seed : int
    decision, selected
        As in `Finding`.
    patients : DataFrame
        A row for each patient, in order of entry. The columns are:

        * `patient`, `entry`, and the `interim` that came before them, or 0
        * `tumor`, `mutation` and any covariates. If patients may have several mutations, there is a
          column `mutation_NAME` for each.
        * `superiority`, where it was used, and the `probability` of the therapy
        * `random_number` and `arm`. Outside a block, a patient gets the therapy if the number is
          below the probability.
        * the time and event at the end of the trial, or else the response or measure, which is NaN
          for those who were lost
    interims : DataFrame
        A row for each interim and pair, as known on that `day`: n, events, treated, benefit,
        prob_meaningful, and whether the pair is `closed` for futility from then on. With no fit,
        benefit is NaN.
    pairs : DataFrame
        The final analysis: n, events, treated, true_benefit, benefit, lower, upper, contribution,
        whether the pair was `closed`, and whether it closed because it was `stopped` for efficacy.
    confirmed : list of (mutation, tumor)
        As in `Confirmation`.
    looks : DataFrame
        As `take_look` gives them, with the `day` and the patients `enrolled` in place of progress.
    """

    scenario: str
    replicate: int
    seed: int
    decision: str
    selected: list[tuple[str, str]]
    patients: pd.DataFrame
    interims: pd.DataFrame
    pairs: pd.DataFrame
    confirmed: list[Group] = field(default_factory=list)
    looks: pd.DataFrame = field(default_factory=pd.DataFrame)

    def _blocks(self) -> list[TextBlock]:
        return replay_blocks(self.to_dict())

    def to_dict(self) -> dict[str, Any]:
        """Give what ``basketppmx replay --json`` prints. An undefined number is None."""
        return as_record(
            {
                "scenario": self.scenario,
                "replicate": self.replicate,
                "seed": self.seed,
                "decision": self.decision,
                "selected": pair_records(self.selected),
                "confirmed": pair_records(self.confirmed),
                "patients": self.patients.to_dict("records"),
                "interims": self.interims.to_dict("records"),
                "looks": self.looks.to_dict("records"),
                "pairs": self.pairs.to_dict("records"),
            }
        )


def replay(
    study: Study | Design | DesignSource,
    scenario: str | Scenario,
    replicate: int,
    *,
    seed: int | None = None,
    design: str | int | None = None,
) -> Replay:
    """Run one trial of a study again, and give its patients and every interim decision.

    A trial that failed raises its error. If the study holds another result for this trial, as it
    may after a change of version, there is a warning.

    Parameters
    ----------
    study : Study or path
        A study, or the folder of a stored one. For a study that had no grid, a `Design` or a design
        file with `seed` also serves.
    scenario : str or Scenario
        Its name is enough, unless its outcome is a function. A folder does not store functions, so
        then give the `Scenario` itself.
    replicate : int
        Its number, from 0.
    seed : int, optional
        Needed with a design. A study has its own.
    design : str or int, optional
        One of a grid's designs, as in `Study.select`.

    Returns
    -------
    Replay

    Examples
    --------
    >>> replay("impact2", "3", 0, seed=1).selected
    [('BRAF', 'Lung')]
    """
    number = check_whole("replicate", replicate, 0, math.inf)
    if number >= MOST_REPLICATES:
        raise InputError(f"replicate is {number:,}. Give one below {MOST_REPLICATES:,}.")
    name = scenario.name if isinstance(scenario, Scenario) else as_label(scenario)
    study = _open_study(study, scenario, name, number, seed)
    if seed not in (None, study.seed):
        raise InputError(f"seed is {seed!r}, and the study's is {study.seed}. Leave it out.")
    trials = trials_of(study if design is None else study.select(design))
    trials.require_one_design()
    results = trials.scenario(name)
    given = scenario if isinstance(scenario, Scenario) else trials.originals.get(name)
    chosen = _scenario(given, results.settings)
    population = Population(results.design, chosen)
    groups = groups_of(results.design)

    interims: list[Interim] = []
    with locate_errors(f"In scenario {name!r}, replicate {number}"):
        simulator = Simulator(results.design, chosen, results.truth, study.seed, results.arrivals)
        trial = simulator.run(number, interims.append)
        dtype = row_type(len(population.baskets.pairs), len(groups))
        record = stack([simulator.record(number, trial)], dtype)
    _warn_if_different(record, results.ledger.find(number), study.version)

    kind, reported = reports_of(record, results.design)
    final = {column: record[key][0] for column, key in _FINAL_COLUMNS.items()}
    pairs = _pair_names(results.design).assign(**final)
    return Replay(
        scenario=name,
        replicate=number,
        seed=study.seed,
        decision=KINDS[kind[0]],
        selected=[population.baskets.pairs[place] for place in np.flatnonzero(reported[0])],
        patients=_patients(population, trial.course, interims),
        interims=_interims(population, trial.course, interims),
        pairs=pairs[pairs["n"] > 0].reset_index(drop=True),
        confirmed=list(compress(groups, record["adjusted_p"][0] <= results.design.error_rate)),
        looks=_looks(results.design, trial.course),
    )


def _open_study(source: Any, scenario: object, name: str, number: int, seed: int | None) -> Study:
    """Return the study that a source stands for. From a design, it has no trials."""
    if isinstance(source, Study):
        return source
    if isinstance(source, str | os.PathLike) and (
        Store(source).exists()
        or not (source in BUILT_IN or os.path.isfile(os.path.expanduser(source)))
    ):
        return Store(source).read(range(number, number + 1))
    design, listed = open_design(source)
    if seed is None:
        raise InputError("To replay from a design, give the seed (--seed) of the study.")
    if not isinstance(scenario, Scenario):
        if not listed:
            raise InputError(f"scenario is {scenario!r}. With a Design, give a Scenario object.")
        names = [candidate.name for candidate in listed]
        check_names("scenario", [name], names)
        scenario = listed[names.index(name)]
    manifest = Manifest(
        design, grid=[], seed=check_seed(seed), version="", identity="", scenarios={}
    )
    return as_study(manifest, StudyTrials.empty(manifest.with_scenarios([scenario], 0), [scenario]))


def _scenario(given: Scenario | None, settings: dict[str, Any]) -> Scenario:
    """Return the given scenario if it is the study's, or rebuild it from the stored settings."""
    if given is not None:
        if changes := list(differences(settings, settings_of(given))):
            raise InputError(f"The study's scenario differs: {listing(changes)}. Give its name.")
        return given
    if settings["outcome"] == "function":
        raise InputError(
            f"Scenario {settings['name']!r} has an outcome function, which is not stored. "
            "In Python, give replay the Scenario itself."
        )
    return from_table(Scenario, settings)


def _warn_if_different(record: Records, stored: Records, version: str) -> None:
    """Warn if the study has a record of this trial that is not the one just made."""

    def differs(name: str) -> bool:
        return not np.allclose(record[name], stored[name], rtol=1e-5, atol=1e-7, equal_nan=True)

    if not len(stored):
        return
    if names := list(filter(differs, columns_of(stored))):
        warn(
            f"This replay differs from the trial in the study, in {listing(names)}. Use version "
            f"{version}, which started the study, and the same outcome function if it has one."
        )


def _looks(design: Design, course: Course) -> pd.DataFrame:
    """Return the table `Replay.looks`."""
    if course.monitoring is None:
        return pd.DataFrame()
    days = [look.day if has_calendar(design) else math.nan for look in course.looks]
    table = course.monitoring.table(day=days, enrolled=[look.enrolled for look in course.looks])
    return table.astype({"enrolled": int})


def _pair_names(design: Design) -> pd.DataFrame:
    return pd.DataFrame(baskets_of(design).pairs, columns=["mutation", "tumor"])


def _patients(population: Population, course: Course, interims: list[Interim]) -> pd.DataFrame:
    """Return the table `Replay.patients`."""
    design = population.design
    patients = course.patients
    n = len(course.treated)
    endpoint = endpoint_for(design)
    # Only times have a column for the event.
    outcomes = course.observed.outcome, course.observed.event.astype(int)
    interim_before = np.searchsorted(
        [interim.enrolled for interim in interims], np.arange(n), "right"
    )
    mutations: dict[str, Any] = {"mutation": np.take(design.mutations, patients.carried.argmax(1))}
    if population.has_other_mutations:
        flags = np.where(patients.tested, patients.carried, math.nan).T
        mutations = {
            f"mutation_{name}": flags[place] for place, name in enumerate(design.mutations)
        }
    return pd.DataFrame(
        {
            "patient": np.arange(1, n + 1),
            "interim": interim_before,
            "entry": patients.entry if has_calendar(design) else math.nan,
            "tumor": np.take(design.tumors, patients.tumor),
            **mutations,
            **dict(zip(population.covariates, patients.measured.T, strict=True)),
            "superiority": course.superiority,
            "probability": course.probability,
            "random_number": patients.coin,
            "arm": np.where(course.treated, "treated", "control"),
            **dict(zip(endpoint.columns, outcomes, strict=False)),
        }
    )


def _interims(population: Population, course: Course, interims: list[Interim]) -> pd.DataFrame:
    """Return the table `Replay.interims`."""
    design = population.design
    parts = []
    for number, interim in enumerate(interims, 1):
        members = population.members(course.patients.take(slice(interim.enrolled)))
        n, events, treated = pair_counts(members, interim.event, course.treated[: interim.enrolled])
        benefit, chance = np.full((2, len(n)), math.nan)
        if interim.fit is not None:
            draws = interim.fit.benefits.draws[..., :-1]
            present = population.places(interim.fit.data)
            benefit[present] = draws.mean(axis=(0, 1))
            chance[present] = (draws > design.utility.beta).mean(axis=(0, 1))
        part = _pair_names(design).assign(
            interim=number,
            day=interim.day if has_calendar(design) else math.nan,
            n=n,
            events=events,
            treated=treated,
            benefit=benefit,
            prob_meaningful=chance,
            closed=interim.closed,
        )
        parts.append(part.loc[n > 0, _INTERIM_COLUMNS])
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=_INTERIM_COLUMNS)
