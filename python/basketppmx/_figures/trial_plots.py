"""The charts of a trial's page, on matplotlib's axes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from basketppmx._charts.axes import draw
from basketppmx._checks import check_number, expect
from basketppmx._claims.groups import Group, Name, members_of, pair_groups, protocol_in
from basketppmx._decision.finding import Finding
from basketppmx._decision.rule import Utility, utility_for
from basketppmx._figures import curves, diagnostics
from basketppmx._figures.decision_map import decision_chart
from basketppmx._figures.forest import forest_charts
from basketppmx._figures.groups import EVERYBODY, Analysis, Names
from basketppmx._figures.maps import benefit_chart
from basketppmx._figures.outcomes import waterfall_chart
from basketppmx._labels import as_key, listing
from basketppmx._model.fitted import Fit
from basketppmx._model.posterior import Posterior, fit_of
from basketppmx._trial.trial import Trial
from ppmx_core import InputError


def effects(finding: Finding, posterior: Posterior, ax: Axes | None = None) -> Axes:
    """Draw the report's forest plot: each group's own estimate beside the model's.

    For times the axis is the hazard ratio. It has all patients, mutations, pairs, tumor types and
    subgroups, and says which are confirmed.
    """
    return draw(forest_charts(Analysis(finding, posterior))[0], ax)


def benefit_map(finding: Finding, ax: Axes | None = None) -> Axes:
    """Map the benefit by mutation and tumor type. The reported pairs are outlined."""
    return draw(benefit_chart(expect("finding", finding, Finding).to_dict()), ax)


def survival(
    posterior: Posterior, pair: Group | None = None, ax: Axes | None = None, *, model: bool = True
) -> Axes:
    """Plot Kaplan-Meier curves with censoring marks, medians and the numbers at risk.

    `pair` is (mutation, tumor), with None for any. By default, all patients. With `model`, the
    predicted survival on each arm and its 95% band are drawn too.
    """
    fit, names = _fit(posterior), Names(posterior.trial)
    if not fit.data.endpoint.timed:
        raise InputError("This plot is of times to an event. For other endpoints, use outcomes.")
    if isinstance(pair, tuple | list) and None in pair:
        name = next(iter(protocol_in(fit.data, [pair]) or ()))
    else:
        name = _group(fit, pair)[1]
    if not (members := members_of(fit.data, [name])[0]).any():
        raise InputError(f"pair is {pair!r}, which has no patients. Give another.")
    marks = (
        curves.model_marks(names, *curves.model_curves(fit, members), fit.horizon) if model else []
    )
    return draw(curves.survival_chart(names, members, names.brief(name), marks), ax)


def waterfall(trial: Trial, marks: Sequence[float] = (), ax: Axes | None = None) -> Axes:
    """Plot each patient's measure as a bar, from the worst to the best.

    Bars are colored by arm, or with one arm by the largest pairs. `marks` are further values to
    draw lines at, such as RECIST's -30 and 20. Of a larger trial, 400 evenly spaced are shown.
    """
    if expect("trial", trial, Trial, "what read_trial returns").measure is None:
        raise InputError("A waterfall plot needs a measure. Read the trial with measure.")
    lines = [check_number("A mark", one, -1e100, 1e100) for one in marks]
    everyone = np.ones(len(trial), bool)
    return draw(waterfall_chart(Names(trial), everyone, "Each patient's outcome", lines), ax)


def similarity(posterior: Posterior, within: float | None = None, ax: Axes | None = None) -> Axes:
    """Show `Posterior.similarity`, with the pairs that are alike together and the best first."""
    names = Names(expect("posterior", posterior, Posterior).trial)
    return draw(diagnostics.similarity_chart(posterior, names, within), ax)


def traces(posterior: Posterior, pair: Group | None = None, ax: Axes | None = None) -> Axes:
    """Plot each chain's draws of the benefit in a pair, or by default in all patients."""
    place, name = _group(fit := _fit(posterior), pair)
    return draw(diagnostics.trace_chart(fit, place, Names(posterior.trial).brief(name)), ax)


def coclustering(posterior: Posterior, ax: Axes | None = None) -> Axes:
    """Show how often two patients share a cluster. They go by pair, arm and outcome.

    Of a larger trial, 400 are shown. A patient with several pairs is put in the first.
    """
    return draw(diagnostics.coclustering_chart(_fit(posterior), Names(posterior.trial)), ax)


def decision_map(
    posterior: Posterior, utility: Utility | None = None, ax: Axes | None = None
) -> Axes:
    """Show what would be reported with other values of beta and u0."""
    fit = _fit(posterior)
    return draw(decision_chart(fit, utility_for(fit.data, utility)), ax)


def _fit(posterior: Posterior) -> Fit:
    return fit_of(expect("posterior", posterior, Posterior))


def _group(fit: Fit, pair: Group | None) -> tuple[int, Name]:
    """Its place in `Dataset.groups`, and its name."""
    pairs = list(fit.data.pairs)
    if pair is None:
        return len(pairs), EVERYBODY
    keys = [tuple(map(as_key, one)) for one in pairs]
    if not isinstance(pair, tuple | list) or tuple(map(as_key, pair)) not in keys:
        raise InputError(f"pair is {pair!r}. Give one of {listing(pairs)}.")
    place = keys.index(tuple(map(as_key, pair)))
    return place, pair_groups(fit.data)[place]
