"""A finding has a fitted trial's confirmed claims and its decision, with the pairs named."""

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
    Valuation,
    choose,
    eligible_sizes,
)
from basketppmx._analysis.decision.similarity import alike_sets
from basketppmx._analysis.decision.utility import Utility, utility_for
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
    """A finding says who benefits. `find_subpopulation` returns it, and it prints as a report.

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
        """State what is confirmed and any harm, and then the decision with its probability."""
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
    fit = fit_of(posterior)
    data = fit.data
    utility = utility_for(data, utility)
    sizes = eligible_sizes(data, utility)
    confirmation = confirm(posterior.trial, error_rate, groups=groups, min_size=utility.min_size)
    calibration = None
    if type_one_error is not None or permutations is not None:
        rate, permutations = check_permutations(type_one_error, permutations)
        utility, calibration = calibrate_by_permutation(posterior, utility, rate, permutations)

    pairs = posterior.benefit()
    draws = posterior.benefit_draws()
    decision = choose(draws, sizes, utility, runners_up, Valuation.of(data))
    meaningful = draws > utility.beta
    own_column, _ = data.endpoint.words.own
    place = list(pairs.columns).index(own_column)
    pairs.insert(place, "contribution", decision.contributions)
    pairs.insert(place, "prob_meaningful", meaningful.mean(axis=(0, 1)))
    prob_selected = None
    if decision.best.pairs:
        prob_selected = float(meaningful[..., list(decision.best.pairs)].all(axis=-1).mean())
    names = list(zip(pairs["mutation"], pairs["tumor"], strict=True))

    def selected(report: Report) -> list[tuple[str, str]]:
        return [names[pair] for pair in report.pairs]

    exclusion_cautions = exclusions(data, utility.min_size)
    for text in exclusion_cautions:
        warn(text)
    overall = posterior.overall_benefit()
    for column in ("hazard_ratio", "rhat", "ess"):
        overall.pop(column, None)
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
            [
                (report.decision, selected(report), report.expected_utility)
                for report in decision.runners_up
            ],
            columns=["decision", "selected", "expected_utility"],
        ),
        converged=posterior.converged and _eligible_pairs_converged(pairs, decision, utility),
        utility=utility,
        calibration=calibration,
        cautions=(
            *exclusion_cautions,
            *crossings(data, confirmation.to_dict(), provenance_of(posterior.trial).naming.unit),
            *disagreements(fit, utility.min_size),
            *calibration_cautions(data, utility, calibration, calibrated),
        ),
        confirmation=confirmation,
        not_eligible=list(compress(names, ~decision.eligible)),
        prob_selected=prob_selected,
        subgroups=_subgroups(fit, utility.beta),
        alike=[[names[pair] for pair in alike_set] for alike_set in alike],
        _source=_describe_fit(posterior),
    )


def _describe_fit(posterior: Posterior) -> dict[str, Any]:
    """Return the entries of a finding's JSON form that say what was fitted, and to what."""
    fit = fit_of(posterior)
    data = fit.data
    entries = {
        "model": posterior.model,
        "seed": posterior.seed,
        "horizon": posterior.horizon,
        "patients": len(posterior.trial),
    }
    if data.endpoint.words.events:
        entries["events"] = int(data.event.sum())
    entries["pseudo_patients"] = len(fit.regression.sampled) - len(data)
    has_covariate_terms = bool(posterior.effect_prior and data.baseline.covariates)
    entries["adjusted"] = has_covariate_terms and data.has_horizon
    return entries


def _subgroups(fit: Fit, beta: float) -> pd.DataFrame:
    """Return the model's estimates in the trial's subgroups, as `Finding.subgroups` has them."""
    data = fit.data
    subgroups = data.subgroups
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


def _eligible_pairs_converged(pairs: pd.DataFrame, decision: Decision, utility: Utility) -> bool:
    """Return whether every eligible pair has converged, and warn if not.

    The utility may admit smaller pairs than the fit was watching.
    """
    rhats, sizes = pairs.loc[decision.eligible, ["rhat", "ess"]].to_numpy().T
    converged = bool(diagnostics.has_converged(rhats, sizes).all())
    if not converged:
        warn(
            f"Some small pairs have not converged: {diagnostics.shortfall(rhats, sizes)}. "
            f"Fit again with min_size={utility.min_size}.",
            ConvergenceWarning,
        )
    return converged


def pair_records(pairs: Iterable[Group]) -> list[dict[str, str | None]]:
    """Return pairs as a JSON form has them."""
    return [{"mutation": mutation, "tumor": tumor} for mutation, tumor in pairs]
