"""Draw from a population of basket trials, ordinary or harder, on which to judge a method."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import basketppmx as bp

PATTERNS = ("null", "all", "mutation", "tumor", "all but", "lone", "scattered", "spread")
OUTCOMES = ("weibull", "lognormal", "delayed", "cured")


@dataclass(frozen=True, kw_only=True)
class Kind:
    """A kind says how trials are drawn. Its defaults give the ordinary population.

    Times are Weibull with a scale of 8, and a shape from 0.9 to 1.5. Each pair's log hazard has a
    normal baseline, and the therapy divides the hazard by exp(effect).
    """

    outcome: str = "weibull"  # `Law` describes the others.
    patients: tuple[int, int] = (250, 550)
    prognosis_sd: float = 0.5
    frailty: float = 0.0  # Added to the log hazard, on both arms, of those who would benefit.
    censoring: tuple[float, float] = (6, 36)  # Uniform between these.
    chances: tuple[float, float] = (0.5, 0.5)  # Each pair's of the therapy is uniform in these.
    harm: float = 0.0  # Wherever the pattern gives no benefit.
    visits: float = 0.0  # Times are rounded up to a multiple of this.
    overlap: float = 0.0  # The chance of carrying each further mutation, which adds its effect.
    dropout: float = 0.0  # A hazard of being lost, for controls alone.
    covariates: bool = False  # Ten, of which three act, and not as Cox's regression has them.
    adaptive: bool = False  # After a run-in, each cohort's chances follow each pair's results.
    drift: float = 0.0  # The fall of the log hazard from the first patient to the last.
    told: tuple[str, ...] = ()  # Which of probability and entry the analysis is given.


class Drawn(NamedTuple):
    table: pd.DataFrame
    reading: dict  # The arguments of `read_trial`.
    effect: np.ndarray  # Each patient's. For Weibull times it is their true benefit.
    hazards: Callable[[float], np.ndarray]  # Cumulative, at a time, by arm and patient.

    def trial(self) -> bp.Trial:
        return bp.read_trial(self.table, **self.reading)

    def members(self, mutation: str | None, tumor: str | None) -> np.ndarray:
        has = np.ones(len(self.table), bool) if mutation is None else self.table[mutation] == 1
        return np.asarray(has & (tumor is None or self.table["tumor"] == tumor))

    def benefits(self, groups: np.ndarray, horizon: float) -> np.ndarray:
        control, treated = self.hazards(horizon) @ groups.T
        return np.log(control / treated)


class Law(NamedTuple):
    """A law gives the distribution of each patient's time on each arm.

    Its base is a Weibull's cumulative hazard, (t / 8)^shape. The outcome sets the therapy's effect.

    weibull: the therapy divides the hazard by exp(effect). lognormal: it multiplies the time, by
    about as much. delayed: it divides the hazard by exp(1.5 effect), after time 2.5. cured: it adds
    1.5 effect to the log odds of a cure, which are -1 without it, and does nothing for the rest.
    """

    outcome: str
    log_hazard: np.ndarray
    effects: np.ndarray  # By arm.
    shape: float

    def times(self, reached: np.ndarray) -> np.ndarray:
        """Return the times, by arm and patient, at which the cumulative hazards equal `reached`."""
        outcome, log_hazard, effects, shape = self
        if outcome == "lognormal":
            return 6 * np.exp((effects - log_hazard - 1.1 * special.ndtri_exp(-reached)) / shape)
        if outcome == "cured":
            cured = special.expit(1.5 * effects - 1)
            with np.errstate(divide="ignore"):
                reached = -np.log(np.maximum(np.exp(-reached) - cured, 0) / (1 - cured)) / 2
        elif outcome == "delayed":
            knot = np.exp(log_hazard) * (2.5 / 8) ** shape
            reached = np.minimum(reached, knot) + (reached - knot).clip(0) * np.exp(1.5 * effects)
        elif outcome == "weibull":
            log_hazard = log_hazard - effects
        return 8 * (reached / np.exp(log_hazard)) ** (1 / shape)

    def hazards(self, time: float) -> np.ndarray:
        """Return the cumulative hazards at `time`, by arm and patient, by bisection on `times`."""
        low, high = np.full((2, *self.effects.shape), [[[-12.0]], [[5.0]]])
        for _ in range(30):
            early = self.times(np.exp(middle := (low + high) / 2)) < time
            low, high = np.where(early, middle, low), np.where(early, high, middle)
        return np.exp(low)


def pair_effects(pattern: str, shares: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw the therapy's effects under a pattern, by mutation and tumor type.

    The mutations, tumor types or pairs that benefit are picked in proportion to their size.
    """
    size, effects = rng.uniform(0.4, 0.9), np.zeros(shares.shape)
    mutation, tumor = (rng.choice(shares.shape[k], p=shares.sum(axis=1 - k)) for k in (0, 1))
    match pattern:
        case "all":
            effects[:] = 0.7 * size
        case "mutation":
            effects[mutation] = size
        case "tumor":
            effects[:, tumor] = size
        case "all but":
            effects[np.arange(len(shares)) != mutation] = size
        case "lone":
            effects.flat[rng.choice(shares.size, p=shares.ravel())] = size + 0.3
        case "scattered":
            pairs = rng.choice(shares.size, rng.integers(2, 4), replace=False, p=shares.ravel())
            effects.flat[pairs] = size + 0.2
        case "spread":
            effects = rng.normal(0.3, 0.35, shares.shape)
    return effects


