"""Every command reads its options and writes its output through these functions."""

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
from basketppmx._output.durable import (
    as_path,
    check_target,
    file_hash,
    write_atomically,
    write_error,
)
from basketppmx._output.progress import print_status
from basketppmx._output.spreadsheet import as_csv
from basketppmx._stats.endpoints.naming import EndpointLabel
from ppmx_core import InputError

if TYPE_CHECKING:  # The page imports all that it can show, so it waits until one is asked for.
    from basketppmx._report.pages.page import Result as Reported

# An option is a key only if it was given. Beside those, "argv" has the command as it was typed, and
# "warnings" has the warnings that were printed so far.
Options = dict[str, Any]

_INPUT_FILES = ("file", "adsl", "design", "log", "pseudo_patients")


class CommandResult(Protocol):
    """A command's result prints as text, and has a JSON form."""

    def to_dict(self) -> dict[str, Any]: ...


def given(options: Options, names: Sequence[str]) -> Options:
    """Return those of the named options that were given."""
    return {name: options[name] for name in names if name in options}


def read_arguments(options: Options) -> Options:
    """Return the options that say how a table is read, as arguments of `read_trial`."""
    arguments = given(options, [field.name for field in fields(ReadOptions)])
    if "missing" in arguments:
        words_by_column: dict[str, list[str]] = {}
        for item in arguments["missing"]:
            column, _, word = item.rpartition("=")
            words_by_column.setdefault(column, []).append(word)
        arguments["missing"] = words_by_column
    if "where" in arguments:
        arguments["where"] = dict(arguments["where"])
    return arguments


def endpoint_label_of(options: Options) -> EndpointLabel:
    """Return the name and the unit that the user gave the endpoint, and refuse any too long."""
    return EndpointLabel.given(options.get("endpoint_name"), options.get("time_unit"))


def show(result: CommandResult, options: Options) -> None:
    """Print a result as text, or as JSON if that was asked for."""
    print_output(as_json(result.to_dict()) if "json" in options else result)


def as_json(record: dict[str, Any]) -> str:
    """Return a record as indented, strict JSON."""
    return json.dumps(record, indent=2, allow_nan=False)


def print_output(result: object, end: str = "\n") -> None:
    """Print to standard output. Any failure but a closed pipe becomes an InputError."""
    try:
        print(result, end=end, flush=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise write_error("to standard output", error) from None


def write_outputs(*outputs: Callable[[], object]) -> None:
    """Write each of a command's outputs, whichever others fail, and then raise any failures."""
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


def announce_seed(seed: int, options: Options) -> None:
    """Tell the user the seed, if it was drawn for them."""
    if "seed" not in options:
        print_status(f"Drew the seed {seed}. Add --seed {seed} to repeat this run.")


def check_outputs(options: Options) -> None:
    """Refuse an output that could not be written, before any long work is done for it."""
    endpoint_label_of(options)
    for path in given(options, ("csv", "save")).values():
        check_target("table", path)
    if "save_posterior" in options:
        check_posterior_target(options["save_posterior"])
    if "report" in options and not _is_in_new_study_folder(options["report"], options):
        from basketppmx._report.pages import page

        page.check_report_target(options["report"])


def _is_in_new_study_folder(path: str, options: Options) -> bool:
    """Return whether a file goes into the folder that a study is about to make."""
    folder = os.path.abspath(os.path.dirname(path))
    is_study_folder = "out" in options and os.path.abspath(options["out"]) == folder
    return is_study_folder and not os.path.isdir(folder)


def write_new(path: str, text: str) -> None:
    """Write text to a file that does not exist yet."""
    write_atomically(as_path("The file", path), text.encode(), replace=False)


def write_table(options: Options, option: str, table: pd.DataFrame) -> None:
    """Write a table to the new CSV file that this option names, if it was given."""
    if option in options:
        write_new(options[option], as_csv(table))


def write_report(
    result: Reported,
    options: Options,
    seed: int | None = None,
    posterior: Posterior | None = None,
) -> None:
    """Write the page that --report asks for, if any, with a command that would repeat the run."""
    if "report" not in options:
        return
    from basketppmx._report.pages import page

    command = ["basketppmx", *options["argv"]]
    if seed is not None and "seed" not in options:
        command += ["--seed", str(seed)]
    invocation = page.Invocation(
        shlex.join(command), _input_hashes(options), list(options["warnings"])
    )
    path = page.check_report_target(options["report"])
    page.write_page(result, path, posterior, invocation, endpoint_label_of(options))
    print_status(f"Wrote {options['report']}.")


def _input_hashes(options: Options) -> list[tuple[str, str]]:
    """Return the name and hash of each input that is a file, unless --write is to change it."""
    return [
        (name, file_hash(name))
        for name in given(options, _INPUT_FILES).values()
        if isinstance(name, str) and name != options.get("write") and os.path.isfile(name)
    ]
