"""News of long work and waits: a bar on a terminal, and a plain line now and then in a log."""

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
_LINE = "{desc}: {n:,} of {total:,}{unit} in {elapsed}, {remaining} left{postfix}"


class _Lines(io.StringIO):
    def write(self, text: str) -> int:
        if text.strip():
            tell(text.strip())
        return len(text)


def tell(message: str) -> None:
    """On standard error. No work is given up because that cannot be written."""
    if sys.stderr is not None:
        with suppress(OSError):
            print("\n".join(map(printable, message.split("\n"))), file=sys.stderr, flush=True)


def tries(awaited: str, seconds: float) -> Iterator[None]:
    """Turns to try something, until the time is up. A wait that could be noticed is told of."""
    start, told = time.monotonic(), False
    while (waited := time.monotonic() - start) < seconds:
        yield
        if waited >= _UNNOTICED_WAIT and not told:
            tell(f"Waiting up to {seconds:g} s for {awaited}.")
            told = True
        time.sleep(0.05)


def progress_of(
    work: str, total: int, unit: str, shown: bool | None, done: int = 0
) -> tqdm[NoReturn]:
    """`shown` forces a bar or silence. Work comes in bursts, so time left goes by the mean pace."""
    style: dict[str, Any] = {"disable": shown is False or sys.stderr is None}
    if shown is None and sys.stderr is not None and not sys.stderr.isatty():
        style = dict.fromkeys(["delay", "mininterval", "maxinterval"], _SECONDS_BETWEEN_LINES)
        style |= {"file": _Lines(), "bar_format": _LINE, "position": 0}
    return tqdm(
        None, work, total, False, unit=f" {unit}", initial=done, smoothing=0, miniters=0, **style
    )
