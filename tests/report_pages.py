"""Parse a report's HTML, so that tests can read its text, tables and figures."""

import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

import basketppmx as bp

TAGS = {"html", "head", "meta", "title", "style", "body", "h1", "h2", "h3", "p", "ul", "li", "pre"}
TAGS |= {"div", "table", "caption", "thead", "tbody", "tr", "th", "td"}
TAGS |= {"figure", "img", "figcaption"}


class Page(HTMLParser):
    """A page holds a report's text by tag, each table's rows, and each picture's text.

    Parsing fails on any tag outside `TAGS`, and on a script inside a picture.
    """

    def __init__(self, source):
        super().__init__()
        self.texts, self.tables, self.figures, self.tag = {}, [], [], None
        self.feed(source)

    @classmethod
    def of(cls, finding, posterior, folder, **naming):
        bp.write_report(finding, folder / "page.html", posterior, **naming)
        return cls((folder / "page.html").read_text(encoding="utf-8"))

    @property
    def pictures(self):
        return [" ".join(texts) for texts in self.figures]

    def figure(self, title):
        return next(texts for texts in self.figures if texts[0].startswith(title))

    def table(self, title):
        return next(rows for caption, *rows in self.tables if caption.startswith(title))

    def handle_starttag(self, tag, attributes):
        assert tag in TAGS
        self.tag = tag
        if tag == "img":
            data = dict(attributes)["src"].removeprefix("data:image/svg+xml;base64,")
            svg = ElementTree.fromstring(base64.b64decode(data, validate=True))
            assert not svg.findall(".//{*}script")
            self.figures.append([one.text for one in svg.findall(".//{*}text")])
        elif tag == "table":
            self.tables.append([""])
        elif tag == "tr":
            self.tables[-1].append([])
        elif tag in ("th", "td"):
            self.tables[-1][-1].append("")

    def handle_data(self, data):
        if data.strip():
            self.texts.setdefault(self.tag, []).append(data)
            if self.tag == "caption":
                self.tables[-1][0] = data
            elif self.tag in ("th", "td"):
                self.tables[-1][-1][-1] = data
