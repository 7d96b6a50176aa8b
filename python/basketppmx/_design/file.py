"""Design files: one design and its scenarios, in TOML."""

from __future__ import annotations

import os
import re
import tomllib
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, MutableMapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Any

from basketppmx._checks import check_names, warn
from basketppmx._design.design import Design, names_no_model
from basketppmx._design.scenario import MEANINGFUL_ZEROS, Scenario
from basketppmx._design.settings import differences, from_table
from basketppmx._labels import as_label, listing, suggestion
from basketppmx._output.durable import as_path, check_target, write_whole
from basketppmx._output.strict_json import Record, plain
from ppmx_core import InputError

FORMAT = 1
BUILT_IN = ("impact2", "realistic", "single-arm")
_MOST_BYTES = 2**24
_DEEPEST = 20
# The default model up to version 0.2, and the u0 and u1 that "realistic" had for it.
_FORMER_MODEL, _FORMER_CONSTANTS = "ppmx-effects", (2.9, 2.4)
# Of the built-in designs' chains, up to version 0.3.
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
    check_names("built-in design", [name], BUILT_IN)
    return (resources.files("basketppmx._design") / f"{name}.toml").read_text(encoding="utf-8")


def open_design(source: Design | DesignSource) -> tuple[Design, list[Scenario]]:
    """With the scenarios of its file, if it comes from one."""
    return (source, []) if isinstance(source, Design) else read_file(source)


def as_begun(design: Design, begun: Design) -> Design:
    """The design by which a study or a live trial goes on, where a default has changed since."""
    for name, lengths in _FORMER_LENGTHS.items():
        today = read_design(name)
        if all(
            (getattr(design, key), getattr(begun, key)) == (getattr(today, key), length)
            for key, length in lengths.items()
        ):
            design = replace(design, **lengths)
    left_open = names_no_model(design) and design.effect_prior == begun.effect_prior
    if not (left_open and begun.model == _FORMER_MODEL):
        return design
    built_in, utility = read_design("realistic").utility, design.utility
    former = replace(utility, u0=_FORMER_CONSTANTS[0], u1=_FORMER_CONSTANTS[1])
    if (utility.u0, utility.u1) == (built_in.u0, built_in.u1) and begun.utility == former:
        utility = former
    return replace(design, model=_FORMER_MODEL, utility=utility)


def read_file(source: DesignSource) -> tuple[Design, list[Scenario]]:
    text = _text(source)
    with located(f"In {source}"):
        tables = _parsed(text)
        _check_format(tables)
        check_names("key", tables, ["format", "design", "scenario"])
        if "design" not in tables:
            raise InputError("There is no [design] table. `basketppmx design` writes an example.")
        listed = tables.get("scenario", [])
        if not isinstance(listed, list):
            raise InputError("Start each scenario with [[scenario]], in double brackets.")
    with located(f"In {source}, [design]"):
        design = from_table(Design, tables["design"])
    scenarios = []
    for number, table in enumerate(listed, 1):
        name = table.get("name") if isinstance(table, dict) else None
        with located(f"In {source}, [[scenario]] {repr(name) if name else f'number {number}'}"):
            scenarios.append(from_table(Scenario, table))
    return design, scenarios


def as_toml(design: Mapping[str, Any], scenarios: Iterable[Mapping[str, Any]]) -> str:
    """A design file, from settings as plain values."""
    import tomlkit

    def given(table: Mapping[str, Any]) -> dict[str, Any]:
        return {
            key: given(value) if isinstance(value, Mapping) else value
            for key, value in table.items()
            if value not in (None, {}, [])
        }

    # A design keeps its defaults, in case a later release changes them. A shift of 0 never will.
    listed = [
        {k: one for k, one in given(table).items() if one != 0 or k in MEANINGFUL_ZEROS}
        for table in scenarios
    ]
    return tomlkit.dumps({"format": FORMAT, "design": given(design), "scenario": listed})


