"""Configure Sphinx for `make docs`. The site loads nothing from the network."""

import sys
from pathlib import Path

import basketppmx

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project = "basketppmx"
version = release = basketppmx.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_argparse_cli",
    "mathml",
    "public_names",
    "repository_links",
]

# The pages are written for a git host, so they get its anchors and its plain punctuation.
myst_heading_anchors = 6
smartquotes = False
highlight_language = "none"  # For a block that names no language.

# Formulas are written between dollar signs, as on a git host. No script is needed to show them.
myst_enable_extensions = ["dollarmath"]
html_math_renderer = "mathml"

default_role = "literal"
autodoc_typehints = "none"  # The docstrings give the types in words.
autodoc_member_order = "bysource"
autosummary_generate = False
napoleon_google_docstring = False
napoleon_use_param = False  # Otherwise "p0, p1 : float" would become two entries with one text.
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {version}"
html_static_path = ["_site/static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
