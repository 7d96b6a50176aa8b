"""Each plot draws the numbers of its table."""

import dataclasses
import itertools

import numpy as np
import pytest
from lifelines import KaplanMeierFitter
from matplotlib.figure import Figure
from scipy import stats

import basketppmx as bp
from awkward_names import FORMULA, SCRIPT
from basketppmx import plots
from basketppmx._report.drawing.axes import OwnFigure
from basketppmx._simulation.studies.study import trials_of, with_trials
from endpoint_example import fit
from example import short_fit
from small_design import NULL, design


def draw(plot, *arguments):
    ax = OwnFigure(layout="constrained").add_subplot()
    assert plot(*arguments, ax=ax) is ax
    return ax


def line(ax, label):
    (found,) = (one for one in ax.lines if one.get_label().startswith(label))
    return np.array(found.get_xydata())


def intervals(ax, label):
    """Return the lower and upper end of each labeled point's interval, which is drawn before it."""
    place = [one.get_label() for one in ax.lines].index(label)
    ends = np.array(ax.lines[place - 1].get_xydata()).reshape(-1, 3, 2)[:, :2]
    points = np.array(ax.lines[place].get_xydata())
    along = 0 if (ends[:, 0, 1] == ends[:, 1, 1]).all() else 1
    np.testing.assert_array_equal(ends[:, 0, 1 - along], points[:, 1 - along])
    return ends[:, :, along]


def assert_estimates(ax, label, estimate, se, most=1):
    """Check that row after row has its estimate, and its 95% interval as far as that can reach."""
    x, y = line(ax, label).T
    assert (x.tolist(), y.round().tolist()) == (estimate.tolist(), list(range(len(estimate))))
    expected = np.column_stack([estimate - 1.96 * se, estimate + 1.96 * se]).clip(0, most)
    np.testing.assert_allclose(intervals(ax, label), expected)


def curve_of(ax, label):
    """Return a calibration curve, which is drawn just before its labeled markers."""
    place = [one.get_label() for one in ax.lines].index(label)
    curve = np.array(ax.lines[place - 1].get_xydata())
    assert all(point in curve.tolist() for point in line(ax, label).tolist())
    return curve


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
    assert intervals(ax, "\u2605 Reported")[0].tolist() == [pairs.lower[2], pairs.upper[2]]
    assert texts(ax.get_yticklabels())[2] == "\u2605 BRAF, Lung (64)"


@pytest.mark.parametrize(("endpoint", "level"), [("response", "rate"), ("measure", "mean")])
@pytest.mark.parametrize("arms", [1, 2])
def test_each_pairs_level_and_what_it_is_compared_with(endpoint, level, arms):
    posterior = fit(endpoint, arms)
    pairs, ax = posterior.benefit(), draw(plots.outcomes, posterior)
    assert line(ax, "Therapy, model")[:, 0].tolist() == pairs[level].tolist()
    ends = pairs[[f"{level}_lower", f"{level}_upper"]]
    np.testing.assert_array_equal(intervals(ax, "Therapy, model"), ends)
    if arms == 1:
        assert line(ax, "Reference")[::3, 0].tolist() == pairs["reference"].tolist()
    else:
        assert line(ax, "Control, model")[:, 0].tolist() == pairs[f"control_{level}"].tolist()
    drawn = np.concatenate([one.get_xdata() for one in ax.lines])
    start, end = ax.get_xlim()
    assert start < np.nanmin(drawn) < np.nanmax(drawn) < end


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


def test_a_studys_allocation(study):
    pairs = study.pairs().query("scenario == 'one pair'")
    ax = draw(plots.allocation, study, "one pair")
    therapy, control = ax.containers
    assert [bar.get_width() for bar in therapy] == pairs["treated"].tolist()
    assert [bar.get_x() + bar.get_width() for bar in control] == pytest.approx([1] * len(pairs))
    assert_estimates(ax, ax.lines[-1].get_label(), pairs["treated"], pairs["treated_se"])
    assert line(ax, "Equal randomization")[0, 0] == 0.5
    assert texts(ax.get_yticklabels()) == ["\u2605 A, x", " A, y", " B, x", " B, y"]


def test_a_studys_errors_in_time(study):
    errors = study.mean_time_errors().query("scenario == 'one pair'")
    ax = draw(plots.mean_time_errors, study, "one pair")
    for method, label in [
        ("basket", "This design"),
        ("naive", "All patients pooled"),
        ("separate", "By mutation alone"),
    ]:
        rows = errors[errors["method"] == method]
        assert_estimates(ax, label, rows["error"], rows["se"], most=ax.get_xlim()[1])
    assert (errors["error"] + 1.96 * errors["se"]).max() < ax.get_xlim()[1]


