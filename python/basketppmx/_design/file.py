"""A design file holds one design and its scenarios, in TOML."""

from __future__ import annotations

import os
import re
import tomllib
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, MutableMapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

from basketppmx._checks import check_names, warn
from basketppmx._design.design import Design, names_no_model
from basketppmx._design.scenario import MEANINGFUL_ZEROS, Scenario
from basketppmx._design.settings import differences, from_table
from basketppmx._labels import as_label, listing, suggestion
from basketppmx._output.durable import as_path, check_target, write_atomically
from basketppmx._output.strict_json import Record, to_json_value
from ppmx_core import InputError

FORMAT = 1
BUILT_IN = ("impact2", "realistic", "single-arm")
_MOST_BYTES = 2**24
_DEEPEST = 20
# The default model up to version 0.2, and the u0 and u1 that "realistic" had for it.
_FORMER_MODEL = "ppmx-effects"
_FORMER_U0, _FORMER_U1 = 2.9, 2.4
# The lengths of the built-in designs' chains, up to version 0.3.
_FORMER_LENGTHS: dict[str, dict[str, Any]] = {
    "impact2": {"warmup": 50, "interim_warmup": 25, "interim_draws": 25},
    "realistic": {"warmup": 20, "draws": 250},
}

DesignSource = str | os.PathLike[str]


def read_design(source: DesignSource) -> Design:
    """Read the design in a TOML file, or a built-in one: "impact2", "realistic" or "single-arm".

    Examples
    --------
    >>> read_design("impact2").tumors
    ('BRCA', 'Ovary', 'Lung')
    """
    return read_file(source)[0]


def read_scenarios(source: DesignSource) -> list[Scenario]:
    """Read the scenarios in a TOML file, or those of a built-in design.

    Examples
    --------
    >>> read_scenarios("impact2")[2].pair_effects
    {'BRAF': {'Lung': 0.4}}
    """
    return read_file(source)[1]


def built_in_text(name: str) -> str:
    """Return the text of a built-in design's file."""
    check_names("built-in design", [name], BUILT_IN)
    return (resources.files("basketppmx._design") / f"{name}.toml").read_text(encoding="utf-8")


def open_design(source: Design | DesignSource) -> tuple[Design, list[Scenario]]:
    """Return a design with the scenarios of its file, or with none if it is a `Design` already."""
    return (source, []) if isinstance(source, Design) else read_file(source)


def as_begun(design: Design, begun: Design) -> Design:
    """Return `design` with the former defaults under which a study or a live trial has `begun`.

    Work that began under an earlier release thus goes on unchanged, though the default model or a
    built-in design has changed since. A setting goes back only if `design` has today's value and
    `begun` has the former one.
    """
    for name, former_lengths in _FORMER_LENGTHS.items():
        today = _built_in_design(name)
        if all(
            getattr(design, key) == getattr(today, key) and getattr(begun, key) == length
            for key, length in former_lengths.items()
        ):
            design = replace(design, **former_lengths)
    model_is_open = names_no_model(design) and design.effect_prior == begun.effect_prior
    if not (model_is_open and begun.model == _FORMER_MODEL):
        return design
    utility = design.utility
    built_in = _built_in_design("realistic").utility
    former = replace(utility, u0=_FORMER_U0, u1=_FORMER_U1)
    if (utility.u0, utility.u1) == (built_in.u0, built_in.u1) and begun.utility == former:
        utility = former
    return replace(design, model=_FORMER_MODEL, utility=utility)


@cache
def _built_in_design(name: str) -> Design:
    """Return a built-in design to compare numbers with, and parse its file only once.

    A design holds dicts, which can be changed. So no part of this one may be handed to a user.
    """
    return read_design(name)


def read_file(source: DesignSource) -> tuple[Design, list[Scenario]]:
    """Read a design and its scenarios, from a file or by a built-in name."""
    text = _read_text(source)
    with locate_errors(f"In {source}"):
        tables = _parse(text)
        _check_format(tables)
        check_names("key", tables, ["format", "design", "scenario"])
        if "design" not in tables:
            raise InputError("There is no [design] table. `basketppmx design` writes an example.")
        scenario_tables = tables.get("scenario", [])
        if not isinstance(scenario_tables, list):
            raise InputError("Start each scenario with [[scenario]], in double brackets.")
    with locate_errors(f"In {source}, [design]"):
        design = from_table(Design, tables["design"])
    scenarios = []
    for number, table in enumerate(scenario_tables, 1):
        name = table.get("name") if isinstance(table, dict) else None
        label = repr(name) if name else f"number {number}"
        with locate_errors(f"In {source}, [[scenario]] {label}"):
            scenarios.append(from_table(Scenario, table))
    return design, scenarios


def as_toml(design: Mapping[str, Any], scenarios: Iterable[Mapping[str, Any]]) -> str:
    """Return the text of a design file, from the JSON forms of a design and its scenarios."""
    import tomlkit

    def without_empty(table: Mapping[str, Any]) -> dict[str, Any]:
        return {
            key: without_empty(value) if isinstance(value, Mapping) else value
            for key, value in table.items()
            if value not in (None, {}, [])
        }

    # A design keeps its defaults, in case a later release changes them. A shift of 0 never will.
    scenario_tables = [
        {
            key: value
            for key, value in without_empty(table).items()
            if value != 0 or key in MEANINGFUL_ZEROS
        }
        for table in scenarios
    ]
    return tomlkit.dumps(
        {"format": FORMAT, "design": without_empty(design), "scenario": scenario_tables}
    )


