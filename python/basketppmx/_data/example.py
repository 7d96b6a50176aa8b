"""Make a synthetic basket trial to try the package on."""

from __future__ import annotations

import numpy as np
import pandas as pd

_GENES = ("BRAF", "KRAS", "MET", "PIK3CA")
_SITES = ("Breast", "Colon", "Lung")
_SIZES = ((12, 40, 64), (4, 48, 40), (16, 20, 28), (72, 32, 24))
_RESPONDERS = {("BRAF", "Lung"), ("PIK3CA", "Breast")}


def example_patients() -> pd.DataFrame:
    """Make the synthetic trial that ``basketppmx demo`` analyzes. It is the same every time.

    The therapy multiplies the time to progression by 2.5 in (BRAF, Lung) and in (PIK3CA, Breast),
    and does nothing elsewhere. Times are lognormal months, with a control median of 5 and a log
    standard deviation of 0.45. Follow-up lasts 6 to 30 months. Age and prior lines have no effect.

    Examples
    --------
    >>> list(example_patients().columns)
    ['patient', 'gene', 'site', 'age', 'prior_lines', 'arm', 'pfs', 'progressed']
    """
    rng = np.random.RandomState(1)  # Unlike Generator's, its stream is the same in every numpy.
    pairs = [(gene, site) for gene in _GENES for site in _SITES]
    pair = np.repeat(np.arange(len(pairs)), np.ravel(_SIZES))
    n = len(pair)
    order = rng.permutation(n)
    pair, treated = pair[order], order % 2 == 1
    responds = treated & np.array([one in _RESPONDERS for one in pairs])[pair]
    progression = 5 * np.where(responds, 2.5, 1) * rng.lognormal(0, 0.45, n)
    follow_up = rng.uniform(6, 30, n)
    return pd.DataFrame(
        {
            "patient": [f"P{k + 1:03d}" for k in range(n)],
            "gene": [pairs[k][0] for k in pair],
            "site": [pairs[k][1] for k in pair],
            "age": rng.normal(61, 10, n).round().astype(int),
            "prior_lines": rng.poisson(1.8, n),
            "arm": np.where(treated, "targeted", "standard"),
            "pfs": np.minimum(progression, follow_up).round(2),
            "progressed": (progression <= follow_up).astype(int),
        }
    )
