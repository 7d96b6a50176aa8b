"""A result is a list of blocks, which are set as text for a terminal, or as HTML.

Blocks hold no markup. All text is escaped here, and so a user's labels can never be anything else.
"""

from __future__ import annotations

import textwrap
from base64 import b64encode
from collections.abc import Iterable, Sequence
from html import escape
from typing import NamedTuple

TextRows = Sequence[Sequence[str]]

_WIDTH = 100
_LONG_LABEL = 16  # A label with more characters gets a class of its own in HTML.


class Paragraph(NamedTuple):
    """A paragraph holds running text."""

    text: str
    lead: bool = False  # Whether it is set as the lead of a page or section.
    notice: bool = False  # Whether it is a caution that has to stand out.


class Items(NamedTuple):
    """Items are the lines of a list. A list with no lines is left out, with its title."""

    lines: Sequence[str]
    title: str = ""


class TextTable(NamedTuple):
    """A text table holds cells that are already formatted, in parts that share their columns."""

    parts: Sequence[TextRows]  # Each starts with its own row of headings.
    left: int  # So many of the first columns are set flush left.
    title: str = ""


class Heading(NamedTuple):
    """A heading starts a section of a page, at one of HTML's levels."""

    text: str
    level: int = 2


class Code(NamedTuple):
    """Code is text whose lines and spaces are kept as they are."""

    text: str


class Picture(NamedTuple):
    """A picture is an SVG image that is embedded in a page, with its caption."""

    svg: bytes
    caption: str
    title: str = ""  # This is the alternative text. By default, the caption is.
    panel: bool = False  # Whether it is half as wide as the page.


TextBlock = Paragraph | Items | TextTable
Block = TextBlock | Heading | Code | Picture


class Displayed:
    """A result of this class prints as text, and shows as tables in a notebook."""

    def _blocks(self) -> list[TextBlock]:
        """Return the blocks that show this result."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(self._blocks())

    def _repr_html_(self) -> str:
        # Without these classes, a notebook would take what lies between two $ for mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">\n{as_html(self._blocks())}\n</div>'


def printable(label: str) -> str:
    """Return a label with any control characters spelled out, so a terminal shows them as text."""
    if label.isprintable():
        return label
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in label)


def number(value: float | None, digits: int) -> str:
    """Format a number with so many decimals and no negative zero, or None as "-"."""
    return "-" if value is None else f"{value:z.{digits}f}"


def as_text(blocks: Iterable[TextBlock]) -> str:
    """Set blocks as wrapped text for a terminal, with a blank line between them."""
    return "\n\n".join(filter(None, map(_block_text, blocks)))


def as_html(blocks: Iterable[Block]) -> str:
    """Set blocks as a fragment of HTML."""
    return "\n".join(map(_block_html, blocks))


def _block_text(block: TextBlock) -> str:
    if isinstance(block, Paragraph):
        return textwrap.fill(printable(block.text), _WIDTH)
    if isinstance(block, Items):
        lines = [textwrap.fill(printable(line), _WIDTH) for line in block.lines]
    else:
        lines = _table_lines(block)
    if block.title and lines:
        lines.insert(0, printable(block.title))
    return "\n".join(lines)


def _table_lines(table: TextTable) -> list[str]:
    """Return a line of text for each row of a table, with the columns aligned."""
    rows = [row for part in _padded_parts(table) for row in part]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        cells = [
            cell.ljust(width) if column < table.left else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(row, widths, strict=True))
        ]
        lines.append("  ".join(cells).rstrip())
    return lines


def _block_html(block: Block) -> str:
    match block:
        case Paragraph(text, lead, notice):
            if lead:
                return _tag("p", text, ' class="lead"')
            return _tag("p", text, ' class="notice"' if notice else "")
        case Heading(text, level):
            return _tag(f"h{level}", text)
        case Code(text):
            return "<pre>" + "\n".join(map(_escaped, text.splitlines())) + "</pre>"
        case Items(lines, title):
            items = "".join(_tag("li", line) for line in lines)
            return f"{_optional_tag('p', title)}<ul>{items}</ul>" if items else ""
        case Picture(svg, caption, title, panel):
            source = f"data:image/svg+xml;base64,{b64encode(svg).decode()}"
            image = f'<img src="{source}" alt="{_escaped(title or caption)}">'
            opening = '<figure class="panel">' if panel else "<figure>"
            return f"{opening}{image}{_optional_tag('figcaption', caption)}</figure>"
    return _table_html(block)


def _table_html(table: TextTable) -> str:
    """Return a table as HTML. The headings of later parts are rows of its body."""
    rows = []
    for part in _padded_parts(table):
        for place, row in enumerate(part):
            name = "th" if place == 0 else "td"
            cells = "".join(
                _tag(name, cell, _label_attributes(cell) if column < table.left else "")
                for column, cell in enumerate(row)
            )
            rows.append(f"<tr>{cells}</tr>")
    caption = _optional_tag("caption", table.title)
    head = f"<thead>{rows[0]}</thead>"
    body = f"<tbody>{''.join(rows[1:])}</tbody>"
    return f'<div class="table"><table>{caption}{head}{body}</table></div>'


def _padded_parts(table: TextTable) -> list[list[list[str]]]:
    """Return a table's parts with printable cells, and each row as long as the longest headings."""
    width = max(len(part[0]) for part in table.parts)

    def padded(row: Sequence[str]) -> list[str]:
        return list(map(printable, row)) + [""] * (width - len(row))

    return [list(map(padded, part)) for part in table.parts]


def _label_attributes(cell: str) -> str:
    """Return the attributes of a cell that is set flush left.

    The alignment is inline too, since a notebook has no style sheet of ours.
    """
    classes = "label long" if len(cell) > _LONG_LABEL else "label"
    return f' class="{classes}" style="text-align:left"'


def _tag(name: str, text: str, attributes: str = "") -> str:
    return f"<{name}{attributes}>{_escaped(text)}</{name}>"


def _optional_tag(name: str, text: str) -> str:
    return _tag(name, text) if text else ""


def _escaped(text: str) -> str:
    return escape(printable(text))
