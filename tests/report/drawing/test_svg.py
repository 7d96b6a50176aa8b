"""A chart's SVG puts its marks where matplotlib's axes do."""

import base64
import io
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from PIL import Image

from awkward_names import FORMULA, SCRIPT
from basketppmx._report.drawing.axes import OwnFigure, draw
from basketppmx._report.drawing.chart import (
    FONT,
    Axis,
    Boxes,
    Chart,
    Footer,
    Heatmap,
    Line,
    Palette,
    Points,
    Text,
    TextColumn,
    round_ticks,
    segments,
)
from basketppmx._report.drawing.layout import layout_of, short_labels, text_width
from basketppmx._report.drawing.svg import as_svg

RED = "#ff0000"


def corners(chart):
    """Return the points of the first red path, as shares of the axes' width and height."""
    svg, layout = ElementTree.fromstring(as_svg(chart)), layout_of(chart)
    path = next(one for one in svg.findall(".//{*}path") if RED in one.attrib.values()).get("d")
    x, y = np.array(re.findall(r"[ML](-?[\d.]+),(-?[\d.]+)", path), float).T
    return np.column_stack([(x - layout.left) / chart.width, 1 - (y - layout.top) / chart.height])


@pytest.mark.parametrize("mark", [Line, Points])
@pytest.mark.parametrize("x", [Axis(0, 10), Axis(0.5, 20, log=True), Axis(10, -5)])
def test_both_put_a_mark_in_the_same_place(mark, x):
    chart = Chart("", x, Axis(4, 0), [mark([1, 2, 8], [3, 0.5, 1], RED)], 500, 300)
    ax = draw(chart, OwnFigure().add_subplot())
    expected = (ax.transData - ax.transAxes).transform(ax.lines[0].get_xydata())
    np.testing.assert_allclose(corners(chart), expected, atol=0.001)


def test_a_step_holds_until_the_next_time_and_segments_are_apart():
    axis = Axis(0, 1)
    chart = Chart("", axis, axis, [Line([0, 0.5, 1], [1, 0.4, 0.4], RED, steps=True)], 500, 500)
    np.testing.assert_allclose(corners(chart), [[0, 1], [0.5, 1], [0.5, 0.4], [1, 0.4]], atol=0.001)
    apart = chart._replace(
        marks=[Line(*segments([0.1, 0.3, np.nan], 0.9, [0.2, 0.6, 1], 0.5), RED)]
    )
    path = re.search(rf'd="([^"]*)"[^>]*{RED}', as_svg(apart).decode())[1]
    assert re.sub(r"[^A-Za-z]", "", path) == "MLMLM"


def test_a_million_points_make_a_small_file():
    x = np.linspace(0, 1, 10**6)
    chart = Chart("", Axis(0, 1), Axis(0, 1), [Line(x, 1 - x, RED, steps=True)], 600, 300)
    assert len(as_svg(chart)) < 100_000


def test_a_grid_has_its_first_row_at_the_top():
    grid, palette = Heatmap(np.array([[0.0, 1], [0.5, 0]])), Palette(("#000000", "#c86400"), 0, 1)
    svg = as_svg(Chart("", Axis(0, 1), Axis(0, 1), [grid], 90, 90, palette=palette)).decode()
    image = Image.open(io.BytesIO(base64.b64decode(re.search(r'base64,([^"]*)', svg)[1])))
    assert np.asarray(image)[..., 0].tolist() == [[0, 200], [100, 0]]


@given(st.one_of(st.sampled_from([SCRIPT, FORMULA, "]]>&amp;\0\ufffe"]), st.text(max_size=40)))
def test_any_text_stays_text_wherever_it_stands(text):
    axis = Axis(0, 1, text, [0.5], [text])
    marks = [
        Text(0.5, 0.5, text),
        Boxes(0, 0, 1, 1, RED, text, "/"),
        Line([0], [0], RED, label=text),
    ]
    chart = Chart(text, axis, axis, marks, 900, 100, text, [TextColumn(text, [text])])._replace(
        sides=(0.5, text, text), footer_title=text, footers=[Footer(text, [text], RED)]
    )
    svg = ElementTree.fromstring(as_svg(chart._replace(headers=[(0.5, text)])))
    assert {one.tag.partition("}")[2] for one in svg.iter()} <= {
        "svg",
        "rect",
        "text",
        "path",
        "pattern",
    }
    if text in (SCRIPT, FORMULA):
        assert sum(one.text == text for one in svg.findall(".//{*}text")) == 15


@given(st.floats(-1e6, 1e6), st.floats(1e-3, 1e9))
def test_ticks_are_few_even_and_on_the_axis(low, reach):
    ticks = round_ticks(low, low + reach)
    assert 2 <= len(ticks) <= 7
    assert low - reach * 1e-6 <= ticks[0] < ticks[-1] <= low + reach * (1 + 1e-6)
    assert len({text for _, text in Axis(low, low + reach).labeled_ticks()}) == len(ticks)


def test_months_have_ticks_at_halves_of_a_year():
    assert round_ticks(0, 26, (3, 6, 12)) == [0, 6, 12, 18, 24]
    assert round_ticks(0, 260, (3, 6, 12)) == [0, 50, 100, 150, 200, 250]


@pytest.mark.parametrize(
    "text",
    ["0.11 (0.05 to 0.22)", "PIK3CA, Soft tissue sarcoma", "KRAS_C = 0", "WM", "\u2605 42.9%"],
)
def test_text_gets_the_room_that_a_wide_font_needs(text):
    font = FontProperties(family="DejaVu Sans", size=FONT)
    width = text_to_path.get_text_width_height_descent(text, font, False)[0]
    assert 0.98 * width < text_width(text) < 1.15 * width


def test_long_names_keep_the_part_that_tells_them_apart():
    names = [f"Non-small cell lung cancer, {kind}, stage IV" for kind in ("squamous", "large cell")]
    assert [("squam" in one, "large" in one) for one in short_labels(names).values()] == [
        (True, False),
        (False, True),
    ]


@given(st.lists(st.text("ab ", min_size=1, max_size=60), unique=True), st.integers(10, 36))
def test_short_names_are_short_and_all_differ(names, most):
    labels = short_labels(names, most)
    assert list(labels) == names
    assert len(set(labels.values())) == len(names)
    assert all(len(one.partition(" [")[0]) <= most + 2 for one in labels.values())
