"""What all commands share: their options as a dict, and where their output goes."""

from __future__ import annotations

import json
import os
import shlex
from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any, Protocol

import pandas as pd

from basketppmx._analysis.posterior.posterior import Posterior
from basketppmx._analysis.posterior.posterior_file import check_posterior_target
from basketppmx._data.reading.options import ReadOptions
from basketppmx._output.durable import as_path, check_target, file_hash, unwritable, write_whole
from basketppmx._output.progress import tell
from basketppmx._output.spreadsheet import as_csv
from basketppmx._stats.endpoints.naming import EndpointLabel
from ppmx_core import InputError

if TYPE_CHECKING:  # The page imports all that it can show, so it waits until one is asked for.
    from basketppmx._report.pages.page import Result as Reported

# Beside the parsed options: "words", the command as typed, and "warnings", those given so far.
Options = dict[str, Any]


class CommandResult(Protocol):
    def to_dict(self) -> dict[str, Any]: ...


def given(options: Options, names: Sequence[str]) -> Options:
    return {name: options[name] for name in names if name in options}


def reading_of(options: Options) -> Options:
    """The arguments of `read_trial`."""
    reading = given(options, [field.name for field in fields(ReadOptions)])
    if "missing" in reading:
        reading["missing"] = {}
        for name, _, word in (item.rpartition("=") for item in options["missing"]):
            reading["missing"].setdefault(name, []).append(word)
    return reading | ({"where": dict(reading["where"])} if "where" in reading else {})


def naming_of(options: Options) -> EndpointLabel:
    return EndpointLabel.given(options.get("endpoint_name"), options.get("time_unit"))


def show(result: CommandResult, options: Options) -> None:
    say(as_json(result.to_dict()) if "json" in options else result)


def as_json(record: dict[str, Any]) -> str:
    return json.dumps(record, indent=2, allow_nan=False)


def say(result: object, end: str = "\n") -> None:
    try:
        print(result, end=end, flush=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise unwritable("to standard output", error) from None


def deliver(*outputs: Callable[[], object]) -> None:
    """Write each of a command's outputs, whichever others fail."""
    failures: list[Exception] = []
    for write in outputs:
        try:
            write()
        except (InputError, BrokenPipeError) as error:
            failures.append(error)
    if causes := [str(error) for error in failures if isinstance(error, InputError)]:
        raise InputError(" ".join(causes))
    if failures:
        raise failures[0]


def tell_seed(seed: int, options: Options) -> None:
    if "seed" not in options:
        tell(f"Drew the seed {seed}. Add --seed {seed} to repeat this run.")


def check_outputs(options: Options) -> None:
    """Before long work, whose result would have nowhere to go."""
    naming_of(options)
    for path in given(options, ("csv", "save")).values():
        check_target("table", path)
    if "save_posterior" in options:
        check_posterior_target(options["save_posterior"])
    # A report may go into the folder that the study is about to make.
    folder = os.path.abspath(os.path.dirname(options.get("report", "")))
    coming = "out" in options and os.path.abspath(options["out"]) == folder
    if "report" in options and (os.path.isdir(folder) or not coming):
        from basketppmx._report.pages import page

        page.check_report_target(options["report"])


def write_new(path: str, text: str) -> None:
    write_whole(as_path("The file", path), text.encode(), replace=False)


def write_table(options: Options, option: str, table: pd.DataFrame) -> None:
    if option in options:
        write_new(options[option], as_csv(table))


def report(
    result: Reported,
    options: Options,
    seed: int | None = None,
    posterior: Posterior | None = None,
) -> None:
    if "report" in options:
        from basketppmx._report.pages import page

        drawn = ["--seed", str(seed)] * (seed is not None and "seed" not in options)
        names = [
            name
            for name in given(
                options, ("file", "adsl", "design", "log", "pseudo_patients")
            ).values()
            if isinstance(name, str) and name != options.get("write")
        ]
        hashes = [(name, file_hash(name)) for name in names if os.path.isfile(name)]
        command = shlex.join(["basketppmx", *options["words"], *drawn])
        run = page.Invocation(command, hashes, list(options["warnings"]))
        page.write_page(
            result, page.check_report_target(options["report"]), posterior, run, naming_of(options)
        )
        tell(f"Wrote {options['report']}.")
