"""Time to an event. The benefit is the log of a ratio of cumulative hazards."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._stats.endpoints.endpoint import Endpoint, EndpointWords, Scale
from basketppmx._stats.endpoints.time_scales import LogScale, ScoreScale
from basketppmx._stats.frequentist import cox, kaplan_meier
from basketppmx._stats.frequentist.curves import KaplanMeier
from basketppmx._stats.frequentist.log_rank import log_rank
from basketppmx._stats.frequentist.risk_sets import RiskSets
from basketppmx._stats.frequentist.rows import Interval, Prognosis, Rows, Sample


class Survival(Endpoint):
    name, timed, slope = "survival", True, (True, True)
    references = 0, 1e100, "a median time above 0, in the unit of the times"
    words = EndpointWords(
        "time",
        "events",
        "",
        ("hazard_ratio", "HR"),
        ("km_benefit", "Kaplan-Meier's"),
        "the events that compare the arms all fell on one of them, so HR has Firth's correction",
        ("log-rank tests", "tests of the share who outlast the reference"),
        (
            "HR is Cox's hazard ratio within pairs{adjusted}; below 1 favors the therapy.",
            "HR is Kaplan-Meier's cumulative hazard at the reference median, over the log 2 that "
            "the reference has there; below 1 favors the therapy.",
        ),
        (
            "The model's HR is the therapy's cumulative hazard at time {horizon:g} over control's. "
            "Benefit is minus its log, so positive is good. It is meaningful above {beta:g}, an HR "
            "below {effect:.2f}. KM is the benefit by the Kaplan-Meier curves, with no model.",
            "The model's HR is the therapy's cumulative hazard at the reference median over the "
            "reference's. Benefit is minus its log, so positive is good. It is meaningful above "
            "{beta:g}, an HR below {effect:.2f}. KM is the benefit by the Kaplan-Meier curve, with "
            "no model.",
        ),
    )

    own_benefit = staticmethod(kaplan_meier.kaplan_meier_benefit)
    prognosis = staticmethod(cox.cox_prognosis)
    score_test = staticmethod(log_rank)
    between_arms = staticmethod(cox.cox_benefits)
    reference_tests = staticmethod(kaplan_meier.median_tests)
    against_reference = staticmethod(kaplan_meier.median_estimates)

    def benefit(self, control: ArrayLike, treated: ArrayLike) -> Floats:
        return np.asarray(np.log(control) - np.log(treated))

    def effect(self, benefit: ArrayLike) -> Floats:
        return np.asarray(np.exp(np.negative(benefit)))

    def level_of(self, reference: Floats) -> Floats:
        return np.full(np.shape(reference), kaplan_meier.AT_MEDIAN)

    def scale(self, data: Sample, ranked: bool) -> Scale:
        return (ScoreScale if ranked else LogScale).of(data)

    def own_level(self, data: Sample, members: Flags, horizon: float | None) -> Interval:
        curve = KaplanMeier.of(kaplan_meier.relative_times(data)[members], data.event[members])
        return curve.share_at(horizon or 1)

    def scores(self, rows: Rows, prognosis: Prognosis) -> Floats:
        return rows.sets.scores(prognosis.fitted[rows.patient])

    def favor(self, data: Sample, members: Flags, prognosis: Prognosis) -> Floats:
        """Expected events over observed ones."""
        everyone = RiskSets(data.outcome, data.event, np.zeros(len(data.event), int))
        spared = np.einsum("gi,i->g", members, everyone.scores(prognosis.fitted))
        return np.asarray(1 + spared / ((members & data.event).sum(axis=1) + 0.5))

    def at_reference(
        self, data: Sample, strata: Integers, rng: np.random.Generator
    ) -> tuple[Floats, Flags]:
        """Patients drawn from all, with their times stretched to have the reference's median."""
        times, rows = kaplan_meier.relative_times(data), rng.integers(len(strata), size=len(strata))
        rows[0] = rows[0] if data.event[rows].any() else data.event.argmax()
        stretch = data.outcome / times / kaplan_meier.median_of(times, data.event)
        return times[rows] * stretch, data.event[rows]
