"""The command line. Results go to standard output, and all else to standard error."""

from __future__ import annotations

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from typing import NoReturn

import basketppmx as bp
from basketppmx._cli import analysis, live, studies
from basketppmx._cli.console import Command, tell


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}. See {self.prog} --help.\n")


def main(argv: Sequence[str] | None = None) -> int:
    options = vars(_parser().parse_args(argv))
    if isinstance(sys.stdout, io.TextIOWrapper):  # A label may not fit the terminal's encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("always", bp.DataWarning)
        warnings.simplefilter("always", bp.ConvergenceWarning)
        warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
        try:
            status = options["command"](options)
            sys.stdout.flush()
        except bp.InputError as error:
            tell(f"error: {error}")
            return 2
        except BrokenExecutor as error:
            tell(f"error: {error}")
            return 1
        except KeyboardInterrupt:
            tell("Interrupted.")
            return 130
        except BrokenPipeError:  # The reader has gone. Keep Python's last flush from failing too.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
    return int(status or 0)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="basketppmx", description="Design a basket trial, and find who benefits.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {bp.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def declare(run: Command, name: str, summary: str, example: str) -> argparse.ArgumentParser:
        command = commands.add_parser(
            name,
            help=summary,
            description=f"{summary.capitalize()}.",
            epilog=f"example: basketppmx {name} {example}",
            argument_default=argparse.SUPPRESS,  # The library's defaults are the only ones.
            allow_abbrev=False,
        )
        command.set_defaults(command=run)
        return command

    analysis.declare_commands(declare)
    studies.declare_commands(declare)
    live.declare_commands(declare)
    return parser
