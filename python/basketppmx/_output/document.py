"""A result as blocks of plain text, which a terminal, a notebook and a report each set in turn.

Blocks hold no markup. All text is escaped here, and so a user's labels can never be anything else.
"""

from __future__ import annotations

import textwrap
from base64 import b64encode
from collections.abc import Iterable, Sequence
from html import escape
from typing import NamedTuple

Rows = Sequence[Sequence[str]]

_WIDTH = 100
_LONG_LABEL = 16


class Paragraph(NamedTuple):
    text: str
    lead: bool = False
    notice: bool = False  # Whether it is a caution that has to stand out.


class Items(NamedTuple):
    lines: Sequence[str]
    title: str = ""


class TextTable(NamedTuple):
    parts: Sequence[Rows]  # Each starts with its own row of headings.
    left: int  # The columns that are set flush left.
    title: str = ""


class Heading(NamedTuple):
    text: str
    level: int = 2


class Code(NamedTuple):
    text: str


class Picture(NamedTuple):
    svg: bytes
    caption: str
    title: str = ""  # For a reader who cannot see it. By default, the caption.
    panel: bool = False  # Whether it is half as wide as the page.


TextBlock = Paragraph | Items | TextTable
Block = TextBlock | Heading | Code | Picture


class Displayed:
    """A result that prints as text, and shows as tables in a notebook."""

    def _blocks(self) -> list[TextBlock]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(self._blocks())

    def _repr_html_(self) -> str:
        # Without these classes, a notebook would take what lies between two $ for mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">\n{as_html(self._blocks())}\n</div>'


def printable(label: str) -> str:
    """A label with any control characters spelled out, so that a terminal shows them as text."""
    if label.isprintable():
        return label
    return "".join(one if one.isprintable() else ascii(one)[1:-1] for one in label)


def number(value: float | None, digits: int) -> str:
    return "-" if value is None else f"{value:z.{digits}f}"


def as_text(blocks: Iterable[TextBlock]) -> str:
    return "\n\n".join(filter(None, map(_text, blocks)))


def as_html(blocks: Iterable[Block]) -> str:
    return "\n".join(map(_html, blocks))


def _text(block: TextBlock) -> str:
    if isinstance(block, Paragraph):
        return textwrap.fill(printable(block.text), _WIDTH)
    if isinstance(block, Items):
        lines = [textwrap.fill(printable(line), _WIDTH) for line in block.lines]
    else:
        rows = [row for part in _padded(block) for row in part]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join(
                cell.ljust(width) if k < block.left else cell.rjust(width)
                for k, (cell, width) in enumerate(zip(row, widths, strict=True))
            ).rstrip()
            for row in rows
        ]
    return "\n".join([printable(block.title)] * bool(block.title and lines) + lines)


def _html(block: Block) -> str:
    match block:
        case Paragraph(text, lead, notice):
            return _tag("p", text, ' class="lead"' if lead else ' class="notice"' * notice)
        case Heading(text, level):
            return _tag(f"h{level}", text)
        case Code(text):
            return "<pre>" + "\n".join(map(_safe, text.splitlines())) + "</pre>"
        case Items(lines, title):
            items = "".join(_tag("li", line) for line in lines)
            return items and f"{title and _tag('p', title)}<ul>{items}</ul>"
        case Picture(svg, caption, title, panel):
            source = f"data:image/svg+xml;base64,{b64encode(svg).decode()}"
            image = f'<img src="{source}" alt="{_safe(title or caption)}">'
            opening = '<figure class="panel">' if panel else "<figure>"
            return f"{opening}{image}{caption and _tag('figcaption', caption)}</figure>"
    rows = [
        "".join(
            _tag("td" if place else "th", cell, _alignment(k < block.left, cell))
            for k, cell in enumerate(row)
        )
        for part in _padded(block)
        for place, row in enumerate(part)
    ]
    head, *body = (f"<tr>{row}</tr>" for row in rows)
    caption = block.title and _tag("caption", block.title)
    table = f"<table>{caption}<thead>{head}</thead><tbody>{''.join(body)}</tbody></table>"
    return f'<div class="table">{table}</div>'


def _padded(table: TextTable) -> list[list[list[str]]]:
    width = max(len(part[0]) for part in table.parts)
    return [
        [[*map(printable, row), *[""] * (width - len(row))] for row in part] for part in table.parts
    ]


def _alignment(left: bool, cell: str) -> str:
    """Inline too, since a notebook has no style sheet of ours."""
    kind = "label long" if len(cell) > _LONG_LABEL else "label"
    return f' class="{kind}" style="text-align:left"' if left else ""


def _tag(name: str, text: str, attributes: str = "") -> str:
    return f"<{name}{attributes}>{_safe(text)}</{name}>"


def _safe(text: str) -> str:
    return escape(printable(text))
