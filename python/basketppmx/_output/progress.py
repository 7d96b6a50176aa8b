"""Progress of long work: a bar on a terminal, and a plain line now and then in a log."""

from __future__ import annotations

import io
import sys
from typing import Any, NoReturn

from tqdm import tqdm

_SECONDS_BETWEEN_LINES = 30.0
_LINE = "{desc}: {n:,} of {total:,}{unit} in {elapsed}, {remaining} left{postfix}"


class _Lines(io.StringIO):
    def write(self, text: str) -> int:
        if text.strip():
            print(text.strip(), file=sys.stderr, flush=True)
        return len(text)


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
