"""The decision for a fitted trial, with its pairs named."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from basketppmx._analysis.claims.confirmation import Confirmation, confirm
from basketppmx._analysis.claims.groups import Group, Named
from basketppmx._analysis.decision.cautions import (
    calibration_cautions,
    crossings,
    disagreements,
    exclusions,
)
from basketppmx._analysis.decision.permutation import calibrate_by_permutation, check_permutations
from basketppmx._analysis.decision.rule import (
    Decision,
    Kind,
    Report,
    Utility,
    Valuation,
    choose,
    eligible_sizes,
    utility_for,
)
from basketppmx._analysis.decision.similarity import alike_sets
from basketppmx._analysis.decision.wording import conclusion, finding_blocks
from basketppmx._analysis.posterior import diagnostics
from basketppmx._analysis.posterior.fitted import Fit
from basketppmx._analysis.posterior.posterior import MOST_COMPARED, Posterior, fit_of
from basketppmx._checks import ConvergenceWarning, expect, warn
from basketppmx._data.trial import provenance_of
from basketppmx._output.document import Displayed, TextBlock
from basketppmx._output.strict_json import as_record


@dataclass(frozen=True, eq=False, repr=False)
class Finding(Displayed):
    """Who benefits, as `find_subpopulation` returns it. Printing it gives the whole report.

    Attributes
    ----------
    confirmation : Confirmation
        What can be claimed. The rest is the paper's decision, of what to study next.
    decision : {"none", "overall", "subgroups"}
        No meaningful benefit (the paper's A0), a benefit for all (A1), or for some pairs.
    selected : list of (mutation, tumor)
        The pairs that are picked for further study. Empty unless the decision is "subgroups".
    pairs : DataFrame
        `Posterior.benefit`, with each pair's `prob_meaningful` and its `contribution` to the
        expected utility of a set.
    subgroups : DataFrame
        The model's benefit in the trial's `subgroups`: variable, level, n, events, benefit, lower,
        upper and prob_meaningful. They are not part of the decision.
    overall : dict
        benefit, lower, upper and km_benefit, for all patients as one group. Other endpoints have
        the further estimates of `Posterior.benefit`.
    alike : list of lists of (mutation, tumor)
        The sets of pairs that are more likely alike than not, by `Posterior.similarity`. The best
        come first. It is empty for times with two arms, and for over 1,000 pairs.
    not_eligible : list of (mutation, tumor)
        The pairs that are too small, have no events, or have nobody on one of the arms.
    prob_selected : float or None
        The probability that every selected pair has a meaningful benefit.
    prob_none, prob_overall, expected_utility, monte_carlo_error, too_close
        As in `Decision`.
    runners_up : DataFrame
        The next best reports: decision, selected and expected_utility.
    converged : bool
    utility : Utility
        With the u0 and u1 that were used.
    calibration : dict or None
        If u0 was set by permutation: type_one_error, permutations, and whether that was `met`.
    cautions : tuple of str
        Pairs that allow no comparison, survival curves that cross, estimates that are far from the
        groups' own, and constants that were never calibrated.
    """

    decision: Kind
    selected: list[tuple[str, str]]
    pairs: pd.DataFrame
    overall: dict[str, float]
    prob_none: float
    prob_overall: float
    expected_utility: dict[str, float]
    monte_carlo_error: dict[str, float]
    too_close: bool
    runners_up: pd.DataFrame
    converged: bool
    utility: Utility
    calibration: dict[str, Any] | None = field(default=None, kw_only=True)
    cautions: tuple[str, ...] = field(default=(), kw_only=True)
    confirmation: Confirmation = field(kw_only=True)
    not_eligible: list[tuple[str, str]] = field(kw_only=True)
    prob_selected: float | None = field(kw_only=True)
    subgroups: pd.DataFrame = field(kw_only=True)
    alike: list[list[tuple[str, str]]] = field(default_factory=list, kw_only=True)
    _source: dict[str, Any] = field(kw_only=True)

    @property
    def conclusion(self) -> str:
        """What is confirmed and any harm, and then the decision with its probability."""
        return str(self.to_dict()["conclusion"])

    def _blocks(self) -> list[TextBlock]:
        return finding_blocks(self.to_dict())

    def to_dict(self) -> dict[str, Any]:
        """Give what ``basketppmx analyze --json`` prints. An undefined number is None."""
        runners_up = self.runners_up.to_dict("records")
        claims = self.confirmation.to_dict()
        record = as_record(
            {
                "groups": claims.pop("groups"),
                "confirmation": claims,
                "decision": self.decision,
                "selected": pair_records(self.selected),
                "not_eligible": pair_records(self.not_eligible),
                "alike": list(map(pair_records, self.alike)),
                **self._source,
                "converged": self.converged,
                "prob_none": self.prob_none,
                "prob_overall": self.prob_overall,
                "prob_selected": self.prob_selected,
                "expected_utility": self.expected_utility,
                "monte_carlo_error": self.monte_carlo_error,
                "too_close": self.too_close,
                "runners_up": [
                    row | {"selected": pair_records(row["selected"])} for row in runners_up
                ],
                "utility": self.utility,
                "calibration": self.calibration,
                "cautions": self.cautions,
                "overall": self.overall,
                "pairs": self.pairs.to_dict("records"),
                "subgroups": self.subgroups.to_dict("records"),
            }
        )
        return {"conclusion": conclusion(record), **record}


def find_subpopulation(
    posterior: Posterior,
    utility: Utility | None = None,
    *,
    runners_up: int = 4,
    type_one_error: float | None = None,
    permutations: int | None = None,
    calibrated: bool = False,
    error_rate: float | None = None,
    groups: Named | None = None,
) -> Finding:
    """Give the confirmed claims, and choose what to study next: nobody, everybody, or some pairs.

    Parameters
    ----------
    posterior : Posterior
    utility : Utility, optional
        By default, the paper's.
    runners_up : int
        How many further reports to rank.
    type_one_error : float, optional
        Set u0 for this rate, by permuting the arms within pairs and refitting. That assumes fixed
        randomization. For an adaptive trial, use `simulate` and `calibrate`. u1 is lowered if a
        benefit for all could otherwise be chosen at a probability of one half or less. A trial with
        one arm is refitted with outcomes drawn at its reference.
    permutations : int, optional
        By default 199, or more for a rate under 0.05.
    calibrated : bool
        Whether `utility` was calibrated for this trial's design. If not, or if its constants are
        still the paper's, a caution says so.
    error_rate, groups
        As in `confirm`.

    Returns
    -------
    Finding

    Examples
    --------
    >>> import basketppmx as bp
    >>> trial = bp.read_trial(
    ...     bp.example_patients(), time="pfs", event="progressed", arm="arm", treated="targeted",
    ...     mutation="gene", tumor="site",
    ... )
    >>> bp.find_subpopulation(bp.fit(trial, seed=1)).selected
    [('BRAF', 'Lung'), ('PIK3CA', 'Breast')]
    """
    expect("posterior", posterior, Posterior, "what fit returns")
    data, calibration = fit_of(posterior).data, None
    utility, words = utility_for(data, utility), data.endpoint.words
    sizes = eligible_sizes(data, utility)
    confirmation = confirm(posterior.trial, error_rate, groups=groups, min_size=utility.min_size)
    if type_one_error is not None or permutations is not None:
        request = check_permutations(type_one_error, permutations)
        utility, calibration = calibrate_by_permutation(posterior, utility, *request)
    pairs, draws = posterior.benefit(), posterior.benefit_draws()
    decision = choose(draws, sizes, utility, runners_up, Valuation.of(data))
    place = list(pairs.columns).index(words.own[0])
    pairs.insert(place, "contribution", decision.contributions)
    pairs.insert(place, "prob_meaningful", (draws > utility.beta).mean(axis=(0, 1)))
    chosen = list(decision.best.pairs)
    names = list(zip(pairs["mutation"], pairs["tumor"], strict=True))

    def selected(report: Report) -> list[tuple[str, str]]:
        return [names[pair] for pair in report.pairs]

    for text in (unfit := exclusions(data, utility.min_size)):
        warn(text)
    unwanted = ("hazard_ratio", "rhat", "ess")
    overall = {k: one for k, one in posterior.overall_benefit().items() if k not in unwanted}
    alike = []
    if not data.has_horizon and len(pairs) <= MOST_COMPARED:
        alike = alike_sets(posterior.similarity().to_numpy(), pairs["benefit"].to_numpy())
    return Finding(
        decision=decision.best.decision,
        selected=selected(decision.best),
        pairs=pairs,
        overall=overall,
        prob_none=decision.prob_none,
        prob_overall=decision.prob_overall,
        expected_utility=decision.expected_utility,
        monte_carlo_error=decision.monte_carlo_error,
        too_close=decision.too_close,
        runners_up=pd.DataFrame(
            [(one.decision, selected(one), one.expected_utility) for one in decision.runners_up],
            columns=["decision", "selected", "expected_utility"],
        ),
        converged=posterior.converged and _eligible_pairs_settled(pairs, decision, utility),
        utility=utility,
        calibration=calibration,
        cautions=(
            *unfit,
            *crossings(data, confirmation.to_dict(), provenance_of(posterior.trial).naming.unit),
            *disagreements(fit_of(posterior), utility.min_size),
            *calibration_cautions(data, utility, calibration, calibrated),
        ),
        confirmation=confirmation,
        not_eligible=list(compress(names, ~decision.eligible)),
        prob_selected=float((draws[..., chosen] > utility.beta).all(-1).mean()) if chosen else None,
        subgroups=_subgroups(fit_of(posterior), utility.beta),
        alike=[[names[pair] for pair in one] for one in alike],
        _source={
            "model": posterior.model,
            "seed": posterior.seed,
            "horizon": posterior.horizon,
            "patients": len(posterior.trial),
            **({"events": int(data.event.sum())} if words.events else {}),
            "pseudo_patients": len(fit_of(posterior).regression.sampled) - len(data),
            "adjusted": bool(
                posterior.effect_prior and data.baseline.covariates and data.has_horizon
            ),
        },
    )


def _subgroups(fit: Fit, beta: float) -> pd.DataFrame:
    data, subgroups = fit.data, fit.data.subgroups
    names = pd.DataFrame(list(subgroups), columns=["variable", "level"])
    members = np.array([*subgroups.values()], bool).reshape(len(subgroups), len(data))
    if not subgroups:
        columns = [*data.counts(members), "benefit", "lower", "upper", "prob_meaningful"]
        return pd.DataFrame(columns=[*names, *columns])
    draws = fit.regression.benefits(fit.draws, fit.horizon, members)
    estimates = fit.estimates(members, draws)
    estimates.pop("hazard_ratio", None)
    chances = (draws > beta).mean(axis=(0, 1))
    return names.assign(**data.counts(members), **estimates, prob_meaningful=chances)


def _eligible_pairs_settled(pairs: pd.DataFrame, decision: Decision, utility: Utility) -> bool:
    """The utility may admit smaller pairs than the fit was watching."""
    rhats, sizes = pairs.loc[decision.eligible, ["rhat", "ess"]].to_numpy().T
    settled = bool(diagnostics.has_converged(rhats, sizes).all())
    if not settled:
        warn(
            f"Some small pairs have not converged: {diagnostics.shortfall(rhats, sizes)}. "
            f"Fit again with min_size={utility.min_size}.",
            ConvergenceWarning,
        )
    return settled


def pair_records(pairs: Iterable[Group]) -> list[dict[str, str | None]]:
    return [{"mutation": mutation, "tumor": tumor} for mutation, tumor in pairs]
