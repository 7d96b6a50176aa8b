"""Draw the README's picture: python examples/forest_plot.py docs/forest.png"""

import sys

import basketppmx as bp
from basketppmx import plots

columns = {"time": "pfs", "event": "progressed", "arm": "arm", "mutation": "gene", "tumor": "site"}
trial = bp.read_trial(bp.example_patients(), treated="targeted", **columns)
finding = bp.find_subpopulation(bp.fit(trial, seed=1))
plots.forest(finding).figure.savefig(sys.argv[1], dpi=100, metadata={"Software": None})
