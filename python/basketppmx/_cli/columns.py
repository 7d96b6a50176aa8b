"""These options say how a table of patients is read, and which of its groups are meant."""

from __future__ import annotations

import argparse
import re
from contextlib import suppress


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    """Give a command an option for each argument of `read_trial`."""
    _add_column_options(parser)
    _add_date_options(parser)
    _add_file_options(parser)


def _add_column_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("columns").add_argument
    add(
        "--time",
        metavar="COLUMN",
        help="time to the event or to censoring; of A,B, the first filled",
    )
    add("--event", metavar="COLUMN", help="1 for an event, 0 for censoring")
    add("--censored", metavar="COLUMN", help="in place of --event: 1 for censoring, 0 for an event")
    add("--event-value", metavar="VALUE", help="the value that means an event, in another coding")
    add("--response", metavar="COLUMN", help="in place of --time: 1 or 0, or RECIST's labels")
    add(
        "--response-value",
        type=parse_list,
        metavar="A,B",
        help="the values that mean a response, in another coding",
    )
    add("--size", metavar="COLUMN", help="patients in a row; --response then counts responders")
    add("--measure", metavar="COLUMN", help="in place of --time: a continuous outcome")
    add("--better", metavar="WAY", help="higher (the default) or lower, for a measure or a rate")
    add(
        "--reference",
        type=_parse_reference,
        metavar="VALUE",
        help="in place of --arm: the rate, mean or median time without the therapy; "
        "or by tumor type, as Lung=0.1,Colon=0.2",
    )
    add("--arm", metavar="COLUMN", help="each patient's arm")
    add("--treated", metavar="VALUE", help="the arm that had the therapy")
    add("--control", metavar="VALUE", help="the arm to compare with, if there are three or more")
    add("--mutation", metavar="COLUMN", help="one mutation for each patient")
    add("--mutations", type=parse_list, metavar="A,B", help="or a column of 1/0/missing for each")
    add("--priority", type=parse_list, metavar="A,B", help="count a patient for the first of these")
    add("--tumor", metavar="COLUMN", help="tumor type")
    add(
        "--covariates",
        type=_parse_columns,
        metavar="A,B=KIND",
        help="further baseline columns; a KIND (categorical, continuous, count) is optional",
    )
    add(
        "--subgroups",
        type=_parse_subgroups,
        metavar="A,B=CUT",
        help="also report and test the benefit by these columns, as sex,age=65 or age=50/65",
    )
    add(
        "--probability", metavar="COLUMN", help="each patient's chance of the therapy, if it varied"
    )
    add("--entry", metavar="COLUMN", help="a date or number that orders enrollment")
    add("--id", metavar="COLUMN", help="patient IDs (default: a column with a usual name)")
    add("--no-id", dest="id", action="store_false", help="look for no such column")


def _add_date_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("dates").add_argument
    add("--start", metavar="COLUMN", help="date of randomization")
    add(
        "--end",
        metavar="COLUMN",
        help="in place of --time: date of the event or last visit; of A,B, the first filled",
    )
    add("--unit", help="for dates and durations: days (the default), weeks, months or years")
    add("--date-order", metavar="ORDER", help="dmy, mdy or ymd, if the dates do not show it")
    add("--cutoff", metavar="YYYY-MM-DD", help="use only what was known by this day")


def _add_file_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("files").add_argument
    add(
        "--where",
        type=_parse_condition,
        action="append",
        metavar="NAME=VALUE",
        help="keep these rows; NAME= keeps the empty ones",
    )
    add(
        "--missing",
        type=parse_list,
        action="extend",
        metavar="WORD,COLUMN=WORD",
        help="further words or numbers that mean missing, in any column or in one",
    )
    add(
        "--drop-incomplete",
        action="store_true",
        help="leave out rows with no outcome or arm, even where that biases the result",
    )
    add("--parameter", metavar="PARAMCD", help="the endpoint, in an ADTTE that has several")
    add("--adsl", metavar="FILE", help="further columns, joined by ID")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--encoding", metavar="NAME", help="if it is not Unicode or Windows-1252")
    add("--decimal", metavar="MARK", help="a point or a comma, for columns that do not show it")


def parse_list(text: str) -> list[str]:
    """Return the items of a list such as A,B."""
    return [item.strip() for item in text.split(",") if item.strip()]


# argparse prints this function's name if a weight is no number, so the name is part of a message.
def group(text: str) -> dict[str, object]:
    """Parse a group such as all or mutation=A,tumor=B.

    A comma inside a label is kept, unless a key follows it.
    """
    fields: dict[str, object] = {}
    for part in re.split(r",\s*(?=(?:mutation|tumor|variable|level|weight)\s*=)", text):
        key, equals, value = map(str.strip, part.partition("="))
        if key == "all" and not equals:
            continue
        if not value or key in fields:
            raise argparse.ArgumentTypeError(f"write {text!r} as all, or as mutation=A,tumor=B")
        fields[key] = float(value) if key == "weight" else value
    return fields


def _parse_columns(text: str) -> dict[str, str | None]:
    """Parse a list such as A,B=VALUE, and return each column with its value or None."""
    columns: dict[str, str | None] = {}
    for item in parse_list(text):
        name, equals, value = item.rpartition("=")
        if equals:
            columns[name] = value
        else:
            columns[item] = None
    return columns


def _parse_subgroups(text: str) -> dict[str, list[float] | None]:
    """Parse a list such as sex,age=50/65, and return each column with any cut points."""
    columns = _parse_columns(text)
    has_repeat = len(columns) < len(parse_list(text))
    has_stray_number = any(name.replace(".", "").isdigit() for name in columns)  # As in age=50,65.
    if has_repeat or has_stray_number:
        raise argparse.ArgumentTypeError("name each column once, with its cut points as age=50/65")
    try:
        return {
            name: None if cuts is None else [*map(float, cuts.split("/"))]
            for name, cuts in columns.items()
        }
    except ValueError:
        raise argparse.ArgumentTypeError("write cut points as age=65, or age=50/65") from None


def _parse_reference(text: str) -> float | dict[str, float]:
    """Parse one number, or one for each tumor type as Lung=0.1,Colon=0.2.

    A comma inside a label is kept.
    """
    entries = re.findall(r"\s*([^=]+?)\s*=([^,=]+)(?:,|$)", text)
    each_type_once = len(dict(entries)) == text.count("=")
    ends_with_a_value = "," not in text.rpartition("=")[2]
    with suppress(ValueError):
        if "=" not in text:
            return float(text)
        if each_type_once and ends_with_a_value:
            return {tumor: float(value) for tumor, value in entries}
    raise argparse.ArgumentTypeError(
        "write one number, as 0.15, or each once, as Lung=0.1,Colon=0.2"
    )


def _parse_condition(text: str) -> tuple[str, str]:
    """Parse NAME=VALUE."""
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError("write NAME=VALUE")
    return name, value