def check_file_target(target: object, design: Design, changing: Sequence[str]) -> Path:
    """Return the path to write a design to, and refuse a file that holds another design.

    The file may be new, or may differ from this design in the settings that are `changing`.
    """
    path = as_path("The design file", target)
    if not path.exists():
        return check_target("design", path)
    stored = as_begun(read_design(path), design)
    may_change = rf"({'|'.join(changing)})\b"
    others = [
        difference
        for difference in differences(to_json_value(stored), to_json_value(design))
        if not re.match(may_change, difference)
    ]
    if others:
        raise InputError(f"{path} has another design: {listing(others)}. Give a new file name.")
    return path


def write_file(
    target: object, design: Design, scenarios: Sequence[Record], changing: Sequence[str]
) -> None:
    """Write a design and its scenarios to a new file, or update the design in its own file.

    In a file that is there already, all but the `changing` settings stay as they were typed.
    """
    path = check_file_target(target, design, changing)
    if path.exists():
        _edit_file(path, design)
        return
    lost = [repr(scenario["name"]) for scenario in scenarios if scenario["outcome"] == "function"]
    if lost:
        warn(f"A file cannot hold an outcome function, so it lacks scenario {listing(lost)}.")
    kept = [scenario for scenario in scenarios if scenario["outcome"] != "function"]
    write_atomically(path, as_toml(to_json_value(design), kept).encode(), replace=False)


def _edit_file(path: Path, design: Design) -> None:
    """Change only the settings that differ, and check that the text reads back as `design`."""
    import tomlkit

    document = tomlkit.parse(_read_text(path))
    stored = as_begun(read_design(path), design)
    _update_table(document["design"], to_json_value(stored), to_json_value(design))
    text = tomlkit.dumps(document)
    edited = from_table(Design, _parse(text)["design"])
    if as_begun(edited, design) != design:
        raise InputError(
            f"{path} is laid out in a way that cannot be edited. Give a new file name."
        )
    write_atomically(path.resolve(), text.encode())


def _update_table(table: Any, old: Record, new: Record) -> None:
    """Edit a table of a TOML document in place, where the `new` settings differ from the `old`."""
    for key, value in new.items():
        if value == old.get(key):
            continue
        spellings = [name for name in table if as_label(name) == key]
        typed_key = spellings[0] if spellings else key
        if value is None:
            del table[typed_key]
        elif isinstance(value, Mapping) and isinstance(table.get(typed_key), MutableMapping):
            _update_table(table[typed_key], old[key], value)
        elif isinstance(value, Mapping) and isinstance(old.get(key), Mapping):
            table[typed_key] = {
                name: inner for name, inner in value.items() if inner != old[key][name]
            }
        else:
            table[typed_key] = value


@contextmanager
def locate_errors(place: str) -> Iterator[None]:
    """Begin the message of any `InputError` in this block with the place of the bad input."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _read_text(source: DesignSource) -> str:
    """Return the text of a design file, or of a built-in design."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"The design is a {type(source).__name__}. Give a Design or a file name.")
    if isinstance(source, str) and source in BUILT_IN:
        return built_in_text(source)
    try:
        with Path(source).expanduser().open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"Cannot read {source}: {error.strerror or error}.{suggestion(source, BUILT_IN)} "
            f"Give a design file, or a built-in one: {listing(BUILT_IN)}."
        ) from None
    if len(data) > _MOST_BYTES:
        raise InputError(
            f"{source} is over the limit of {_MOST_BYTES >> 20} MB. Give a design file."
        )
    try:  # Windows editors add a byte order mark, and PowerShell's `>` writes UTF-16.
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        raise InputError(f"{source} is not UTF-8 text. Save it with that encoding.") from None


def _parse(text: str) -> dict[str, Any]:
    """Return the tables of a TOML text, and refuse one that is invalid or nests too deeply."""
    try:
        tables = tomllib.loads(text)
        if _depth(tables) <= _DEEPEST:
            return tables
    except ValueError as error:
        raise InputError(
            f"This is not valid TOML: {error}.{_odd_character_hint(text, str(error))} "
            "`basketppmx design` writes an example."
        ) from None
    except RecursionError:
        pass
    raise InputError(f"Its lists or tables nest more than {_DEEPEST} deep. Check its brackets.")


def _depth(value: object) -> int:
    """Return how many lists and tables lie one inside another, at most."""
    if isinstance(value, dict):
        value = list(value.values())
    if not isinstance(value, list):
        return 0
    return 1 + max(map(_depth, value), default=0)


def _odd_character_hint(text: str, error: str) -> str:
    """Return advice on a character outside ASCII at or after the place of an error, if any.

    A word processor or a web page leaves ones that look like spaces, quotes and minus signs.
    """
    place = re.search(r"line (\d+), column (\d+)", error)
    if not place:
        return ""
    line, column = int(place[1]), int(place[2])
    rest_of_line = text.split("\n")[line - 1][column - 1 :]
    match = re.match(r"[^#\"']*?([^\0-\x7f])", rest_of_line)  # A comment or a string may have any.
    if not match:
        return ""
    odd = match[1]
    fix = "Put the name in quotes" if odd.isalpha() else "Type it again as plain text, or delete it"
    return f" That line has U+{ord(odd):04X}, {unicodedata.name(odd, 'a control').lower()}. {fix}."


def _check_format(tables: dict[str, Any]) -> None:
    version = tables.get("format")
    if type(version) is int and version > FORMAT:
        raise InputError(f"format is {version}, and this release reads {FORMAT}. Upgrade it.")
    if type(version) is not int or version != FORMAT:
        shown = "missing" if version is None else repr(version)
        raise InputError(f"format is {shown}. Begin the file with the line: format = {FORMAT}")
