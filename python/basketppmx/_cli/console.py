"""What all commands share: their options as a dict, and where their output goes."""

from __future__ import annotations

import argparse
import json
import os
import sys
from collections.abc import Callable, Sequence
from typing import Any, Protocol

from ppmx_core import InputError

Options = dict[str, Any]
Command = Callable[[Options], int | None]  # It may give an exit status.
# Declares a command by its function, name, summary and example, and gives its parser.
Declare = Callable[[Command, str, str, str], argparse.ArgumentParser]


class Result(Protocol):
    def to_dict(self) -> dict[str, Any]: ...


def given(options: Options, names: Sequence[str]) -> Options:
    return {name: options[name] for name in names if name in options}


def items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def add_json_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON in place of the table")


def show(result: Result, options: Options) -> None:
    print(json.dumps(result.to_dict(), indent=2, allow_nan=False) if "json" in options else result)


def tell(message: str) -> None:
    print(message, file=sys.stderr)


def tell_seed(seed: int, options: Options) -> None:
    if "seed" not in options:
        tell(f"Drew the seed {seed}. Add --seed {seed} to repeat this run.")


def check_new(path: str | None) -> None:
    """Before long work, whose result would have nowhere to go."""
    if path is not None and os.path.lexists(path):
        raise InputError(f"Cannot write {path}: File exists. Give a new file name.")
    if path is not None and not os.path.isdir(folder := os.path.dirname(path) or "."):
        raise InputError(f"Cannot write {path}: there is no folder {folder}. Make it first.")


def write_new(path: str, text: str) -> None:
    try:
        with open(path, "x", encoding="utf-8", newline="") as file:
            file.write(text)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Give a new file name."
        ) from None
