"""Draw benchmark data from the paper's six scenarios, under equal randomization."""

from __future__ import annotations

import numpy as np
import pandas as pd

import basketppmx as bp

PAPER = bp.read_design("impact2")
MUTATIONS, TUMORS = list(PAPER.mutations), list(PAPER.tumors)
PAIR_SIZES = np.array([[PAPER.sizes[m][t] for t in TUMORS] for m in MUTATIONS])
SIGMA, HORIZON = 0.2, PAPER.horizon
EFFECTS = {
    int(one.name): {
        (m, t): one.effect + one.pair_effects.get(m, {}).get(t, 0)
        for m in MUTATIONS
        for t in TUMORS
    }
    for one in bp.read_scenarios("impact2")
}


def patients(scenario: int, seed: int, copies: int = 1) -> pd.DataFrame:
    """Draw one trial of 400 x `copies` patients in random order, with no censoring."""
    rng = np.random.default_rng([scenario, seed])
    pair = rng.permutation(np.repeat(np.arange(PAIR_SIZES.size), PAIR_SIZES.ravel() * copies))
    effect = np.array([*EFFECTS[scenario].values()])
    arm = rng.integers(2, size=len(pair))
    return pd.DataFrame(
        {
            "mutation": pd.Categorical.from_codes(pair // 3, pd.Index(MUTATIONS)),
            "tumor": pd.Categorical.from_codes(pair % 3, pd.Index(TUMORS)),
            "arm": arm,
            "time": np.exp(rng.normal(effect[pair] * arm, SIGMA)),
            "event": 1,
        }
    )


def arrays(table: pd.DataFrame, continuous: int = 0) -> dict[str, np.ndarray]:
    """Return a trial as arguments of `ppmx_core.sample`, with `continuous` covariates of noise."""
    y = np.log(table["time"].to_numpy())
    return {
        "y": (y - y.mean()) / y.std(ddof=1),
        "categorical": np.column_stack(
            [table["mutation"].cat.codes, table["tumor"].cat.codes, table["arm"]]
        ),
        "continuous": np.random.default_rng(0).normal(size=(len(y), continuous)),
    }
