"""Each plot draws the numbers of its table."""

import dataclasses
import itertools

import numpy as np
import pytest
from lifelines import KaplanMeierFitter
from matplotlib.figure import Figure

import basketppmx as bp
from awkward_names import FORMULA, SCRIPT
from basketppmx import plots
from basketppmx._report.drawing.canvas import OwnFigure
from basketppmx._simulation.studies.study import trials_of, with_trials
from example import short_fit


def draw(plot, *arguments):
    ax = OwnFigure(layout="constrained").add_subplot()
    assert plot(*arguments, ax=ax) is ax
    return ax


def line(ax, label):
    (found,) = (one for one in ax.lines if one.get_label().startswith(label))
    return np.array(found.get_xydata())


def texts(artists):
    return [one.get_text() for one in artists]


def test_the_map_and_the_forest(finding):
    pairs, ax = finding.pairs, draw(plots.benefit_map, finding)
    genes, sites = texts(ax.get_yticklabels()), texts(ax.get_xticklabels())
    outlined = [(genes[int(box.get_y())], sites[int(box.get_x())]) for box in ax.patches]
    assert outlined == finding.selected
    shown = [float(text.lstrip("\u2605").split()[0]) for text in texts(ax.texts)]
    assert shown == pytest.approx(pairs["benefit"], abs=0.005)

    ax = draw(plots.forest, finding)
    assert line(ax, "\u2605 Reported").tolist() == [[pairs["benefit"][k], k] for k in (2, 9)]
    np.testing.assert_array_equal(line(ax, "Kaplan-Meier")[:-1, 0], pairs["km_benefit"])
    assert line(ax, "Meaningful")[0, 0] == 0.4
    assert ax.collections[0].get_segments()[0][:, 0].tolist() == [pairs.lower[2], pairs.upper[2]]
    assert texts(ax.get_yticklabels())[2] == "\u2605 BRAF, Lung (64)"


def test_survival_against_lifelines(posterior, patients):
    ax = draw(plots.survival, posterior, ("braf", "lung"))
    own = patients.query("gene == 'BRAF' and site == 'Lung' and arm == 'targeted'")
    expected = KaplanMeierFitter().fit(own["pfs"], own["progressed"])
    times, curve = line(ax, "Therapy, observed").T
    assert curve == pytest.approx(expected.predict(times).to_numpy())
    assert set(times) == {0, *own["pfs"][own["progressed"] == 1], own["pfs"].max()}
    [ticks] = (k for k in ax.lines if k.get_marker() == "|" and k.get_color() == "#0072B2")
    assert set(ticks.get_xdata()) == set(own["pfs"][own["progressed"] == 0])
    assert {"Number at risk", str(len(own))} <= set(texts(ax.texts))
    times, curve = line(ax, "Control, model")[::10].T
    assert curve == pytest.approx(posterior.survival(times, own[:1])["control"].iloc[0], abs=0.02)
    ax = OwnFigure().add_subplot()
    assert plots.survival(posterior, ("braf", None), ax, model=False).get_title() == "gene = BRAF"
    assert not any("model" in one.get_label() for one in ax.lines)


@pytest.mark.parametrize("size", [(3.5, 2.6), (6.4, 4.8)])
def test_curves_on_a_users_axes_leave_them_room_and_can_be_cut(posterior, size):
    ax = plots.survival(posterior, ax=Figure(size, layout="constrained").add_subplot())
    ax.set_xlim(0, 12)
    ax.figure.draw_without_rendering()  # It warns if the axes collapse.
    assert min(ax.bbox.size / ax.figure.bbox.size) > 0.25
    assert ax.get_tightbbox().x1 <= ax.figure.bbox.x1


def test_the_pages_forest_on_matplotlibs_axes(finding, posterior):
    ax = draw(plots.effects, finding, posterior)
    ratios = finding.confirmation.groups.query("confirmed")["hazard_ratio"]
    assert sorted(line(ax, "Cox, benefit")[:, 0]) == pytest.approx(sorted(ratios))
    assert ax.get_xscale() == "log"
    ax.figure.draw_without_rendering()
    assert all(ax.figure.bbox.contains(*one.get_window_extent().p1) for one in ax.texts)


def test_traces_and_clusters(posterior):
    ax = draw(plots.traces, posterior, ("BRAF", "Lung"))
    assert [one.get_ydata()[0] for one in ax.lines] == posterior.benefit_draws()[:, 0, 2].tolist()
    by_pair = short_fit(posterior.trial, model="ppmx-effects")
    matrix = draw(plots.coclustering, by_pair).images[0].get_array()
    assert matrix.shape == (400, 400)
    assert matrix[:12, :12].mean() > 2 * matrix[:12, 12:].mean()  # The first pair has 12 patients.


def test_the_decision_map_agrees_with_deciding_again(posterior):
    mesh = draw(plots.decision_map, posterior).collections[0]
    corners, seen = np.array(mesh.get_coordinates()), {}
    for row, column in itertools.product((0, 30, 60), (1, 20, 70, 80)):
        (left, low), (right, high) = corners[row, column], corners[row + 1, column + 1]
        utility = bp.Utility(beta=(left + right) / 2, u0=(low * high) ** 0.5)
        best = bp.decide(posterior.benefit_draws(), posterior.trial.pairs["n"], utility).best
        code = mesh.get_array()[row, column]
        assert seen.setdefault((best.decision, len(best.pairs)), code) == code
    assert len(set(seen.values())) == len(seen) > 2


