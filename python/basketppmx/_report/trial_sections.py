"""The report of one trial's analysis."""

from __future__ import annotations

import math

from basketppmx._claims.figures import Figures
from basketppmx._claims.wording import group_blocks, group_name
from basketppmx._decision import wording
from basketppmx._decision.finding import Finding
from basketppmx._model.posterior import Posterior, sampling_of
from basketppmx._output.document import Block, Heading, Items, Paragraph, Table
from basketppmx._output.strict_json import Record, plain
from basketppmx._report import outcome_plots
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
        _conclusion(result, posterior),
        [
            Heading("Confirmed claims", 3),
            *group_blocks(wording.claims_of(result)),
            *_outcomes(posterior),
            *_benefits(finding, result),
            *_likeness(finding, posterior),
            *_curves(finding, posterior),
            Heading("The decision on what to study next", 3),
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


def _conclusion(result: Record, posterior: Posterior) -> list[Block]:
    claims, (control, treated) = result["confirmation"], posterior.trial.arms
    named = [*claims["claims"], *claims["not_shown"]][:_MOST_NAMED]
    everyone = [one for one in result["groups"] if one["mutation"] is None is one["tumor"]]
    figures = Figures.of(claims)
    lines = {
        (name := group_name(one, claims["columns"])): f"In {name}, with n = {one['n']:,}, "
        + figures.sentence(one)
        for one in (*named, *everyone)
        if one["benefit"] is not None
    }
    arms = f"Arm '{treated}' is the therapy, and '{control}' is control."
    if figures.one_arm:
        arms = "Everyone had the therapy, and is compared with the reference."
    hazard = (
        " The hazard is the risk of the event, so a hazard ratio (HR) below 1 favors the therapy."
    )
    return [
        Paragraph(claims["conclusion"], lead=True),
        Items(list(lines.values())),
        Paragraph(wording.choice(result)),
        Paragraph(
            f"{arms}{hazard * figures.endpoint.timed} The chance that any group without a benefit "
            f"is confirmed is at most {claims['error_rate']:g}. A group that is not confirmed may "
            f"still benefit: these data do not show it. {_meaningful(result, figures)}"
        ),
    ]


def _meaningful(result: Record, figures: Figures) -> str:
    if not figures.endpoint.timed:
        return wording.meaning_of_benefit(result)
    ratio = math.exp(-result["utility"]["beta"])
    return f"For the model, a gain is meaningful below a ratio of {ratio:.2f}."


def _outcomes(posterior: Posterior) -> list[Block]:
    trial, blocks = posterior.trial, list[Block]()
    if trial.time is None:
        caption = "Squares and lines are the model's, which draws small pairs toward their like."
        blocks += [Heading("Outcomes", 3), picture(caption, outcome_plots.outcomes, posterior)]
    if trial.measure is not None:
        blocks.append(picture("Each bar is one patient.", outcome_plots.waterfall, trial))
    return blocks


def _likeness(finding: Finding, posterior: Posterior) -> list[Block]:
    if sum(map(len, finding.alike)) < 2:
        return []
    caption = "In percent. The pairs within a square are those that the model takes to be alike."
    return [picture(caption, outcome_plots.similarity, posterior)]


def _benefits(finding: Finding, result: Record) -> list[Block]:
    other = "the reference" if result["confirmation"]["one_arm"] else "control"
    scale = " The benefit is a log odds ratio." * ("odds_ratio" in finding.pairs)
    return [
        Heading("The model's benefit, by mutation and tumor type", 3),
        picture(
            f"Positive (blue) is good: the therapy does better than {other}.{scale} n counts "
            "patients.",
            plots.benefit_map,
            finding,
        ),
        picture(
            "Further right is better. The model draws small pairs toward the others, and the "
            "crosses show each pair's own data alone.",
            plots.forest,
            finding,
        ),
        *wording.pair_blocks(result),
    ]


def _curves(finding: Finding, posterior: Posterior) -> list[Block]:
    if posterior.trial.time is None:
        return []
    largest = finding.pairs.sort_values("n", ascending=False, kind="stable")
    pairs = list(zip(largest["mutation"], largest["tumor"], strict=True))
    shown = [pair for pair in pairs if pair in finding.selected][:_MOST_CURVES]
    shown += [pair for pair in pairs if pair not in finding.selected][: len(pairs) > 1]
    other = "other " * bool(finding.selected)
    captions = {True: "A reported pair.", False: f"The largest {other}pair."}
    return [
        Heading("Time to the event", 3),
        picture(
            "A higher curve is better. Smooth curves and 95% bands are the model's, and "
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
    names = zip(finding.pairs["mutation"], finding.pairs["tumor"], strict=True)
    eligible = finding.pairs[[one not in finding.not_eligible for one in names]]
    slowest = eligible.sort_values("ess", kind="stable").iloc[0]
    clusters = posterior.draws.n_clusters.max() > 1 or posterior.trial.response is None
    blocks: list[Block] = [
        Heading("Checks, for the statistician", 3),
        picture(
            "The pair that mixes most slowly. The chains should look alike, with R-hat at most "
            "1.01 and ESS at least 400.",
            plots.traces,
            posterior,
            (slowest["mutation"], slowest["tumor"]),
        ),
    ]
    caption = (
        "Dark blocks are patients whom the model takes to be alike, beyond what any of its terms "
        "for pairs and covariates explain."
    )
    return [*blocks, picture(caption, plots.coclustering, posterior)] if clusters else blocks


def _settings(finding: Finding, posterior: Posterior) -> list[Block]:
    def listed(settings: object) -> str:
        return ", ".join(f"{name} = {value}" for name, value in plain(settings).items())

    sampling = sampling_of(posterior)
    given = {"horizon": posterior.horizon, **(sampling.lengths or {})}
    given = {name: one for name, one in given.items() if one is not None}
    chains = len(posterior.draws.n_clusters)
    rows = [
        ("Setting", "Value"),
        (
            "Fit",
            listed({"model": posterior.model, "seed": posterior.seed} | given),
        ),
        ("Chains", f"{chains} of {posterior.sweeps:,} sweeps each"),
        ("Prior", listed(sampling.prior)),
        *[("Prior of effects", listed(sampling.effect_prior))] * bool(posterior.effect_prior),
        ("Utility", listed(finding.utility)),
        ("Claims", f"error_rate = {finding.confirmation.error_rate:g}"),
    ]
    if finding.calibration:
        rows.append(("Calibration", listed(finding.calibration)))
    return [Items(what_was_read(posterior.trial), "What was read:"), Table([rows], 2)]
