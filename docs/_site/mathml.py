"""Typeset formulas as MathML when the site is built, so that browsers need no script for them."""

from docutils import nodes
from math_core import LatexError, LatexToMathML
from sphinx.util import logging

CONVERTER = LatexToMathML(fancy_error=False)


def typeset(node, display):
    """Return a formula's MathML. LaTeX that cannot be read is a warning, which fails the build."""
    try:
        return CONVERTER.convert_with_local_state(node.astext(), displaystyle=display)
    except LatexError as error:
        logging.getLogger(__name__).warning("Cannot typeset a formula: %s", error, location=node)
        return ""


def write_inline(writer, node):
    writer.body.append(typeset(node, display=False))
    raise nodes.SkipNode


def write_block(writer, node):
    writer.body.append(f'<div class="formula">{typeset(node, display=True)}</div>\n')
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write_inline, None), (write_block, None))
    return {"parallel_read_safe": True}