def draw(pattern: str, number: int, kind: Kind | None = None) -> Drawn:
    kind, rng = kind or Kind(), np.random.default_rng([PATTERNS.index(pattern), number])
    shape = rng.integers(2, 6), rng.integers(2, 5)
    shares = rng.dirichlet(np.full(shape[0] * shape[1], 2.0)).reshape(shape)
    effects, n = pair_effects(pattern, shares, rng), rng.integers(*kind.patients, endpoint=True)
    pair = rng.choice(shares.size, n, p=shares.ravel())
    first, tumor = np.divmod(pair, shape[1])
    carried = (first[:, None] == np.arange(shape[0])) | (rng.random((n, shape[0])) < kind.overlap)
    effect = (carried * effects.T[tumor]).sum(axis=1)
    effect[effect == 0] -= kind.harm

    x = rng.normal(size=(n, 10))
    log_hazard = rng.normal(0, kind.prognosis_sd, shares.size)[pair] - kind.drift * np.arange(n) / n
    log_hazard += kind.frailty * (effect > 0)
    if kind.covariates:
        log_hazard += 0.8 * x[:, 0] - 0.5 * x[:, 1] ** 2 + 0.7 * np.sign(x[:, 0] * x[:, 2])
    reached = rng.exponential(size=n)
    law = Law(kind.outcome, log_hazard, np.outer([0, 1], effect), rng.uniform(0.9, 1.5))
    times = law.times(reached)
    if kind.visits:
        times = np.ceil(times / kind.visits) * kind.visits
    ends = np.tile(rng.uniform(*kind.censoring, n), (2, 1))
    if kind.dropout:
        ends[0] = np.minimum(ends[0], rng.exponential(1 / kind.dropout, n))
    seen = np.minimum(times, ends)

    chance, coin = rng.uniform(*kind.chances, shares.size)[pair], rng.random(n)
    cohort = np.zeros(n, int)
    if kind.adaptive:
        cohort = np.maximum(1 + (np.arange(n) - n // 5) // 40, 0)
    _adapt(chance, coin, cohort, pair, np.log(seen))
    arm, patient = (coin < chance).astype(int), np.arange(n)
    names = [f"M{k}" for k in range(shape[0])]
    table = pd.DataFrame(
        {"time": seen[arm, patient], "event": (times <= ends)[arm, patient], "arm": arm}
        | {"tumor": [f"T{k}" for k in tumor], "probability": chance, "entry": patient}
        | {"cohort": cohort}
        | dict(zip(names, carried.T.astype(int), strict=True))
        | {f"x{k}": x[:, k] for k in range(10 if kind.covariates else 0)}
    )
    reading = {name: name for name in ("time", "event", "arm", "tumor", *kind.told)}
    reading |= {"treated": 1, "mutations": names, "covariates": list(table.filter(like="x"))}
    return Drawn(table, reading, effect, law.hazards)


def _adapt(
    chance: np.ndarray, coin: np.ndarray, cohort: np.ndarray, pair: np.ndarray, logs: np.ndarray
) -> None:
    """Shift each cohort's `chance` of the therapy, in place, toward the arm that leads in its pair.

    The shift is stronger than a design's would be: a lead of 0.3 in log time gives a chance of 0.9.
    """
    for start in np.flatnonzero(np.diff(cohort)) + 1:
        arm = (coin < chance)[:start].astype(int)
        cells, past = 2 * pair[:start] + arm, logs[arm, np.arange(start)]
        sums, counts = (
            np.bincount(cells, w, 2 * pair.max() + 2) for w in (past - past.mean(), None)
        )
        lead = np.diff((sums / (counts + 2)).reshape(-1, 2)).ravel()
        chance[start:] = np.clip(0.5 + lead[pair[start:]] * 4 / 3, 0.1, 0.9)


def with_covariates(number: int, switched: bool) -> tuple[pd.DataFrame, bp.Trial]:
    """Return the table and trial of 400 patients in six pairs, with ten normal covariates.

    The covariates are standard normal. If `switched`, the sign of the first decides whether the
    therapy helps or harms. Otherwise the effect is constant, and the first two are prognostic.
    """
    rng, n = np.random.default_rng([11, number]), 400
    x, (arm, gene, site) = rng.normal(size=(n, 10)), rng.integers([[2], [3], [2]], size=(3, n))
    effect = np.where(x[:, 0] > 0, 0.9, -0.4) if switched else 0.45
    log_hazard = rng.normal(0, 0.3, (3, 2))[gene, site] - effect * arm
    log_hazard += 0 if switched else 0.8 * x[:, 0] - 0.6 * x[:, 1]
    time, end = (
        8 * (rng.exponential(size=n) / np.exp(log_hazard)) ** (1 / 1.2),
        rng.uniform(6, 36, n),
    )
    table = pd.DataFrame(x).add_prefix("x")
    columns = {"covariates": list(table), "mutation": "gene", "tumor": "site", "arm": "arm"}
    table = table.assign(
        time=np.minimum(time, end), event=time <= end, arm=arm, gene=gene, site=site
    )
    return table, bp.read_trial(table, time="time", event="event", treated=1, **columns)
