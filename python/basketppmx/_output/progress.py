"""Report on long work and waits, by a bar on a terminal or a line now and then in a log."""

from __future__ import annotations

import io
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NoReturn

from tqdm import tqdm

from basketppmx._output.document import printable

_SECONDS_BETWEEN_LINES = 30.0
_UNNOTICED_WAIT = 1.0  # In seconds.
_LINE_FORMAT = "{desc}: {n:,} of {total:,}{unit} in {elapsed}, {remaining} left{postfix}"


class _LogStream(io.StringIO):
    """This stream turns each redrawing of a bar into a line of its own on standard error."""

    def write(self, text: str) -> int:
        if text.strip():
            print_status(text.strip())
        return len(text)


def print_status(message: str) -> None:
    """Print a message on standard error. No work is given up because that cannot be written."""
    if sys.stderr is not None:
        with suppress(OSError):
            print("\n".join(map(printable, message.split("\n"))), file=sys.stderr, flush=True)


def attempts(awaited: str, seconds: float) -> Iterator[None]:
    """Yield again and again, for the caller to try something, until the `seconds` are up.

    Once the wait could be noticed, a message says what is `awaited`.
    """
    start = time.monotonic()
    announced = False
    while (waited := time.monotonic() - start) < seconds:
        yield
        if waited >= _UNNOTICED_WAIT and not announced:
            print_status(f"Waiting up to {seconds:g} s for {awaited}.")
            announced = True
        time.sleep(0.05)


def progress_bar(
    work: str, total: int, unit: str, shown: bool | None, done: int = 0
) -> tqdm[NoReturn]:
    """Return a progress bar for `total` units of work, of which `done` are finished already.

    `shown` forces a bar or silence. With None, a terminal gets a bar, and a log gets lines.
    """
    style: dict[str, Any]
    if shown is None and sys.stderr is not None and not sys.stderr.isatty():
        style = {
            "file": _LogStream(),
            "bar_format": _LINE_FORMAT,
            "position": 0,
            "delay": _SECONDS_BETWEEN_LINES,
            "mininterval": _SECONDS_BETWEEN_LINES,
            "maxinterval": _SECONDS_BETWEEN_LINES,
        }
    else:
        style = {"disable": shown is False or sys.stderr is None}
    return tqdm(
        desc=work,
        total=total,
        leave=False,
        unit=f" {unit}",
        initial=done,
        smoothing=0,  # Work comes in bursts, so the time that is left goes by the mean pace.
        miniters=0,
        **style,
    )
