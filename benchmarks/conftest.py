"""Collect each benchmark's headline figures, and print them as one table."""

import platform
import re
from pathlib import Path

import pytest

import ppmx_core

_ROWS = []


@pytest.fixture
def report():
    def add(measure, result):
        _ROWS.append((measure, result))
        print(f"\n{measure}: {result}")

    return add


def _processor_field(name):
    try:
        found = re.search(rf"^{name}\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    except OSError:
        return None
    return found[1] if found else None


@pytest.fixture
def hertz():
    """Return the processor's clock rate in hertz, or None if the system does not report it."""
    megahertz = _processor_field("cpu MHz")
    return float(megahertz) * 1e6 if megahertz else None


def pytest_terminal_summary(terminalreporter):
    if not _ROWS:
        return
    processor = _processor_field("model name") or platform.machine()
    terminalreporter.section(f"{processor}, {ppmx_core.vector_paths()[0]}")
    for row in [("Measure", "Result"), ("---",) * 2, *_ROWS]:
        terminalreporter.line(f"| {' | '.join(row)} |")