def test_a_studys_pairs(study):
    pairs = study.pairs().query("scenario == 'one pair'")
    bars = draw(plots.allocation, study, "one pair").containers[0]
    assert [bar.get_width() for bar in bars] == pairs["treated"].tolist()
    errors = study.mean_time_errors().query("scenario == 'one pair' and method == 'naive'")
    naive = draw(plots.mean_time_errors, study, "one pair").containers[1]
    assert (naive.get_label(), list(naive[0].get_xdata())) == (
        "All patients pooled",
        errors["error"].tolist(),
    )
    trials = study.trials().query("scenario == 'one pair'")
    found = trials["selected"].map(lambda one: ("A", "x") in one) | (
        trials["decision"] == "overall"
    )
    shown = texts(draw(plots.reported, study, "one pair").texts)
    assert [text for text in shown if "\u2605" in text] == [
        f"\u2605 {pairs['true_benefit'].iloc[0]:.2f}",
        f"\u2605 {found.mean():.0%}",
    ]


def test_each_groups_power(study):
    groups = study.groups().query("scenario == 'one pair'")
    ax = draw(plots.confirmed, study, "one pair")
    own, plain = (bars.lines[0].get_xdata().tolist() for bars in ax.containers)
    assert (own, plain) == (groups["confirmed"].tolist(), groups["holm"].tolist())
    labels = texts(ax.get_yticklabels())
    assert labels[:3] == [" All patients", " A", "\u00d7 B"]
    assert [one for one in labels if "\u2605" in one] == ["\u2605 A, x"]


def test_a_family_wise_calibration_shows_its_worst_error(study):
    found = bp.calibrate(study, 0.5, 0.5, family_wise_error=0.5)
    for u1, rate in line(draw(plots.calibration, found, "u1"), "Worst FWER")[::40]:
        again = found.held_out.operating_characteristics(dataclasses.replace(found.utility, u1=u1))
        assert again.query("measure == 'FWER'")["estimate"].max() == rate


def test_a_studys_rates(study):
    rates = study.operating_characteristics().set_index(["scenario", "measure"])["estimate"]
    ax = draw(plots.operating_characteristics, study)
    higher = [("overall", "confirmed_power"), ("overall", "TPR")]
    higher += [("one pair", "confirmed_power"), ("one pair", "TSR")]
    assert line(ax, "Higher")[:, 0].tolist() == rates[higher].tolist()
    own = {"null": ["TIE"], "overall": [], "one pair": ["FSR", "FNR", "FPR"]}
    lower = [(name, one) for name in own for one in ("confirmed_FWER", "FWER", *own[name])]
    assert line(ax, "Lower")[:, 0].tolist() == rates[lower].tolist()
    for constant, measure in (("u0", "TIE"), ("u1", "TPR")):
        label = {"TIE": "Type I error", "TPR": "Power for all"}[measure]
        for value, rate in line(draw(plots.calibration, study, constant), label)[::40]:
            again = study.operating_characteristics(bp.Utility(**{constant: value}))
            assert again.set_index("measure")["estimate"][measure] == rate


@pytest.mark.parametrize("plot", [plots.benefit_map, plots.forest])
def test_a_hundred_pairs_with_long_names_fit_and_stay_text(plot, hundred_pairs):
    ax = draw(plot, hundred_pairs[1])
    ax.figure.draw_without_rendering()
    labels = ax.get_yticklabels()
    assert len(set(texts(labels))) == len(labels)
    boxes = [label.get_window_extent() for label in labels]
    assert min(box.x0 for box in boxes) >= 0
    assert np.diff([-box.y0 for box in boxes]).min() >= 0.8 * boxes[0].height
    assert ax.bbox.width > 0.35 * ax.figure.bbox.width
    shown = " ".join(texts([*labels, *ax.get_xticklabels()]))
    assert SCRIPT in shown
    assert FORMULA in shown


def test_a_figure_is_made_if_none_is_given_and_a_users_keeps_its_size(finding):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    figure = plots.forest(finding).figure
    assert figure.number in pyplot.get_fignums()
    pyplot.close(figure)
    assert plots.forest(finding, Figure((3, 2)).add_subplot()).figure.get_figwidth() == 3


def test_misuse(posterior, finding, study):
    for plot, arguments, message in [
        (plots.forest, [posterior], "Give a Finding"),
        (plots.forest, [finding, Figure()], "Give one matplotlib Axes"),
        (plots.survival, [posterior, "BRAF"], r"Give one of \('BRAF', 'Breast'\)"),
        (plots.allocation, [study], "has 3 scenarios"),
        (plots.reported, [study, "nul"], "Did you mean 'null'"),
        (plots.calibration, [study, "beta"], "Choose from: u0, u1"),
        (
            plots.calibration,
            [with_trials(study, dataclasses.replace(trials_of(study), grid=[{"p0": 0}]))],
            "study.select",
        ),
    ]:
        with pytest.raises(bp.InputError, match=message):
            plot(*arguments)
