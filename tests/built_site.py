"""Check the site that `make docs` built. Run this as a script, with the site's folder.

The names are listed here apart from the site's own code, so that a name which it drops is missed.
"""

import json
import re
import sys
from pathlib import Path

from sphinx.util.inventory import InventoryFile

from basketppmx import estimators
from public_surface import MADE_BY_USERS, surface


def public_names():
    """Return the dotted names of the public functions, classes and members that need an entry.

    The fields of settings are left out, since the site lists them as parameters.
    """
    names = {name for name in surface() if " " not in name and "._" not in name}
    names = {name for name in names if name.split(".")[-2] not in MADE_BY_USERS | {"EffectPrior"}}
    for name in estimators.__all__:
        own = [one for one in vars(getattr(estimators, name)) if not one.startswith(("_", "set_"))]
        path = f"{estimators.__name__}.{name}"
        names |= {path, *(f"{path}.{one}" for one in own)}
    return names


def faults(site):
    inventory = InventoryFile.loads((site / "objects.inv").read_bytes(), uri="").data
    listed = {name for kind, names in inventory.items() if kind[:3] == "py:" for name in names}
    script = (site / "searchindex.js").read_text(encoding="utf-8")
    objects = json.loads(script.removeprefix("Search.setIndex(").removesuffix(")"))["objects"]
    found = {f"{parent}.{one[-1]}" for parent, entries in objects.items() for one in entries}

    names = public_names()
    yield from (f"{name} is not in the inventory" for name in sorted(names - listed))
    yield from (f"{name} is not in the search index" for name in sorted(names - found))
    yield from (f"{name} is private" for name in sorted(listed) if "._" in name)
    for page in sorted(site.rglob("*.html")):
        text = page.read_text(encoding="utf-8")
        for address in re.findall(r'<(?:script|link|img)\b[^>]*"((?:https?:)?//[^"]*)', text):
            yield f"{page.name} loads {address}"
        # A stray dollar sign leaves a formula's LaTeX in the prose, and Sphinx gives no warning.
        prose = re.sub(r"<(pre|code|script)\b.*?</\1>", "", text, flags=re.DOTALL)
        for source in re.findall(r"\$.*|\\[a-zA-Z]{2,}.*", prose):
            yield f"{page.name} has a formula that is not typeset: {source}"


if __name__ == "__main__":
    sys.exit("\n".join(faults(Path(sys.argv[1]))) or None)
