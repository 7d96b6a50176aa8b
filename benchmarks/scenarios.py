"""The paper's six scenarios under equal randomization, as benchmark data."""

from __future__ import annotations

import numpy as np
import pandas as pd

MUTATIONS = ["FGFR", "BRAF", "PIK3CA", "PTEN", "MET"]
TUMORS = ["BRCA", "Ovary", "Lung"]
PAIR_SIZES = np.array([[15, 20, 5], [10, 100, 60], [50, 30, 5], [13, 25, 5], [12, 30, 20]])
SIGMA = 0.2
HORIZON = float(np.exp(0.6745 * SIGMA))  # The control arm's third quartile.
EFFECTS: dict[int, dict[tuple[str, str], float]] = {
    1: {},
    2: {(mutation, tumor): 0.4 for mutation in MUTATIONS for tumor in TUMORS},
    3: {("BRAF", "Lung"): 0.4},
    4: {("PIK3CA", "BRCA"): 0.3, ("BRAF", "Lung"): 0.3, ("PTEN", "Lung"): 0.4},
    5: {("PIK3CA", "BRCA"): 0.3, ("BRAF", "Ovary"): 0.4, ("BRAF", "Lung"): 0.3},
    6: {("BRAF", "BRCA"): 0.4, ("BRAF", "Ovary"): 0.3, ("BRAF", "Lung"): 0.4},
}


def patients(scenario: int, seed: int, copies: int = 1) -> pd.DataFrame:
    """One trial of 400 x `copies` patients in random order, with no censoring."""
    rng = np.random.default_rng([scenario, seed])
    pair = rng.permutation(np.repeat(np.arange(PAIR_SIZES.size), PAIR_SIZES.ravel() * copies))
    effect = np.array([EFFECTS[scenario].get((m, t), 0) for m in MUTATIONS for t in TUMORS])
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
    """A trial as arguments of `ppmx_core.sample`, with covariates of pure noise if asked."""
    y = np.log(table["time"].to_numpy())
    return {
        "y": (y - y.mean()) / y.std(ddof=1),
        "categorical": np.column_stack(
            [table["mutation"].cat.codes, table["tumor"].cat.codes, table["arm"]]
        ),
        "continuous": np.random.default_rng(0).normal(size=(len(y), continuous)),
    }
