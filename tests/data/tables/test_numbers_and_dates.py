"""Numbers and dates are read one way, or not at all."""

from datetime import date, timedelta
from decimal import Decimal

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import basketppmx as bp

TWO_ARMS = {"event": "e", "arm": "arm", "treated": "b"}


def table(**columns):
    return pd.DataFrame(columns, dtype=object).assign(e=1, arm=lambda t: [*"ab" * 9][: len(t)])


def times(cells, **options):
    return bp.read_trial(table(t=cells), time="t", **TWO_ARMS | options).time.tolist()


def between(start, end, /, **options):
    columns = {"start": "from", "end": "to"}
    return bp.read_trial(table(**{"from": start, "to": end}), **columns | TWO_ARMS | options)


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["1,5", "2"], {}, [1.5, 2]),
        (["1,200", "0,125"], {}, [1.2, 0.125]),
        (["1.200", "3"], {}, [1.2, 3]),
        (["1,200.5", "1,300"], {}, [1200.5, 1300]),
        (["1.200,5", "1.300"], {}, [1200.5, 1300]),
        (["1\xa0200,5", "1'300"], {}, [1200.5, 1300]),
        (["\uff16\uff0e\uff15", "2"], {}, [6.5, 2]),
        (["1,5e2", 3], {}, [150, 3]),
        (["1,200", "3"], {"decimal": "."}, [1200, 3]),
        (["1,200", 2.5], {"decimal": ","}, [1.2, 2.5]),
        (["1.000", "3"], {"decimal": ","}, [1000, 3]),
        (["1,5", "2"], {"decimal": "."}, [1.5, 2]),
        (["1.5", "2.125"], {"decimal": ","}, [1.5, 2.125]),
        ([timedelta(hours=36), timedelta(days=2)], {}, [1.5, 2]),
        (pd.to_timedelta([14, 21], "D"), {"unit": "weeks"}, [2, 3]),
        ([Decimal("1.50"), Decimal("2E+1")], {}, [1.5, 20]),
    ],
)
def test_numbers(cells, options, expected):
    assert times(cells, **options) == expected


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["1,200", "3"], {}, "decimal comma or a thousands mark.*--decimal"),
        (["963", "1.521", "3.087"], {}, "decimal point or a thousands mark"),
        ([timedelta(hours=36), 2], {}, "is not a number"),
        (["1", "2"], {"unit": "weeks"}, "unit needs start"),
        (["1,200", "3.25"], {}, "decimal comma or a thousands mark"),
        (["1.200", "3,25"], {}, "decimal point or a thousands mark"),
        (["1,5", "2.5", "3,5"], {}, "'2.5' is written otherwise"),
        (["1,5", "soon"], {}, "'soon' is not a number"),
        (["1,2,3", "2"], {}, "is not a number"),
        (["\u22121", "2"], {}, "is negative"),
        (["2024-01-31", "2024-02-01"], {}, "For dates, give start and end"),
    ],
)
def test_numbers_that_are_refused(cells, options, message):
    with pytest.raises(bp.InputError, match=message):
        times(cells, **options)


@pytest.mark.filterwarnings("ignore:.* commas are read as marks between thousands, as decimal says")
@given(
    st.lists(st.integers(1, 10**8), min_size=2, max_size=4, unique=True),
    st.integers(0, 4),
    st.sampled_from([",.", ".,", " ,", "'."]),
    st.booleans(),
)
def test_a_semicolon_file_is_read_rightly_or_asks(tmp_path_factory, whole, places, marks, grouped):
    values = [number / 10**places for number in whole]
    grouping = "," if grouped else ""
    cells = [
        f"{value:{grouping}.{places}f}".translate(str.maketrans(",.", marks)) for value in values
    ]
    table(t=cells).to_csv(path := tmp_path_factory.getbasetemp() / "t.csv", sep=";")
    assert bp.read_trial(path, time="t", decimal=marks[1], **TWO_ARMS).time.tolist() == values
    try:
        found = bp.read_trial(path, time="t", **TWO_ARMS).time.tolist()
    except bp.InputError as error:
        found = values if "--decimal" in str(error) else None
    assert found == values


