"""Call the R package ppmSuite, where it is installed."""

from __future__ import annotations

import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd


class PeerRun(NamedTuple):
    seconds: float
    clusters: float
    means: np.ndarray | None  # Each new patient's predicted mean, as (draws, patients).


@cache
def installed() -> bool:
    if shutil.which("Rscript") is None:
        return False
    return not subprocess.run(
        ["Rscript", "-e", "library(ppmSuite)"], capture_output=True
    ).returncode


def run(
    data: dict[str, np.ndarray], warmup: int, draws: int, seed: int, new: np.ndarray | None = None
) -> PeerRun:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        tables = [pd.DataFrame(data[k]).add_prefix(k) for k in ("categorical", "continuous")]
        pd.concat(tables, axis=1).assign(y=data["y"]).to_csv(folder / "patients.csv", index=False)
        if new is not None:
            pd.DataFrame(new).add_prefix("categorical").to_csv(folder / "new.csv", index=False)
        arguments = [Path(__file__).with_suffix(".R"), folder, warmup, draws, seed]
        subprocess.run(["Rscript", *map(str, arguments)], check=True, capture_output=True)
        seconds, clusters = np.loadtxt(folder / "summary.txt")
        means = None if new is None else pd.read_csv(folder / "means.csv").to_numpy()
        return PeerRun(seconds, clusters, means)
