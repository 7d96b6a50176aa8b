"""Try an installed basketppmx: its files, the demo with a report, and a small stored study."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import basketppmx
import ppmx_core


def run(folder: str, command: str) -> dict:
    words = [sys.executable, "-m", "basketppmx", *command.split(), "--json"]
    return json.loads(subprocess.run(words, cwd=folder, check=True, stdout=subprocess.PIPE).stdout)


for package, stub in ((basketppmx, "__init__.pyi"), (ppmx_core, "_chain/chain.pyi")):
    home = Path(package.__file__).parent
    assert "site-packages" in home.parts, home
    assert (home / "py.typed").is_file()
    assert (home / stub).is_file()

with tempfile.TemporaryDirectory() as folder:
    demo = run(folder, "demo --report demo.html")
    assert [pair["mutation"] for pair in demo["selected"]] == ["BRAF", "PIK3CA"]
    assert Path(folder, "demo.html").read_bytes().count(b"<img") > 9
    study = run(folder, "simulate impact2 --replicates 7 --seed 1 --out study")
    assert [scenario["replicates"] for scenario in study["scenarios"]] == [7] * 6
    assert run(folder, "summarize study") == study
print(f"basketppmx {basketppmx.__version__} works, on the paths {ppmx_core.vector_paths()}.")
