"""Define the directive `public-names`, which documents all that is in a module's `__all__`."""

import dataclasses
import inspect
import re
from importlib import import_module

from docutils import nodes
from sphinx import addnodes
from sphinx.util.docutils import SphinxDirective

import basketppmx
import ppmx_core

PACKAGES = (basketppmx, ppmx_core)


class PublicNames(SphinxDirective):
    required_arguments = 1

    def run(self):
        module = import_module(self.arguments[0])
        values = {name: getattr(module, name) for name in sorted(module.__all__)}
        kinds = {"Functions": [], "Classes": [], "Errors and warnings": []}
        for name, value in values.items():
            kinds[kind_of(value)].append(name)

        lines = [f".. automodule:: {module.__name__}", "", ".. autosummary::"]
        lines += ["   :nosignatures:", ""]
        lines += [f"   {name}" for names in kinds.values() for name in names]
        for kind, names in kinds.items():
            if names:
                lines += ["", kind, "-" * len(kind)]
            for name in names:
                lines += ["", *entry(name, values[name])]
        return self.parse_text_to_nodes("\n".join(lines), allow_section_headings=True)


def kind_of(value):
    if not inspect.isclass(value):
        return "Functions"
    return "Errors and warnings" if issubclass(value, Exception) else "Classes"


def entry(name, value):
    if not inspect.isclass(value):
        return [f".. autofunction:: {name}"]
    if issubclass(value, Exception):
        return [f".. autoexception:: {name}", "   :show-inheritance:"]
    # The estimators share a constructor, whose docstring has their parameters.
    source = "both" if has_parameters(value.__init__) else "class"
    return [f".. autoclass:: {name}", "   :members:", f"   :class-doc-from: {source}"]


def has_parameters(value):
    return "Parameters\n" in (value.__doc__ or "")


def skip_scikit_learn(app, what, name, value, skip, options):
    """Skip the methods for routing metadata, which scikit-learn adds to each subclass."""
    return True if name.startswith("set_") and name.endswith("_request") else None


def show_constructor(app, what, name, value, options, signature, returns):
    """Return the signature to show for a class, which is empty unless it documents parameters.

    Users make the classes that document parameters. A result's constructor is not public.
    """
    if what != "class":
        return None
    if not has_parameters(value) and not has_parameters(value.__init__):
        return "", None
    parameters = list(inspect.signature(value.__init__).parameters.values())[1:]
    factories = {
        field.name: field.default_factory
        for field in (dataclasses.fields(value) if dataclasses.is_dataclass(value) else ())
        if field.default_factory is not dataclasses.MISSING
    }
    shown = [
        one.replace(
            annotation=one.empty,
            default=Made(factories[one.name]) if one.name in factories else one.default,
        )
        for one in parameters
    ]
    return str(inspect.Signature(shown)), None


@dataclasses.dataclass
class Made:
    """This object shows a default that a factory makes, which Python would show as <factory>."""

    factory: type

    def __repr__(self):
        return "{}" if self.factory is dict else f"{self.factory.__name__}()"


def split_attributes(app, what, name, value, options, lines):
    """Make "power, se : float" two attributes with one description, so that each can be found."""
    opening = ".. attribute:: "
    split = []
    for line in lines:
        if line.startswith(opening):
            line = line.replace(", ", "\n" + " " * len(opening))
        split += line.split("\n")
    lines[:] = split


def forget_private_paths(app, doctree):
    """Remove the second entry that autodoc makes for a class, under its private module."""
    objects = app.env.domains["py"].objects
    for name in [name for name, one in objects.items() if one.aliased]:
        del objects[name]


def tidy_fields(app, doctree):
    """Mend the lists of parameters, attributes and results that napoleon writes."""
    for body in doctree.findall(nodes.field_body):
        # A type such as "float array (pairs,)" is prose, and its `pairs` is no attribute.
        for link in list(body.findall(addnodes.pending_xref)):
            if not public_path(link["reftarget"]):
                link.replace_self(link.children)
        # napoleon counts on smart quotes for its dash, but they would also change "--seed".
        for text in list(body.findall(nodes.Text)):
            text.parent.replace(text, nodes.Text(re.sub(r" --(?=\s|$)", " \N{EN DASH}", text)))


def link_names(app, doctree):
    """Link `fit` or `Posterior.save` to its entry, in the reference and on the API page.

    A bare `seed` or `benefit` is left alone, since it is as often an argument or a column.
    """
    page = app.env.docname
    if page == "api":
        # The section on commands has `allocate` and others, which are not those functions.
        parts = [one for one in doctree.findall(nodes.section) if names_a_package(one)]
    else:
        parts = [doctree] if page.startswith("reference/") else []
    for name in [one for part in parts for one in part.findall(is_code_or_type)]:
        target = public_path(name.astext())
        if target and not isinstance(name.parent, nodes.reference | addnodes.pending_xref):
            link = addnodes.pending_xref(refdomain="py", reftype="obj", reftarget=target)
            link += name.deepcopy()
            name.replace_self(link)


def is_code_or_type(node):
    return isinstance(node, nodes.literal | nodes.emphasis)


def names_a_package(section):
    return section[0].astext() in {package.__name__ for package in PACKAGES}


def public_path(text):
    first = text.partition(".")[0]
    for package in PACKAGES:
        if first == package.__name__:
            return text
        if first in package.__all__:
            return f"{package.__name__}.{text}"
    return None


def setup(app):
    app.add_directive("public-names", PublicNames)
    app.connect("autodoc-skip-member", skip_scikit_learn)
    app.connect("autodoc-process-signature", show_constructor)
    app.connect("autodoc-process-docstring", split_attributes, priority=600)  # After napoleon.
    app.connect("doctree-read", forget_private_paths)
    app.connect("doctree-read", tidy_fields)
    app.connect("doctree-read", link_names)
