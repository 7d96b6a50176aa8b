"""Plots of one trial's analysis."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, Normalize, to_rgb
from matplotlib.patches import Patch
from scipy import ndimage, stats

from basketppmx._checks import expect
from basketppmx._claims.figures import Figures
from basketppmx._decision.finding import Finding
from basketppmx._decision.rule import (
    NONE,
    OVERALL,
    SUBGROUPS,
    Basis,
    Terms,
    Utility,
    eligible_sizes,
    utility_for,
)
from basketppmx._labels import as_key, listing
from basketppmx._model.fitted import Fit, summarize
from basketppmx._model.posterior import Posterior, fit_of
from basketppmx._report import canvas
from basketppmx._report.canvas import BLUE, GRAY, ORANGE, PALE, SMALL, STAR
from basketppmx._report.maps import Tile, draw_maps
from ppmx_core import InputError

Pair = tuple[str, str]

_HARM_TO_BENEFIT = LinearSegmentedColormap.from_list("benefit", [ORANGE, "#F2F2F2", BLUE])
_MOST_DRAWS = 150  # Of each chain, where more would not show.
_MOST_PATIENTS = 400
_MOST_NAMES = 24


def benefit_map(finding: Finding, ax: Axes | None = None) -> Axes:
    """Map the benefit by mutation and tumor type. The reported pairs are outlined."""
    pairs = expect("finding", finding, Finding).pairs.to_dict("records")
    tiles = [
        Tile(
            *(pair := (row["mutation"], row["tumor"])),
            row["benefit"],
            f"{row['benefit']:z.3g}" if "mean" in row else f"{row['benefit']:z.2f}",
            f"n = {row['n']:,}",
            pair in finding.selected,
        )
        for row in pairs
    ]
    least = 0 if "mean" in finding.pairs else 0.5  # A measure may have any unit.
    reach = max(2 * finding.utility.beta, least, *(abs(tile.value) for tile in tiles))
    colors = ScalarMappable(Normalize(-reach, reach), _HARM_TO_BENEFIT)
    ax = draw_maps(ax, {"": tiles}, colors, "Benefit (higher is better)")
    reported = {"none": "no benefit is reported", "overall": "a benefit for all is reported"}
    canvas.caption(ax, f"Benefit; {reported.get(finding.decision, 'reported pairs are outlined')}")
    return ax


def forest(finding: Finding, ax: Axes | None = None) -> Axes:
    """Plot each pair's benefit and 95% interval, with beta and the pair's own estimate."""
    pairs, beta = expect("finding", finding, Finding).pairs, finding.utility.beta
    names = list(zip(pairs["mutation"], pairs["tumor"], strict=True))
    marked = np.array(
        [*(name in finding.selected for name in names), finding.decision == "overall"]
    )
    labels = [*canvas.pair_labels(names), "All patients"]
    record = finding.to_dict()
    sizes, words = (
        [*pairs["n"], record["patients"]],
        Figures.of(record["confirmation"]).endpoint.words,
    )
    rows = zip(marked.tolist(), labels, sizes, strict=True)
    ax = canvas.prepare_rows(ax, [f"{STAR * star} {label} ({n:,})" for star, label, n in rows])
    mean, lower, upper, simple = (
        np.append(pairs[key], finding.overall[key])
        for key in ("benefit", "lower", "upper", words.own[0])
    )
    source = "Own patients" if words.level else "Kaplan-Meier"
    y, size = np.arange(len(labels)), 5.5 if len(labels) < 40 else 4
    for own, color, shape, name in (
        (marked, BLUE, "s", f"{STAR} Reported"),
        (~marked, GRAY, "o", "Not reported"),
    ):
        if own.any():
            ax.hlines(y[own], lower[own], upper[own], color, linewidth=1.6)
            ax.plot(mean[own], y[own], shape, color=color, markersize=size, label=name)
    ax.plot(simple, y, "x", color=ORANGE, markersize=size, label=f"{source}, with no model")
    ax.axvline(0, color="black", linewidth=0.8, zorder=1)
    ax.axvline(beta, color=BLUE, linestyle="--", linewidth=1, label=f"Meaningful above {beta:g}")
    ax.axhline(len(names) - 0.5, color=GRAY, linewidth=0.6)
    other = "the reference" if record["confirmation"]["one_arm"] else "control"
    axis = f"Benefit: left of 0 favors {other}, and right of 0 favors the therapy"
    canvas.caption(ax, "Benefit and 95% interval (patients in parentheses)", axis)
    canvas.legend(ax, columns=2)
    return ax


def survival(posterior: Posterior, pair: Pair | None = None, ax: Axes | None = None) -> Axes:
    """Plot predicted survival on each arm, with its 95% band, over the Kaplan-Meier curves.

    `pair` is (mutation, tumor). By default, all patients.
    """
    fit, place, name = _group(posterior, pair)
    data, members = fit.data, fit.data.groups()[place]
    if not data.endpoint.timed:
        raise InputError("This plot is of times to an event. For other endpoints, use outcomes.")
    marks = np.unique(posterior.horizon or 0 if data.reference is None else data.reference[members])
    times = np.linspace(0, max(data.outcome[members].max(), marks[-1]), 61)
    draws = fit.spaced(_MOST_DRAWS)
    curves = map(summarize, fit.regression.mean_survival(draws, members[None], times))
    ax = canvas.prepare(ax, 3.7)
    styles = (("Control", ORANGE, "--"), ("Therapy", BLUE, "-"))
    for treated, (mean, lower, upper) in zip(fit.regression.arms, curves, strict=True):
        (role, color, dashes), arm = styles[treated], members & (data.treated == treated)
        ax.fill_between(times, lower, upper, color=color, alpha=0.15, linewidth=0)
        ax.plot(times, mean, dashes, color=color, linewidth=2, label=f"{role}, model")
        if arm.any():
            seen = stats.CensoredData.right_censored(data.outcome[arm], ~data.event[arm])
            curve = stats.ecdf(seen).sf
            steps = np.append(0, curve.quantiles), np.append(1, curve.probabilities)
            label = f"{role}, observed (n = {arm.sum():,})"
            ax.step(*steps, dashes, where="post", color=color, linewidth=0.8, label=label)
    if data.one_arm:
        ax.plot(marks, np.full(len(marks), 0.5), "D", color=ORANGE, label="Reference median")
    else:
        ax.axvline(marks[0], color=GRAY, linestyle=":", linewidth=1, label="Horizon")
    ax.set(xlim=(0, times[-1] * 1.01), ylim=(0, 1.02))
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    canvas.caption(ax, name, "Time", "Free of the event (higher is better)")
    canvas.legend(ax)
    return ax


def traces(posterior: Posterior, pair: Pair | None = None, ax: Axes | None = None) -> Axes:
    """Plot each chain's draws of the benefit in a pair, or by default in all patients."""
    fit, place, name = _group(posterior, pair)
    benefits, ax = fit.benefits, canvas.prepare(ax, 2.4)
    chains, draws = benefits.draws.shape[:2]
    kept = np.arange(draws)[:: max(draws // 500, 1)]
    # One after another, since chains on top of each other could be told apart only by color.
    for chain, values in enumerate(benefits.draws[:, kept, place]):
        ax.plot(chain + kept / draws, values, color=(BLUE, GRAY)[chain % 2], linewidth=0.5)
    ax.set_xticks(np.arange(chains) + 0.5, [str(chain + 1) for chain in range(chains)])
    ax.set_xlim(0, chains)
    title = (
        f"{name}: R-hat {benefits.mixing.rhat[place]:.3f}, ESS {benefits.mixing.ess[place]:,.0f}"
    )
    canvas.caption(ax, title, "Draws of each chain", "Benefit")
    return ax


def coclustering(posterior: Posterior, ax: Axes | None = None) -> Axes:
    """Show how often two patients share a cluster. They go by pair, arm and outcome.

    Of a larger trial, 400 are shown. A patient with several pairs is put in the first.
    """
    fit = fit_of(expect("posterior", posterior, Posterior))
    group = fit.data.groups().argmax(axis=0)
    order = np.lexsort([fit.data.outcome, fit.data.treated, group])
    order = order[np.linspace(0, len(order) - 1, min(len(order), _MOST_PATIENTS)).astype(int)]
    matrix = fit.spaced(_MOST_DRAWS).coclustering(order)
    ax = canvas.prepare(ax, 4.8)
    image = ax.imshow(matrix, cmap="Blues", vmin=0, vmax=1, interpolation="none")
    groups, starts, counts = np.unique(group[order], return_index=True, return_counts=True)
    names = [*canvas.pair_labels(fit.data.pairs), "In no pair"]
    middles, named = starts + counts / 2 - 0.5, list[int]()
    for k in np.argsort(-counts, kind="stable").tolist():  # The largest, where there is room.
        if all(abs(middles[k] - middles[other]) * _MOST_NAMES >= len(order) for other in named):
            named.append(k)
    ax.set_yticks(middles[named], [names[groups[k]] for k in named], parse_math=False)
    ax.set_xticks([])
    for line in (ax.axhline, ax.axvline):
        for start in starts[1:]:
            line(start - 0.5, color=GRAY, linewidth=0.25)
    ax.spines[:].set_visible(True)
    ax.figure.colorbar(image, ax=ax, shrink=0.7).ax.tick_params(labelsize=SMALL)
    canvas.caption(ax, "Probability of sharing a cluster", "Patients, in the same order")
    return ax


def decision_map(
    posterior: Posterior, utility: Utility | None = None, ax: Axes | None = None
) -> Axes:
    """Show what would be reported with other values of beta and u0."""
    data = fit_of(expect("posterior", posterior, Posterior)).data
    draws, used, basis = posterior.benefit_draws(), utility_for(data, utility), Basis.of(data)
    sizes = eligible_sizes(data, used)
    top = max(2 * used.beta, 1.15 * draws.mean(axis=(0, 1)).max(), 0.5 * basis.unit)
    betas = np.linspace(0, top, 81)
    u0s = np.geomspace(max(used.u0, 0.01) / 30, max(used.u0, 0.01) * 30, 61)
    # Each report as one number: 0 for none, the number of its pairs, or -1 for all patients.
    reports = np.empty((len(u0s), len(betas)), int)
    for k, beta in enumerate(betas):
        terms = Terms.of(draws, sizes, replace(used, beta=beta), basis)
        kinds = terms.stakes(used.claim_cost).kinds(u0s, used.u1)
        pairs = (terms.contributions > used.claim_cost).sum()
        reports[:, k] = np.select([kinds == NONE, kinds == SUBGROUPS], [0, pairs], -1)
    found, codes = np.unique(reports, return_inverse=True)
    tints = dict(
        zip(found[found > 0].tolist(), np.linspace(0.3, 0.65, (found > 0).sum()), strict=True)
    )
    fixed = {0: to_rgb(PALE), -1: _tint(canvas.YELLOW, 0.8)}
    colors = [fixed.get(one) or _tint(BLUE, tints[one]) for one in found.tolist()]

    ax = canvas.prepare(ax, 3.9)
    ax.set_yscale("log")
    half = math.sqrt(u0s[1] / u0s[0])
    edges = np.append(betas, top + betas[1]) - betas[1] / 2, np.append(u0s / half, u0s[-1] * half)
    ax.pcolormesh(
        *edges, codes.reshape(reports.shape), cmap=ListedColormap(colors), rasterized=True
    )
    for one in found.tolist():  # Name each region at its widest point, clear of the mark.
        free = (reports == one) & (abs(np.arange(len(u0s)) - len(u0s) // 2) > 2)[:, None]
        room = ndimage.distance_transform_edt(np.pad(free, 1))[1:-1, 1:-1]
        widest = np.argwhere(room == room.max())
        row, column = widest[len(widest) // 3]
        if room.max() >= 2:
            text = {0: "Nobody", -1: "Everybody", 1: "1 pair"}.get(one, f"{one} pairs")
            turn = 90 if room.max() < 6 else 0
            ax.text(
                betas[column], u0s[row], text, ha="center", va="center", fontsize=9, rotation=turn
            )
    mark = ax.plot(used.beta, max(used.u0, 0.01), "k*", markersize=11, label="As analyzed")
    ax.yaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    ax.yaxis.set_minor_formatter(ticker.NullFormatter())
    ax.set_xlim(0, top)
    title = "Who would be reported to benefit, with other settings"
    canvas.caption(ax, title, "beta, the smallest meaningful benefit", "u0, the reward for caution")
    keys = {NONE: ("Nobody", fixed[0]), SUBGROUPS: ("Some pairs", _tint(BLUE, 0.45))}
    keys[OVERALL] = "Everybody", fixed[-1]
    canvas.legend(
        ax, [*mark, *(Patch(color=color, label=name) for name, color in keys.values())], 4
    )
    return ax


def _tint(color: str, strength: float) -> tuple[float, float, float]:
    red, green, blue = (1 - strength * (1 - part) for part in to_rgb(color))
    return red, green, blue


def _group(posterior: Posterior, pair: Pair | None) -> tuple[Fit, int, str]:
    """The fit, the group's place in its `Dataset.groups`, and the group's name."""
    fit = fit_of(expect("posterior", posterior, Posterior))
    pairs = list(fit.data.pairs)
    if pair is None:
        return fit, len(pairs), "All patients"
    keys = [tuple(map(as_key, one)) for one in pairs]
    if not isinstance(pair, tuple | list) or tuple(map(as_key, pair)) not in keys:
        raise InputError(f"pair is {pair!r}. Give one of {listing(pairs)}.")
    place = keys.index(tuple(map(as_key, pair)))
    return fit, place, canvas.pair_labels(pairs)[place]
