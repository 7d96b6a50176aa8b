"""Test what each import costs, and what the command line says of itself."""

import json
import re
import shlex
import subprocess
import sys

import pytest

from basketppmx._cli.parser import build_parser

COMMANDS = re.findall(r"^    (\w+)", build_parser().format_help(), re.MULTILINE)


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


def test_the_help_lists_the_commands():
    """If none were found, the next test would have no cases."""
    assert {"analyze", "simulate", "allocate"} <= set(COMMANDS)


@pytest.mark.parametrize("command", COMMANDS)
def test_each_commands_help_has_an_example_that_parses(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        build_parser().parse_args([command, "--help"])
    example = capsys.readouterr().out.partition("example: basketppmx ")[2]
    assert build_parser().parse_args(shlex.split(example)).command[1] == command
