"""One trial of a study, run again alone and laid open."""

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
from basketppmx._design.file import BUILT_IN, DesignSource, located, open_design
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

_FINAL = {"n": "pair_patients", "events": "pair_events", "treated": "pair_treated"}
_FINAL |= {name: name for name in ("true_benefit", "benefit", "lower", "upper")}
_FINAL |= {name: name for name in ("contribution", "closed", "stopped")}
_INTERIM = ["interim", "day", "mutation", "tumor", "n", "events", "treated"]
_INTERIM += ["benefit", "prob_meaningful", "closed"]


@dataclass(frozen=True, eq=False, repr=False)
class Replay(Displayed):
    """One simulated trial, as `replay` returns it. Printing it tells the course of the trial.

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
        tables = ("patients", "interims", "looks", "pairs")
        return as_record(
            {key: getattr(self, key) for key in ("scenario", "replicate", "seed", "decision")}
            | {"selected": pair_records(self.selected), "confirmed": pair_records(self.confirmed)}
            | {key: getattr(self, key).to_dict("records") for key in tables}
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
    if (number := check_whole("replicate", replicate, 0, math.inf)) >= MOST_REPLICATES:
        raise InputError(f"replicate is {number:,}. Give one below {MOST_REPLICATES:,}.")
    name = scenario.name if isinstance(scenario, Scenario) else as_label(scenario)
    study = _open(study, scenario, name, number, seed)
    if seed not in (None, study.seed):
        raise InputError(f"seed is {seed!r}, and the study's is {study.seed}. Leave it out.")
    trials = trials_of(study if design is None else study.select(design))
    trials.require_one_design()
    one = trials.scenario(name)
    given = scenario if isinstance(scenario, Scenario) else trials.originals.get(name)
    chosen = _scenario(given, one.settings)
    population, seen = Population(one.design, chosen), list[Interim]()
    groups = groups_of(one.design)
    with located(f"In scenario {name!r}, replicate {number}"):
        simulator = Simulator(one.design, chosen, one.truth, study.seed, one.arrivals)
        played = simulator.course(number, seen.append)
        kind_of_row = row_type(len(population.baskets.pairs), len(groups))
        record = stack([simulator.record(number, played)], kind_of_row)
    _compare(record, one.ledger.find(number), study.version)
    kind, reported = reports_of(record, one.design)
    pairs = _pair_names(one.design).assign(**{key: record[_FINAL[key]][0] for key in _FINAL})
    return Replay(
        name,
        number,
        study.seed,
        KINDS[kind[0]],
        [population.baskets.pairs[place] for place in np.flatnonzero(reported[0])],
        _patients(population, played.course, seen),
        _interims(population, played.course, seen),
        pairs[pairs["n"] > 0].reset_index(drop=True),
        list(compress(groups, record["adjusted_p"][0] <= one.design.error_rate)),
        _looks(one.design, played.course),
    )


def _open(source: Any, scenario: object, name: str, number: int, seed: int | None) -> Study:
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
        check_names("scenario", [name], [one.name for one in listed])
        scenario = next(one for one in listed if one.name == name)
    manifest = Manifest(design, [], check_seed(seed), "", "", {})
    return as_study(manifest, StudyTrials.empty(manifest.with_scenarios([scenario], 0), [scenario]))


def _scenario(given: Scenario | None, settings: dict[str, Any]) -> Scenario:
    if given is not None:
        if found := list(differences(settings, settings_of(given))):
            raise InputError(f"The study's scenario differs: {listing(found)}. Give its name.")
        return given
    if settings["outcome"] == "function":
        raise InputError(
            f"Scenario {settings['name']!r} has an outcome function, which is not stored. "
            "In Python, give replay the Scenario itself."
        )
    return from_table(Scenario, settings)


def _compare(record: Records, stored: Records, version: str) -> None:
    def differs(name: str) -> bool:
        return not np.allclose(record[name], stored[name], rtol=1e-5, atol=1e-7, equal_nan=True)

    if len(stored) and (names := list(filter(differs, columns_of(stored)))):
        warn(
            f"This replay differs from the trial in the study, in {listing(names)}. Use version "
            f"{version}, which started the study, and the same outcome function if it has one."
        )


def _looks(design: Design, course: Course) -> pd.DataFrame:
    if course.monitoring is None:
        return pd.DataFrame()
    days = [one.day if has_calendar(design) else math.nan for one in course.looks]
    table = course.monitoring.table(day=days, enrolled=[one.enrolled for one in course.looks])
    return table.astype({"enrolled": int})


def _pair_names(design: Design) -> pd.DataFrame:
    return pd.DataFrame(baskets_of(design).pairs, columns=["mutation", "tumor"])


def _patients(population: Population, course: Course, seen: list[Interim]) -> pd.DataFrame:
    design, patients, n = population.design, course.patients, len(course.treated)
    endpoint = endpoint_for(design)
    outcomes = course.seen.outcome, course.seen.event.astype(int)  # Only times have the second.
    after = np.searchsorted([one.enrolled for one in seen], np.arange(n), "right")
    mutations: dict[str, Any] = {"mutation": np.take(design.mutations, patients.carried.argmax(1))}
    if population.has_other_mutations:
        flags = np.where(patients.tested, patients.carried, math.nan).T
        mutations = {f"mutation_{name}": flags[k] for k, name in enumerate(design.mutations)}
    return pd.DataFrame(
        {
            "patient": np.arange(1, n + 1),
            "interim": after,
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


def _interims(population: Population, course: Course, seen: list[Interim]) -> pd.DataFrame:
    design, parts = population.design, []
    for number, interim in enumerate(seen, 1):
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
        parts.append(part.loc[n > 0, _INTERIM])
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=_INTERIM)
