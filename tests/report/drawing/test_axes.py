"""Only the drawing on axes needs matplotlib."""

import re
import subprocess
import sys
from pathlib import Path

WRITE_PAGES = """
import sys
import basketppmx as bp

design = bp.Design(
    mutations=["A"], tumors=["x"], sizes={"A": {"x": 20}}, run_in=10, cohort_size=10, horizon=1.2,
    warmup=5, draws=20, interim_warmup=5, interim_draws=10,
)
scenarios = [bp.Scenario(name="null", sigma=0.3), bp.Scenario(name="works", sigma=0.3, effect=1)]
study = bp.simulate(design, scenarios, replicates=8, workers=1)
bp.write_report(study, "study.html")
bp.write_report(bp.calibrate(study, 0.5, 0.5), "calibration.html")
print("matplotlib" in sys.modules)
from basketppmx import plots
print("matplotlib" in sys.modules)
"""


def test_a_studys_page_does_not_load_matplotlib(tmp_path):
    printed = subprocess.check_output([sys.executable, "-c", WRITE_PAGES], cwd=tmp_path, text=True)
    assert printed.split() == ["False", "True"]
    # The rates, four figures for each scenario, and a curve for each constant.
    assert (tmp_path / "study.html").read_text(encoding="utf-8").count("<img") == 1 + 2 * 4 + 2


def test_one_module_imports_matplotlib():
    package = Path(__file__).parents[3] / "python/basketppmx"
    importers = [
        path.relative_to(package).as_posix()
        for path in package.rglob("*.py")
        if re.search(r"^ *(from|import) matplotlib", path.read_text(encoding="utf-8"), re.M)
    ]
    assert importers == ["_report/drawing/axes.py"]
