"""The decision for a fitted trial, with its pairs named."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from basketppmx._checks import ConvergenceWarning, expect, warn
from basketppmx._decision.cautions import calibration_cautions, disagreements
from basketppmx._decision.permutation import calibrate_by_permutation, check_permutations
from basketppmx._decision.rule import Decision, Kind, Report, Utility, check_utility, decide
from basketppmx._decision.wording import conclusion, finding_blocks
from basketppmx._labels import listing
from basketppmx._model import diagnostics
from basketppmx._model.posterior import Posterior, fit_of
from basketppmx._output.document import Displayed, TextBlock
from basketppmx._output.strict_json import as_record
from basketppmx._trial.dataset import Dataset


@dataclass(frozen=True, eq=False, repr=False)
class Finding(Displayed):
    """Who benefits, as `find_subpopulation` returns it. Printing it gives the whole report.

    Attributes
    ----------
    decision : {"none", "overall", "subgroups"}
        No meaningful benefit (the paper's A0), a benefit for all (A1), or for some pairs.
    selected : list of (mutation, tumor)
        Those pairs. Empty unless the decision is "subgroups".
    pairs : DataFrame
        `Posterior.benefit`, with each pair's `prob_meaningful` and its `contribution` to the
        expected utility of a set.
    overall : dict
        benefit, lower, upper and km_benefit, for all patients as one group.
    prob_none, prob_overall, expected_utility, monte_carlo_error, too_close
        As in `Decision`.
    runners_up : DataFrame
        The next best reports: decision, selected and expected_utility.
    converged : bool
    utility : Utility
        With the u0 that was used.
    calibration : dict or None
        If u0 was set by permutation: type_one_error, permutations, and whether that was `met`.
    cautions : tuple of str
        Estimates that are far from Kaplan-Meier's, and constants that were never calibrated.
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
    _source: dict[str, Any] = field(kw_only=True)

    @property
    def conclusion(self) -> str:
        """The decision in one sentence."""
        return conclusion(self.to_dict())

    def _blocks(self) -> list[TextBlock]:
        return finding_blocks(self.to_dict())

    def to_dict(self) -> dict[str, Any]:
        """Give what ``basketppmx analyze --json`` prints. An undefined number is None."""
        runners_up = self.runners_up.to_dict("records")
        return as_record(
            {
                "decision": self.decision,
                "selected": pair_records(self.selected),
                **self._source,
                "converged": self.converged,
                "prob_none": self.prob_none,
                "prob_overall": self.prob_overall,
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
            }
        )


def find_subpopulation(
    posterior: Posterior,
    utility: Utility | None = None,
    *,
    runners_up: int = 4,
    type_one_error: float | None = None,
    permutations: int | None = None,
    calibrated: bool = False,
) -> Finding:
    """Report who benefits: nobody, everybody, or a set of mutation-tumor pairs.

    Parameters
    ----------
    posterior : Posterior
    utility : Utility, optional
        By default, the paper's.
    runners_up : int
        How many further reports to rank.
    type_one_error : float, optional
        Set u0 for this rate, by permuting the arms within pairs and refitting. That assumes fixed
        randomization. For an adaptive trial, use `simulate` and `calibrate`.
    permutations : int, optional
        By default 199, or more for a rate under 0.05.
    calibrated : bool
        Whether `utility` was calibrated for this trial's design. If not, a caution says so.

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
    utility = check_utility(utility)
    calibration = None
    if type_one_error is not None or permutations is not None:
        request = check_permutations(type_one_error, permutations)
        utility, calibration = calibrate_by_permutation(posterior, utility, *request)
    pairs, draws = posterior.benefit(), posterior.benefit_draws()
    decision = decide(draws, pairs["n"], utility, runners_up)
    place = list(pairs.columns).index("km_benefit")
    pairs.insert(place, "contribution", decision.contributions)
    pairs.insert(place, "prob_meaningful", (draws > utility.beta).mean(axis=(0, 1)))
    names = list(zip(pairs["mutation"], pairs["tumor"], strict=True))

    def selected(report: Report) -> list[tuple[str, str]]:
        return [names[pair] for pair in report.pairs]

    _warn_of_pairs_on_one_arm(fit_of(posterior).data, decision)
    overall = posterior.overall_benefit()
    return Finding(
        decision=decision.best.decision,
        selected=selected(decision.best),
        pairs=pairs,
        overall={name: overall[name] for name in ("benefit", "lower", "upper", "km_benefit")},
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
            *disagreements(fit_of(posterior), utility.min_size),
            *calibration_cautions(calibration, calibrated),
        ),
        _source={
            "model": posterior.model,
            "seed": posterior.seed,
            "horizon": posterior.horizon,
            "patients": len(posterior.trial),
            "events": int(posterior.trial.event.sum()),
        },
    )


def _warn_of_pairs_on_one_arm(data: Dataset, decision: Decision) -> None:
    lopsided = [
        pair
        for (pair, members), eligible in zip(data.pairs.items(), decision.eligible, strict=True)
        if eligible and len(set(data.treated[members])) == 1
    ]
    if lopsided:
        warn(
            f"All patients of {listing(lopsided)} are on one arm. The benefit there is borrowed "
            "from other pairs, and rests on no randomized comparison of its own."
        )


def _eligible_pairs_settled(pairs: pd.DataFrame, decision: Decision, utility: Utility) -> bool:
    """The utility may admit smaller pairs than the fit was watching."""
    rhats, sizes = pairs.loc[decision.eligible, ["rhat", "ess"]].to_numpy().T
    settled = bool(diagnostics.settled(rhats, sizes).all())
    if not settled:
        warn(
            f"Some small pairs have not converged: {diagnostics.shortfall(rhats, sizes)}. "
            f"Fit again with min_size={utility.min_size}.",
            ConvergenceWarning,
        )
    return settled


def pair_records(pairs: list[tuple[str, str]]) -> list[dict[str, str]]:
    return [{"mutation": mutation, "tumor": tumor} for mutation, tumor in pairs]
