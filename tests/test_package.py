"""What each import costs, which way imports point, and what the command line says of itself."""

import ast
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import basketppmx as bp
from basketppmx._cli.parser import build_parser

COMMANDS = re.findall(r"^    (\w+)", build_parser().format_help(), re.MULTILINE)
# A module may import from its own layer, and from those before it.
LAYERS = [
    "_arrays _checks _core _labels _output",
    "_tables",
    "_trial",
    "_model",
    "_decision",
    "_design",
    "_live _simulation",
    "_study",
    "_running",
    "_report plots",
    "_cli __main__ __init__",
]


def test_heavy_imports_wait_until_they_are_needed():
    script = """if 1:
        import contextlib, io, json, sys
        before = set(sys.modules)
        def note():
            print(json.dumps([name.split(".")[0] for name in set(sys.modules) - before]))
        import ppmx_core
        note()
        import basketppmx._cli
        with contextlib.suppress(SystemExit), contextlib.redirect_stdout(io.StringIO()):
            basketppmx._cli.main(["analyze", "--help"])
        note()
        from basketppmx import *
        note()
    """
    lines = subprocess.check_output([sys.executable, "-c", script], text=True).splitlines()
    core, helped, everything = (
        {name for name in json.loads(line) if "cython" not in name and name[0] != "_"}
        - sys.stdlib_module_names
        for line in lines
    )
    assert core == {"numpy", "ppmx_core"}
    assert helped - core == {"basketppmx", "lazy_loader"}
    assert "pandas" in everything
    assert not everything & {"matplotlib", "dask", "distributed"}


def test_imports_point_one_way():
    layer_of = {name: place for place, names in enumerate(LAYERS) for name in names.split()}
    root, wrong = Path(bp.__file__).parent, []
    for path in root.rglob("*.py"):
        own = path.relative_to(root).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                names = [f"{node.module}.{one.name}".split(".") for one in node.names]
                if any(
                    (name[0] == "basketppmx" and layer_of[name[1]] > layer_of[own])
                    or (name[0] == "ppmx_core" and name[1][0] == "_" and name[1] != own)
                    for name in names
                ):
                    wrong.append((path.name, node.module))
    assert wrong == []


@pytest.mark.parametrize("command", COMMANDS)
def test_each_commands_help_has_an_example_that_parses(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        build_parser().parse_args([command, "--help"])
    example = capsys.readouterr().out.partition("example: basketppmx ")[2]
    assert build_parser().parse_args(shlex.split(example)).command[1] == command