def test_a_studys_chances_of_a_report(study):
    pairs = study.pairs().query("scenario == 'one pair'")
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
    assert_estimates(ax, "Confirmed", groups["confirmed"], groups["confirmed_se"])
    assert_estimates(ax, "Plain tests with Holm's correction", groups["holm"], groups["holm_se"])
    labels = texts(ax.get_yticklabels())
    assert labels[:3] == [" All patients", " A", "\u00d7 B"]
    assert [one for one in labels if "\u2605" in one] == ["\u2605 A, x"]


def test_a_family_wise_calibration_shows_its_worst_error(study):
    found = bp.calibrate(study, 0.5, 0.5, family_wise_error=0.5)
    ax = draw(plots.calibration, found, "u1")
    assert line(ax, "u1 = ")[0, 0] == max(found.utility.u1, 0.01)
    for u1, rate in line(ax, "Worst FWER")[::40]:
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
        label = {"TIE": "Type I error in null", "TPR": "Power for all in overall"}[measure]
        for value, rate in curve_of(draw(plots.calibration, study, constant), label)[::40]:
            again = study.operating_characteristics(bp.Utility(**{constant: value}))
            assert again.set_index("measure")["estimate"][measure] == rate


def test_each_rate_of_a_grid_is_in_its_own_row_with_its_interval():
    grid = bp.simulate(design(), NULL, 8, grid={"u0": [0.01, 100]}, workers=1)
    table = grid.operating_characteristics()
    ax = draw(plots.operating_characteristics, grid)
    names = {
        "confirmed_FWER": "false confirmation",
        "FWER": "any false pair",
        "TIE": "type I error",
    }
    assert texts(ax.get_yticklabels()) == [
        f"null: {name}, design {number}" for name in names.values() for number in (1, 2)
    ]
    rows = table.set_index("measure").loc[list(names)]
    assert 0 == rows["se"].min() < rows["se"].max()
    # A rate of 0 or 1 gets the rule of three.
    se = rows["se"].where(rows["se"] > 0, 3 / 8 / 1.96)
    assert_estimates(ax, "Lower is better", rows["estimate"], se)


def test_the_power_curve_has_wilsons_intervals():
    plan = bp.Design(
        mutations=["A"], tumors=["x"], sizes={"A": {"x": 9}}, endpoint="response", reference=0.15
    )
    scenario = bp.Scenario(name=FORMULA, outcome="binary", rates=0.4)
    found = bp.find_sample_size(plan, scenario, replicates=100, workers=1)
    ax = draw(plots.power_curve, found)
    for fresh, label in [(False, "Trials of the search"), (True, "Fresh trials")]:
        rows = found.curve[found.curve["fresh"] == fresh]
        np.testing.assert_array_equal(line(ax, label), rows[["size", "power"]])
        expected = [
            stats.binomtest(round(power * trials), trials).proportion_ci(method="wilson")
            for power, trials in zip(rows["power"], rows["trials"], strict=True)
        ]
        np.testing.assert_allclose(intervals(ax, label), expected, atol=1e-4)
    assert line(ax, "Wanted")[0, 1] == 0.8
    assert line(ax, f"{found.size} patients")[0, 0] == found.size
    ax.figure.draw_without_rendering()  # It would raise if the title were read as mathematics.
    assert ax.get_title() == f"Power in scenario {FORMULA}"


def test_a_study_with_no_trials_yet_has_empty_plots(tmp_path):
    empty = bp.simulate(design(), NULL, 1, out=tmp_path / "empty", shard="1/9")
    for plot in (
        plots.operating_characteristics,
        plots.allocation,
        plots.mean_time_errors,
        plots.calibration,
    ):
        ax = draw(plot, empty)
        ax.figure.draw_without_rendering()
        points = [one.get_xdata() for one in ax.lines if one.get_linestyle() == "None"]
        assert np.isnan(np.concatenate([[], *points])).all()


def test_row_labels_shrink_to_fit_a_users_axes(hundred_pairs):
    ax = plots.forest(hundred_pairs[1], Figure((7, 7)).add_subplot())
    ax.figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
    assert np.diff([-box.y0 for box in boxes]).min() >= 0.8 * boxes[0].height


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
