"""Numbers, labels, paragraphs and tables for a terminal."""

from __future__ import annotations

import textwrap


def paragraph(text: str) -> str:
    return textwrap.fill(text, 100)


def printable(label: str) -> str:
    """A label with any control characters spelled out, so that a terminal shows them as text."""
    return label if label.isprintable() else ascii(label)[1:-1]


def number(value: float | None, digits: int) -> str:
    return "-" if value is None else f"{value:z.{digits}f}"


def align(rows: list[list[str]], left: int) -> str:
    """Columns of text. The first `left` are set flush left, and the others flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if k < left else cell.rjust(width)
            for k, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    )
