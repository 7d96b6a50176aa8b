"""Keep links that were written for a git host working on the site.

In the repository README.md lies above docs/. On the site it is included in docs/index.md.
"""

import posixpath
import re

RELATIVE_LINK = re.compile(r"(?<=\]\()(?![a-z]+:|#)[^)\s]+")


def rebase_readme(app, path, parent, content):
    if path.name == "README.md":
        content[0] = RELATIVE_LINK.sub(lambda link: posixpath.relpath(link[0], "docs"), content[0])


def point_at_front_page(app, page, content):
    content[0] = content[0].replace("](../README.md", "](index.md")


def setup(app):
    app.connect("include-read", rebase_readme)
    app.connect("source-read", point_at_front_page)
    return {"parallel_read_safe": True}
