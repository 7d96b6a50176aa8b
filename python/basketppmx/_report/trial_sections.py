"""The report of one trial's analysis."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from typing import Any

from basketppmx._decision import wording
from basketppmx._decision.finding import Finding
from basketppmx._model.posterior import Posterior, sampling_of
from basketppmx._output.document import Block, Heading, Items, Paragraph, Table
from basketppmx._output.strict_json import Record, plain
from basketppmx._report import trial_plots as plots
from basketppmx._report.sections import Sections, picture
from basketppmx._trial.trial import provenance_of, what_was_read
from ppmx_core import InputError

_MOST_CURVES = 4
_MOST_NAMED = 10


def of_finding(finding: Finding, posterior: Posterior | None) -> Sections:
    if not isinstance(posterior, Posterior) or not posterior.benefit()["benefit"].equals(
        finding.pairs["benefit"]
    ):
        raise InputError("The report of a Finding needs the posterior that it came from. Give it.")
    result = finding.to_dict()
    warnings = list(finding.cautions)
    if not finding.converged:
        warnings.insert(
            0, "The chains have not converged, so another seed may give another answer."
        )
    if finding.too_close:
        warnings.append("The best report leads a runner-up by less than Monte Carlo error.")
    return Sections(
        "Who benefits from the therapy?",
        _conclusion(finding, posterior),
        [
            *_benefits(finding, result),
            *_curves(finding, posterior),
            Heading("The decision", 3),
            Paragraph(
                "Each possible report is given a worth, its expected utility, and the one with the "
                "most is chosen. It need not be the likeliest."
            ),
            *wording.decision_blocks(result),
            picture(
                "A conclusion is firmer if the star lies well inside its region.",
                plots.decision_map,
                posterior,
                finding.utility,
            ),
            *_checks(finding, posterior),
        ],
        [*warnings, *provenance_of(posterior.trial).warnings],
        _settings(finding, posterior),
    )


def _conclusion(finding: Finding, posterior: Posterior) -> list[Block]:
    trial, beta = posterior.trial, finding.utility.beta
    lines = [
        f"{wording.pair_name((row['mutation'], row['tumor']))}, with {row['n']:,} patients: "
        f"{_hazard(row)}"
        for row in finding.pairs.to_dict("records")
        if (row["mutation"], row["tumor"]) in finding.selected
    ]
    everyone = f"All {len(trial):,} patients together: {_hazard(dict(finding.overall.items()))}"
    return [
        Paragraph(finding.conclusion, lead=True),
        Items(
            [
                *lines[:_MOST_NAMED],
                *["The others are in the table."] * (len(lines) > _MOST_NAMED),
                everyone,
            ]
        ),
        Paragraph(
            f"Arm '{trial.arms[1]}' is the therapy, and '{trial.arms[0]}' is control. The hazard "
            f"is the risk of the event, here up to time {posterior.horizon:g}, so a hazard ratio "
            f"below 1 favors the therapy. Below {math.exp(-beta):.2f}, the benefit counts as "
            "meaningful. A pair that is not reported may still benefit: these data do not show it."
        ),
    ]


def _hazard(group: Mapping[Hashable, Any]) -> str:
    ratio, low, high = (math.exp(-group[key]) for key in ("benefit", "upper", "lower"))
    change = f"{1 - ratio:.0%} lower" if ratio <= 1 else f"{ratio - 1:.0%} higher"
    return (
        f"the hazard is {change} on the therapy (ratio {ratio:.2f}, 95% interval {low:.2f} to "
        f"{high:.2f})."
    )


def _benefits(finding: Finding, result: Record) -> list[Block]:
    return [
        Heading("Benefit by mutation and tumor type", 3),
        picture(
            "Positive (blue) is good: the therapy does better than control. n counts patients.",
            plots.benefit_map,
            finding,
        ),
        picture(
            "Further right is better. The model draws small pairs toward no effect, and the "
            "crosses show each pair's own data alone.",
            plots.forest,
            finding,
        ),
        *wording.pair_blocks(result),
    ]


def _curves(finding: Finding, posterior: Posterior) -> list[Block]:
    largest = finding.pairs.sort_values("n", ascending=False, kind="stable")
    pairs = list(zip(largest["mutation"], largest["tumor"], strict=True))
    shown = [pair for pair in pairs if pair in finding.selected][:_MOST_CURVES]
    shown += [pair for pair in pairs if pair not in finding.selected][: len(pairs) > 1]
    other = "other " * bool(finding.selected)
    captions = {True: "A reported pair.", False: f"The largest {other}pair."}
    return [
        Heading("Time to the event", 3),
        picture(
            "The higher curve is the better arm. Smooth curves and 95% bands are the model's, and "
            "should follow the steps, which are Kaplan-Meier's.",
            plots.survival,
            posterior,
        ),
        *(
            picture(captions[one in finding.selected], plots.survival, posterior, one)
            for one in shown
        ),
    ]


def _checks(finding: Finding, posterior: Posterior) -> list[Block]:
    eligible = finding.pairs[finding.pairs["n"] >= finding.utility.min_size]
    slowest = eligible.sort_values("ess", kind="stable").iloc[0]
    return [
        Heading("Checks, for the statistician", 3),
        picture(
            "The pair that mixes most slowly. The chains should look alike, with R-hat at most "
            "1.01 and ESS at least 400.",
            plots.traces,
            posterior,
            (slowest["mutation"], slowest["tumor"]),
        ),
        picture(
            "Dark blocks are patients whom the model takes to be alike.",
            plots.coclustering,
            posterior,
        ),
    ]


def _settings(finding: Finding, posterior: Posterior) -> list[Block]:
    def listed(settings: object) -> str:
        return ", ".join(f"{name} = {value}" for name, value in plain(settings).items())

    sampling = sampling_of(posterior)
    given = {name: one for name, one in (sampling.lengths or {}).items() if one is not None}
    chains = len(posterior.draws.n_clusters)
    rows = [
        ("Setting", "Value"),
        (
            "Fit",
            listed(
                {"model": posterior.model, "seed": posterior.seed, "horizon": posterior.horizon}
                | given
            ),
        ),
        ("Chains", f"{chains} of {posterior.sweeps:,} sweeps each"),
        ("Prior", listed(sampling.prior)),
        ("Utility", listed(finding.utility)),
    ]
    if finding.calibration:
        rows.append(("Calibration", listed(finding.calibration)))
    return [Items(what_was_read(posterior.trial), "What was read:"), Table([rows], 2)]
