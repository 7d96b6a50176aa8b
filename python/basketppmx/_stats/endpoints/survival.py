"""For a time to an event, the benefit is the log of a ratio of cumulative hazards."""

from __future__ import annotations

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._stats.comparison import Comparison, Control, Reference
from basketppmx._stats.endpoints.endpoint import (
    LONGEST,
    SHORTEST,
    AnalysisWords,
    Endpoint,
    EndpointWords,
    FollowUp,
    Scale,
    all_equal,
)
from basketppmx._stats.endpoints.time_scales import LogScale, ScoreScale
from basketppmx._stats.frequentist import cox, kaplan_meier, reference_median
from basketppmx._stats.frequentist.kaplan_meier import KaplanMeier
from basketppmx._stats.frequentist.log_rank import log_rank
from basketppmx._stats.frequentist.risk_sets import RiskSets
from basketppmx._stats.frequentist.rows import Interval, Prognosis, Rows, Sample
from ppmx_core import InputError


class Survival(Endpoint):
    """The outcome is a time to an event, which may be censored on the right."""

    name = "survival"
    columns = ("time", "event")
    adam_columns = ("AVAL", "CNSR")
    own_level_is_share = True
    slope = (True, True)
    refused_settings: ClassVar[Mapping[str, str]] = {
        "better": (
            "better is 'lower', but for a time to an event, longer is always better. Leave it out."
        ),
        "outcome_delay": "outcome_delay is for a response or a measure. Leave it out.",
    }
    references = 0, LONGEST, "a median time above 0, in the unit of the times"
    words = EndpointWords(
        title="Time to the event",
        description="the time to an event",
        outcome="time",
        events="events",
        evidence="events",
        reference="median time",
        level="",
        magnitude="time",
        lower_and_higher=("times are shorter", "times are longer"),
        effect=("hazard_ratio", "HR"),
        own=("km_benefit", "Kaplan-Meier's"),
        correction=(
            "the events that compare the arms all fell on one of them, so HR has Firth's correction"
        ),
        by_comparison={
            Control.name: AnalysisWords(
                test="log-rank tests",
                estimate=(
                    "HR is Cox's hazard ratio within pairs{adjusted}; below 1 favors the therapy."
                ),
                benefit=(
                    "The model's HR is the therapy's cumulative hazard at time {horizon:g} "
                    "over control's. Benefit is minus its log, so positive is good. It is "
                    "meaningful above {beta:g}, an HR below {effect:.2f}."
                ),
                own_benefit="KM is the benefit by the Kaplan-Meier curves, with no model.",
            ),
            Reference.name: AnalysisWords(
                test="tests of the share who outlast the reference",
                estimate=(
                    "HR is Kaplan-Meier's cumulative hazard at the reference median, over the"
                    " log 2 that the reference has there; below 1 favors the therapy."
                ),
                benefit=(
                    "The model's HR is the therapy's cumulative hazard at the reference "
                    "median over the reference's. Benefit is minus its log, so positive is "
                    "good. It is meaningful above {beta:g}, an HR below {effect:.2f}."
                ),
                own_benefit="KM is the benefit by the Kaplan-Meier curve, with no model.",
            ),
        },
    )

    own_benefit = staticmethod(kaplan_meier.kaplan_meier_benefit)
    prognosis = staticmethod(cox.cox_prognosis)
    score_test = staticmethod(log_rank)
    between_arms = staticmethod(cox.cox_benefits)
    reference_tests = staticmethod(reference_median.median_tests)
    against_reference = staticmethod(reference_median.median_estimates)

    def benefit(self, control: ArrayLike, treated: ArrayLike) -> Floats:
        return np.asarray(np.log(control) - np.log(treated))

    def effect(self, benefit: ArrayLike) -> Floats:
        return np.asarray(np.exp(np.negative(benefit)))

    def level_of(self, reference: Floats) -> Floats:
        return np.full(np.shape(reference), kaplan_meier.AT_MEDIAN)

    def as_own_level(self, level: Floats) -> Floats:
        return np.exp(-level)

    def has_horizon(self, comparison: Comparison) -> bool:
        """Return whether there is a control. With one arm, times are compared at the reference."""
        return comparison.has_control

    def trial_fields(self, data: Sample) -> dict[str, Floats | Flags]:
        return {"time": data.outcome, "event": data.event}

    def evidence(self, event: Flags) -> Flags:
        return event

    def informative(self, data: Sample) -> Flags | bool:
        """Return who had an event, or outlasted their reference, which tells as much."""
        return data.event | (data.outcome > data.comparison.reference_or(np.inf))

    def awaits_outcomes(self, event: Flags, enrolled: int) -> bool:
        return not event.all()

    def scale(self, data: Sample, ranked: bool) -> Scale:
        return (ScoreScale if ranked else LogScale).of(data)

    def own_level(self, data: Sample, members: Flags, horizon: float | None) -> Interval:
        curve = KaplanMeier(kaplan_meier.relative_times(data)[members], data.event[members])
        return curve.share_at(horizon or 1)

    def scores(self, rows: Rows, prognosis: Prognosis) -> Floats:
        return rows.sets.scores(prognosis.fitted[rows.patient])

    def favor(self, data: Sample, members: Flags, prognosis: Prognosis) -> Floats:
        """Return each group's expected events over its observed ones."""
        everyone = RiskSets(data.outcome, data.event, np.zeros(len(data.event), int))
        spared = np.einsum("gi,i->g", members, everyone.scores(prognosis.fitted))
        return np.asarray(1 + spared / ((members & data.event).sum(axis=1) + 0.5))

    def at_reference(
        self, data: Sample, strata: Integers, rng: np.random.Generator
    ) -> tuple[Floats, Flags]:
        """Resample the patients, with their times stretched to have the reference's median."""
        times = kaplan_meier.relative_times(data)
        rows = rng.integers(len(strata), size=len(strata))
        if not data.event[rows].any():
            rows[0] = data.event.argmax()  # A fit needs an event.
        stretch = data.outcome / times / kaplan_meier.median_of(times, data.event)
        return times[rows] * stretch, data.event[rows]

    def observe(self, outcome: Floats, followed: Floats, delay: float) -> FollowUp:
        time = np.minimum(outcome, followed)
        return FollowUp(time, outcome <= followed, np.ones(len(time), bool), time)

    def for_analysis(self, outcome: Floats, event: Flags) -> Floats | None:
        if not np.count_nonzero(event) or all_equal(outcome):
            return None
        if outcome.all():
            return outcome
        # Those who entered that very day have a time of 0, which has no logarithm.
        return np.where(outcome > 0, outcome, outcome[outcome > 0].min() / 2)

    def checked_draws(self, outcomes: Floats, has_end: bool) -> Floats:
        if not (outcomes > 0).all():
            raise InputError(
                f"The outcome function returned the time {outcomes[np.argmin(outcomes > 0)]:g}. "
                "Return positive times, and not their logarithms."
            )
        if np.isinf(outcomes).any() and not has_end:
            raise InputError(
                "The outcome function returned an infinite time, so the trial would never end. "
                "Give the design a follow_up."
            )
        return np.asarray(np.clip(outcomes, SHORTEST, LONGEST))

    def level_of_draws(self, outcomes: Floats, comparison: Comparison) -> Floats:
        """Return the share of each patient's times that outlast their reference."""
        return np.asarray((outcomes > comparison.known_reference[:, None]).mean(axis=-1))

    def own_level_at(self, reference: Floats) -> Floats:
        return np.full(np.shape(reference), 0.5)

    def true_benefit(self, levels: Floats, comparison: Comparison) -> Floats:
        if self.has_horizon(comparison):
            return self.benefit(*levels)
        return np.round(self.benefit(*-np.log(levels)), 12)
