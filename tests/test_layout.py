"""Test the shape of the source: which way imports point, and what stays private.

The tests read the files, so an import counts wherever it stands: in a function, under
TYPE_CHECKING, in a stub or in Cython.
"""

import ast
import graphlib
import re
from collections import defaultdict
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
HOMES = {"ppmx_core": ROOT / "src/ppmx_core", "basketppmx": ROOT / "python/basketppmx"}
# A part may import from itself, and from the layers before its own. A subfolder or a file that is
# named here is a part of its own.
LAYERS = {
    "ppmx_core": [
        "_arrays _checks _cores",
        "_numerics _threads",
        "_problem",
        "_clusters",
        "_effects _kernels",
        "_moves _rates",
        "_chain",
        "_results",
        "_sample",
        "__init__",
    ],
    "basketppmx": [
        "_arrays _core _labels _threads",
        "_checks _output",
        "_stats",
        "_stats.frequentist",
        "_stats.endpoints",
        "_data _data.tables",
        "_data.formats _data.trial",
        "_data.reading",
        "_analysis _analysis.models",
        "_analysis.claims _analysis.posterior",
        "_analysis.decision",
        "_design",
        "_live _simulation.trials",
        "_simulation.studies",
        "_simulation.engines",
        "_simulation",
        "_simulation.tuning",
        "_report _report.drawing",
        "_report.figures",
        "_report.pages",
        "__init__ estimators plots",
        "_cli",
        "__main__",
    ],
}
CYTHON = {".pyx", ".pxd", ".pxi"}
SOURCES = [
    path
    for home in HOMES.values()
    for path in sorted(home.rglob("*"))
    if path.suffix in {".py", ".pyi", *CYTHON}
]


def module_of(path):
    """Return a file's dotted module name, which a .pyx, its .pxd and its stub share."""
    parts = path.relative_to(ROOT).with_suffix("").parts[1:]
    return ".".join(parts).removesuffix(".__init__")


MODULES = set(map(module_of, SOURCES))


def imports_in(text, package, cython=False):
    """Yield each (module, name) that a text imports from the project.

    The name is empty where a whole module is imported.
    """
    if cython:
        statements = re.findall(r"^ *((?:from \S+ )?c?import (?:\([^)]*\)|.*))", text, re.M)
        text = re.sub(r"\bcimport\b", "import", "\n".join(statements))
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            yield from ((one.name, "") for one in node.names if one.name in MODULES)
        elif isinstance(node, ast.ImportFrom):
            start = package.rsplit(".", node.level - 1)[0] if node.level else None
            module = ".".join(filter(None, [start, node.module]))
            for one in node.names if module in MODULES else ():
                whole = f"{module}.{one.name}"
                yield (whole, "") if whole in MODULES else (module, one.name)


IMPORTS = [
    (module_of(path), *taken)
    for path in SOURCES
    for taken in imports_in(
        path.read_text(encoding="utf-8"), module_of(path.parent), path.suffix in CYTHON
    )
]


HEIGHTS = {
    f"{package}.{name}": height
    for height, (package, names) in enumerate(
        (package, names) for package in LAYERS for names in LAYERS[package]
    )
    for name in names.split()
}


def part_of(module):
    """Return the narrowest entry of LAYERS that holds a module, or else its top folder or file."""
    package, *path = f"{module}.__init__".split(".")
    narrow = ".".join([package, *path[:2]])
    return narrow if narrow in HEIGHTS else f"{package}.{path[0]}"


def reached_from(module):
    """Return every module that importing this one could load."""
    reached, waiting = set(), {module}
    while waiting:
        reached |= waiting
        waiting = {taken for importer, taken, _ in IMPORTS if importer in waiting} - reached
    return reached


@pytest.mark.parametrize(
    ("text", "cython"),
    [
        ("def f():\n    from ppmx_core._chain import run", False),
        ("if TYPE_CHECKING:\n    from ppmx_core._chain.run import Trace", False),
        ("import os, ppmx_core._chain.run as run", False),
        ("from .._chain.run import Trace", False),
        ("cdef int n\nfrom ppmx_core._chain.run cimport (\n    Trace,\n)\ncdef int k", True),
        ("cimport ppmx_core._chain.run", True),
    ],
)
def test_every_form_of_import_is_seen(text, cython):
    found = imports_in(text, "ppmx_core._results", cython)
    assert [module for module, _ in found] == ["ppmx_core._chain.run"]


def test_imports_make_no_cycle():
    graph = defaultdict(set)
    for importer, module, _ in IMPORTS:
        graph[importer].add(module)
    order = list(graphlib.TopologicalSorter(graph).static_order())  # It raises on a cycle.
    assert order.index("ppmx_core._chain.chain") < order.index("basketppmx._cli")


