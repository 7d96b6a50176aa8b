"""Test how progress is shown on a terminal and in a log."""

import io
import re
import sys

import pytest

from basketppmx._output import progress


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_is_a_bar_on_a_terminal_and_plain_lines_in_a_log(terminal, monkeypatch):
    stream, now = io.StringIO(), [0]
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr("tqdm.std.time", lambda: now[0])
    with progress.progress_bar("Simulating", 2000, "trials", None, 1000) as bar:
        for now[0] in range(1, 71):
            bar.update(10)
    if terminal:
        assert re.search(r"\rSimulating: +85%.*1700/2000 \[01:10<00:30", stream.getvalue())
    else:
        assert stream.getvalue() == (
            "Simulating: 1,300 of 2,000 trials in 00:30, 01:10 left\n"
            "Simulating: 1,600 of 2,000 trials in 01:00, 00:40 left\n"
        )