FORMATS = {"%d/%m/%Y": "dmy", "%m/%d/%Y": "mdy", "%d.%m.%y": "dmy", "%y/%m/%d": "ymd"}
FORMATS |= dict.fromkeys(["%Y-%m-%d", "%Y%m%d", "%Y/%m/%d", "%d%b%Y", "%d-%b-%y", "%B %d, %Y"])
FORMATS |= {"%Y-%m-%dT%H:%M:%SZ": None, "%d%b%Y:%H:%M:%S": None, "%m/%d/%Y %I:%M %p": "mdy"}


@given(
    st.dates(date(1990, 1, 1), date(2040, 1, 1)), st.integers(2, 999), st.sampled_from([*FORMATS])
)
def test_dates_are_read_rightly_or_ask(first, days, form):
    start, end = ([(first + timedelta(k)).strftime(form) for k in ks] for ks in ([0, 0], [1, days]))
    assert between(start, end, date_order=FORMATS[form]).time.tolist() == [1, days]
    try:
        found = between(start, end).time.tolist()
    except bp.InputError as error:
        found = [1, days] if FORMATS[form] and "--date-order" in str(error) else None
    assert found == [1, days]


def test_true_dates_and_units():
    start, end = [date(2023, 1, 1)] * 2, pd.to_datetime(["2023-01-15 00:00", "2024-01-01 06:00"])
    assert between(start, end, unit="weeks").time[0] == 2
    assert between(start, end, unit="years").time[1] == 1
    assert "Time: days from 'from' to 'to', from 14 to 365.25." in str(between(start, end))


@pytest.mark.parametrize(
    ("start", "end", "options", "message"),
    [
        ("01/02/2020", "03/04/2020", {}, "'01/02/2020' can be read in the order dmy or mdy"),
        ("13/02/2020", "03/14/2020", {}, "is not a whole date"),
        ("13/02/2020", "14/02/2020", {"date_order": "mdy"}, "is not a whole date"),
        ("2020-01-01", "2020-03", {}, "'2020-03' is not a whole date"),
        ("2020-01-01", "Mar 2020", {}, "'Mar 2020' is not a whole date"),
        ("2020-01-01", "2020-02-30", {}, "is not a whole date"),
        ("2020-01-01", 43891, {}, "'43891' is not a whole date"),
        ("2020-01-01", "9999-12-31", {}, "not a plausible date"),
        ("2020-01-02", "2020-01-01", {}, "'to', row 1 .* comes before 'from'"),
        ("2020-01-01", "13/02/2020", {}, "text among true dates"),
        ("2020-01-01", "2020-01-02", {"cutoff": "01/02/2020"}, "written as 2024-01-31"),
        ("2020-01-01", "2020-01-02", {"cutoff": "2019-01-01"}, "no events by the cut-off"),
        ("2020-01-01", "2020-01-02", {"time": "x"}, "Not both"),
        ("2020-01-01", "2020-01-02", {"end": None}, "start needs end"),
        ("2020-01-01", "2020-01-02", {"start": None}, "end needs start"),
    ],
)
def test_dates_that_are_refused(start, end, options, message):
    last = date(2021, 1, 1) if "true dates" in message else "2021-01-01"
    with pytest.raises(bp.InputError, match=message):
        between([start, "2020-01-01"], [end, last], **options)


def test_a_cutoff_censors_later_events_and_leaves_out_later_patients():
    start = ["2020-01-01", "2020-01-01", "2020-01-21", "2020-02-01", "2020-01-31"]
    end = ["2020-01-31", "2020-01-11", "2020-02-01", "2020-02-05", "2020-03-01"]
    by_dates = between(start, end, cutoff="2020-01-31")
    options = {"time": "t", "start": "s", "unit": "days", "cutoff": date(2020, 1, 31)}
    by_times = bp.read_trial(table(s=start, t=[30, 10, 11, 4, 30]), **options | TWO_ARMS)
    for trial in (by_dates, by_times):
        assert trial.time.tolist() == [30, 10, 10, 5]
        assert trial.event.tolist() == [True, True, False, False]
        assert "2 later event(s) count as censored, and 1 later patient(s)" in trial.notes[0]


def test_clocks_zones_and_a_year_before_a_months_name():
    start, end = ["2020-01-05 10:30", "2020-01-05"], ["2020-01-05", "2020-06-30T18:00-08:00"]
    trial = between(start, end, cutoff="2020-06-30")
    assert (trial.time.tolist(), trial.event.all()) == ([177.75 / 2, 177.75], True)
    assert between(["20-Jan-05"] * 2, ["21-Feb-10", "20-Jan-06"], date_order="ymd").time[0] == 402
