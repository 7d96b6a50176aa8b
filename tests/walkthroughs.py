"""Run a walk-through of the manual as its reader would."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

ROOT = Path(__file__).parents[1]
_END = "--- end of the block ---"


class Step(NamedTuple):
    commands: str  # One `sh` block, as the page has it.
    printed: str  # Both streams, as a terminal shows them.
    quotes: list[str]  # The `text` blocks between this block and the next.


def run_page(page, folder, substitutions):
    """Run the page's `sh` blocks in one shell, with `folder` in place of the repository's root.

    `page` is a path from that root. Each key of `substitutions` is replaced by its value wherever
    it stands in the commands, and has to stand somewhere. A command that fails fails the test.
    """
    bash = shutil.which("bash")
    if bash is None or os.name != "posix":
        pytest.skip("The walk-throughs are written for a POSIX shell.")
    text, blocks = (ROOT / page).read_text(encoding="utf-8"), []
    for language, body in re.findall(r"^```(\w*)\n(.*?)^```", text, re.M | re.S):
        if language == "sh":
            blocks.append((body, []))
        elif language == "text":
            blocks[-1][1].append(body)
    script = "".join(f"{commands}echo '{_END}'\n" for commands, _ in blocks)
    for old, new in substitutions.items():
        assert old in script, f"{page} has no command with {old!r}."
        script = script.replace(old, new)

    shutil.copytree(ROOT / "examples", folder / "examples")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        [bash, "-e", "-o", "pipefail", "-c", script],
        cwd=folder,
        env=os.environ | {"PATH": path},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
    )
    *printed, last = done.stdout.split(f"{_END}\n")
    assert done.returncode == 0, f"{blocks[len(printed)][0]}\n{last}"
    return [
        Step(commands, shown, quotes)
        for (commands, quotes), shown in zip(blocks, printed, strict=True)
    ]


def misquoted(quote, printed):
    """Return the lines of a quote that were not printed. Spacing is ignored, and ... is a gap."""
    flat = " ".join(printed.split())
    lines = (" ".join(line.split()) for line in quote.replace("...", "\n").splitlines())
    return [line for line in lines if line not in flat]


def shape(text):
    """Replace each number in a text with 0, since numbers depend on the replicates or the draws."""
    return re.sub(r"-?\d[\d,]*(\.\d+)?", "0", text)
