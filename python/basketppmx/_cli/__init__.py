"""The command line. Results go to standard output, and all else to standard error."""

from __future__ import annotations

import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import basketppmx as bp
from basketppmx._cli.parser import build_parser


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    options = vars(build_parser().parse_args(words)) | {"words": words, "warnings": []}
    if isinstance(sys.stdout, io.TextIOWrapper):  # A label may not fit the terminal's encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return _run(options)
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    except BrokenPipeError:  # The reader has gone. Keep Python's last flush from failing too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141


def _run(options: dict[str, Any]) -> int:
    from concurrent.futures import BrokenExecutor

    from basketppmx._cli.console import check_outputs, tell

    def show_warning(message: object, *_: object, **__: object) -> None:
        options["warnings"].append(str(message))
        tell(f"warning: {message}")

    module, name = options["command"]
    command = getattr(import_module(f"{__name__}.{module}"), name)
    with warnings.catch_warnings():
        warnings.simplefilter("always", bp.DataWarning)
        warnings.simplefilter("always", bp.ConvergenceWarning)
        warnings.showwarning = show_warning
        try:
            check_outputs(options)
            status = command(options)
        except (bp.InputError, BrokenExecutor) as error:
            tell(f"error: {error}")
            return 2 if isinstance(error, bp.InputError) else 1
    sys.stdout.flush()
    return int(status or 0)