def check_file_target(target: object, design: Design, changing: Sequence[str]) -> Path:
    """A new file, or one of this design but for the settings that are `changing`."""
    path = as_path("The design file", target)
    if not path.exists():
        return check_target("design", path)
    found = differences(plain(as_begun(read_design(path), design)), plain(design))
    if others := [one for one in found if not re.match(rf"({'|'.join(changing)})\b", one)]:
        raise InputError(f"{path} has another design: {listing(others)}. Give a new file name.")
    return path


def write_file(
    target: object, design: Design, scenarios: Sequence[Record], changing: Sequence[str]
) -> None:
    """In a file that is there already, all but the `changing` settings stay as they were typed."""
    import tomlkit

    path = check_file_target(target, design, changing)
    if not path.exists():
        if lost := [repr(one["name"]) for one in scenarios if one["outcome"] == "function"]:
            warn(f"A file cannot hold an outcome function, so it lacks scenario {listing(lost)}.")
        text = as_toml(plain(design), (one for one in scenarios if one["outcome"] != "function"))
        return write_whole(path, text.encode(), replace=False)
    document = tomlkit.parse(_text(path))
    _update(document["design"], plain(as_begun(read_design(path), design)), plain(design))
    text = tomlkit.dumps(document)
    if as_begun(from_table(Design, _parsed(text)["design"]), design) != design:
        raise InputError(
            f"{path} is laid out in a way that cannot be edited. Give a new file name."
        )
    return write_whole(path.resolve(), text.encode())


def _update(table: Any, old: Record, new: Record) -> None:
    for key, value in new.items():
        if value == old.get(key):
            continue
        typed = next((name for name in table if as_label(name) == key), key)
        if value is None:
            del table[typed]
        elif isinstance(value, Mapping) and isinstance(table.get(typed), MutableMapping):
            _update(table[typed], old[key], value)
        elif isinstance(value, Mapping) and isinstance(old.get(key), Mapping):
            table[typed] = {name: one for name, one in value.items() if one != old[key][name]}
        else:
            table[typed] = value


@contextmanager
def located(place: str) -> Iterator[None]:
    """Say where any bad input was found."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _text(source: DesignSource) -> str:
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


def _parsed(text: str) -> dict[str, Any]:
    try:
        tables = tomllib.loads(text)
        if _depth(tables) <= _DEEPEST:
            return tables
    except ValueError as error:
        raise InputError(
            f"This is not valid TOML: {error}.{_odd_character(text, str(error))} "
            "`basketppmx design` writes an example."
        ) from None
    except RecursionError:
        pass
    raise InputError(f"Its lists or tables nest more than {_DEEPEST} deep. Check its brackets.")


def _depth(value: object) -> int:
    inner = list(value.values()) if isinstance(value, dict) else value
    return 1 + max(map(_depth, inner), default=0) if isinstance(inner, list) else 0


def _odd_character(text: str, error: str) -> str:
    """A word processor or a web page leaves ones that look like spaces, quotes and minus signs."""
    place = re.search(r"line (\d+), column (\d+)", error)
    rest = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :] if place else ""
    if not (found := re.match(r"[^#\"']*?([^\0-\x7f])", rest)):
        return ""
    odd = found[1]
    fix = "Put the name in quotes" if odd.isalpha() else "Type it again as plain text, or delete it"
    return f" That line has U+{ord(odd):04X}, {unicodedata.name(odd, 'a control').lower()}. {fix}."


def _check_format(tables: dict[str, Any]) -> None:
    version = tables.get("format")
    if type(version) is int and version > FORMAT:
        raise InputError(f"format is {version}, and this release reads {FORMAT}. Upgrade it.")
    if type(version) is not int or version != FORMAT:
        found = "missing" if version is None else repr(version)
        raise InputError(f"format is {found}. Begin the file with the line: format = {FORMAT}")
