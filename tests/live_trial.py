"""Run a small live trial, whose patients are the synthetic ones."""

import json

import pandas as pd

import basketppmx as bp
from basketppmx._live.log import _checksum
from example import COLUMNS

READING = COLUMNS | {"control": "standard"}
GENES, SITES = ["BRAF", "PIK3CA"], ["Breast", "Lung"]
SETTINGS = {"mutations": GENES, "tumors": SITES, "horizon": 8, "max_size": 100}
SETTINGS |= {"prevalence": {gene: dict.fromkeys(SITES, 1) for gene in GENES}}
SETTINGS |= {"run_in": 60, "cohort_size": 10, "p0": 0.2, "p1": 0.8}
ALL = bp.example_patients().query("gene in @GENES and site in @SITES").reset_index(drop=True)
SO_FAR = ALL[:58]


def design(**changes):
    return bp.Design(**SETTINGS | changes)


def new(*names, gene="BRAF", site="Lung", **others):
    return pd.DataFrame({"patient": names, "gene": gene, "site": site, **others})


def enroll(log, arrivals, patients=None, plan=None, **options):
    return bp.enroll(plan or design(), patients, arrivals, log, **{"seed": 1} | READING | options)


def entries(log, kind=None):
    found = map(json.loads, log.read_text().splitlines())
    return [entry for entry in found if kind in (None, entry["kind"])]


def forge(log, line, **changes):
    """Change one line of a log, and mend the checksums and the head file to match."""
    found, checksum = entries(log), None
    found[line - 1] |= changes
    for entry in found:
        entry["previous"] = checksum
        entry["checksum"] = checksum = _checksum(entry)
    log.write_text("".join(json.dumps(entry) + "\n" for entry in found))
    log.with_name("log.files").joinpath("head").write_text(checksum)
