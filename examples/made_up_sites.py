"""Stand in for a trial's sites in docs/walkthrough-design.md. Every patient is made up.

    python made_up_sites.py arrivals 1 177 > new.csv           patients 1 to 177, to be randomized
    python made_up_sites.py outcomes 18 arms.csv > interim.csv  their outcomes at month 18

Median progression-free survival is 6 months on control. The therapy has a hazard ratio of 0.55 in
patients with a BRAF mutation, and no effect in the others.
"""

import argparse
import sys

import numpy as np
import pandas as pd

PATIENTS = 1000
PATIENTS_A_MONTH = 10
CONTROL_MEDIAN = 6
HAZARD_RATIO = {"BRAF": 0.55, "PIK3CA": 1.0}
PREVALENCE = {
    ("BRAF", "Breast"): 0.10,
    ("BRAF", "Colon"): 0.20,
    ("BRAF", "Lung"): 0.20,
    ("PIK3CA", "Breast"): 0.25,
    ("PIK3CA", "Colon"): 0.15,
    ("PIK3CA", "Lung"): 0.10,
}
BASELINE = ["patient", "gene", "site"]


def population() -> pd.DataFrame:
    """Return every patient who will ever arrive. The seed makes them the same in every call."""
    rng = np.random.default_rng(1)
    pairs = rng.choice(list(PREVALENCE), PATIENTS, p=list(PREVALENCE.values()))
    return pd.DataFrame(pairs, columns=["gene", "site"]).assign(
        patient=range(1, PATIENTS + 1),
        arrival=rng.exponential(1 / PATIENTS_A_MONTH, PATIENTS).cumsum(),
        control_time=rng.exponential(CONTROL_MEDIAN / np.log(2), PATIENTS),
    )


def arrivals(first: int, last: int) -> pd.DataFrame:
    return population()[BASELINE].iloc[first - 1 : last]


def outcomes(month: float, files: list[str]) -> pd.DataFrame:
    """Return what is known by `month` of the patients who have an arm in `files`."""
    arms = pd.concat(pd.read_csv(file) for file in files)[["patient", "arm"]].dropna()
    patients = population().merge(arms).query("arrival < @month")
    hazard_ratio = patients["gene"].map(HAZARD_RATIO).where(patients["arm"] == "treated", 1.0)
    time = patients["control_time"] / hazard_ratio
    followed = month - patients["arrival"]
    return patients[[*BASELINE, "arm"]].assign(
        pfs=time.clip(upper=followed), progressed=(time <= followed).astype(int)
    )


def main() -> None:
    parser = argparse.ArgumentParser(description="Print made-up patients as CSV.")
    commands = parser.add_subparsers(dest="command", required=True)
    new = commands.add_parser("arrivals", help="new patients, by their numbers")
    new.add_argument("first", type=int)
    new.add_argument("last", type=int)
    known = commands.add_parser("outcomes", help="the randomized patients' data at a month")
    known.add_argument("month", type=float)
    known.add_argument("files", nargs="+", help="written by basketppmx allocate --csv")
    given = parser.parse_args()
    if given.command == "arrivals":
        table = arrivals(given.first, given.last)
    else:
        table = outcomes(given.month, given.files)
    table.to_csv(sys.stdout, index=False, float_format="%.4g", lineterminator="\n")


if __name__ == "__main__":
    main()
