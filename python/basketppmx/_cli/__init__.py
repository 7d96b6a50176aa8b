"""This is the command line. Results go to standard output, and all else to standard error."""

from __future__ import annotations

import io
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from typing import Any

import basketppmx as bp
from basketppmx._cli.parser import build_parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command that `argv` or else the process's arguments name, and return its status."""
    arguments = list(sys.argv[1:] if argv is None else argv)
    try:
        options = vars(build_parser().parse_args(arguments))
        options |= {"argv": arguments, "warnings": []}
        if isinstance(sys.stdout, io.TextIOWrapper):  # A label may not fit the terminal's encoding.
            sys.stdout.reconfigure(errors="backslashreplace")
        return _run(options)
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    except BrokenPipeError:  # The reader has gone.
        return 141
    finally:
        _drop_unwritten()


def _drop_unwritten() -> None:
    """Discard any output that cannot be written.

    Python's last flush would otherwise fail again, with its own message and status.
    """
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            with suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), stream.fileno())


def _run(options: dict[str, Any]) -> int:
    """Run a parsed command, with its warnings and errors as plain lines, and return its status."""
    from concurrent.futures import BrokenExecutor

    from basketppmx._cli.console import check_outputs
    from basketppmx._output.progress import print_status

    def show_warning(message: object, *_: object, **__: object) -> None:
        options["warnings"].append(str(message))
        print_status(f"warning: {message}")

    module, name = options["command"]
    command = getattr(import_module(f"{__name__}.{module}"), name)
    with warnings.catch_warnings():
        warnings.simplefilter("always", bp.DataWarning)
        warnings.simplefilter("always", bp.ConvergenceWarning)
        warnings.showwarning = show_warning
        try:
            check_outputs(options)
            status = command(options)
        except bp.InputError as error:
            print_status(f"error: {error}")
            return 2
        except BrokenExecutor as error:
            print_status(f"error: {error}")
            return 1
        except MemoryError:
            print_status(
                "error: The memory ran out. Allow more, or ask for fewer chains, draws or threads."
            )
            return 1
    return int(status or 0)