def test_imports_point_down():
    assert set(map(part_of, MODULES)) == set(HEIGHTS)
    steps = {(part_of(importer), part_of(module)) for importer, module, _ in IMPORTS}
    assert [
        (one, other) for one, other in steps if one != other and HEIGHTS[one] <= HEIGHTS[other]
    ] == []


def test_every_subfolder_has_its_place_in_the_layers_and_in_the_build():
    home = HOMES["basketppmx"]
    folders = {path.parent for path in SOURCES if home in path.parent.parents}
    assert set(map(module_of, folders)) <= set(HEIGHTS)
    assert all((folder / "__init__.py").is_file() for folder in folders)
    listed = re.search(r"folders = \[(.*?)\]", (ROOT / "meson.build").read_text(), re.S)[1]
    assert {home / name for name in re.findall("'(.*?)'", listed)} == folders


@pytest.mark.parametrize(
    "module",
    [
        "_data.dataset",
        "_analysis.posterior.fitted",
        "_analysis.claims.monitoring",
        "_analysis.decision.rule",
        "_design.design",
        "_simulation.trials.replicate",
    ],
)
def test_the_numerical_types_reach_no_reader(module):
    readers = {f"basketppmx._data.{name}" for name in ("formats", "reading", "tables")}
    assert readers <= set(map(part_of, reached_from("basketppmx._data.reading.reader")))
    assert f"basketppmx.{module}" in MODULES
    assert not readers & set(map(part_of, reached_from(f"basketppmx.{module}")))


def test_the_core_is_used_as_another_package_would_use_it_but_for_what_is_written_once():
    inner = {
        (importer, module)
        for importer, module, _ in IMPORTS
        if importer.startswith("basketppmx") and module.startswith("ppmx_core.")
    }
    names = ("_arrays", "_checks", "_threads")
    assert inner == {(f"basketppmx.{name}", f"ppmx_core.{name}") for name in names} | {
        ("basketppmx._threads", "ppmx_core._cores"),
        ("basketppmx._stats.frequentist.loops", "ppmx_core._numerics.random"),
    }


def test_no_import_hides_in_a_folders_init_or_in_an_include():
    """Importing a module runs its folder's __init__.py, which could then close a cycle unseen."""
    folders = {module_of(path.parent) for path in SOURCES}
    assert folders & {importer for importer, _, _ in IMPORTS} == {*HOMES, "basketppmx._cli"}
    for path in SOURCES:
        included = re.findall(r"^ *include ['\"](.*)", path.read_text(encoding="utf-8"), re.M)
        assert not any("/" in name for name in included), path


def test_no_private_name_is_imported():
    assert [one for one in IMPORTS if one[2].startswith("_")] == []


def test_a_private_member_is_reached_only_in_the_file_that_defines_it():
    """ruff refuses every reach that is not excused, so only the excused ones need a look."""
    excused = []
    for path in SOURCES:
        text = path.read_text(encoding="utf-8")
        for line in re.findall(r".*noqa.*SLF.*", text):
            member = re.fullmatch(r"    return \w+\.(_\w+)  # noqa: SLF001", line)
            assert member, (path, line)
            assert re.search(rf"^    (def {member[1]}\(|{member[1]}: )", text, re.M), (path, line)
            excused.append(line)
    assert 0 < len(excused) < 20


def test_a_private_field_is_set_only_in_the_file_that_defines_it():
    """A field can be set by keyword, as in dataclasses.replace, and ruff does not flag that."""
    for path in (path for path in SOURCES if path.suffix == ".py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        given = {node.arg or "" for node in nodes if isinstance(node, ast.keyword)}
        own = {ast.unparse(node.target) for node in nodes if isinstance(node, ast.AnnAssign)}
        assert {name for name in given if name.startswith("_")} <= own, path


def test_each_folder_of_tests_mirrors_one_of_the_source():
    for path in ROOT.glob("tests/*/**/test_*.py"):
        folders = path.parent.relative_to(ROOT / "tests").parts
        home = HOMES["basketppmx"]
        if folders[0] == "core":
            home, folders = HOMES["ppmx_core"], folders[1:]
        assert (home / f"_{'/'.join(folders)}").is_dir(), path


def test_the_architecture_page_names_every_folder_and_only_files_that_exist():
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    paths = set(re.findall(r"`((?:\w+/)+(?:\w+\.\w+)?)`", page))
    folders = {f"{path.parent.name}/" for path in SOURCES if path.parent not in HOMES.values()}
    assert folders <= paths
    for path in paths - folders:
        assert any((home / path).exists() for home in (ROOT, *HOMES.values())), path
