"""Plots of an analysis and of a study. Importing this module loads matplotlib.

Each draws on `ax` and returns it. With none, it makes a figure that fits its contents.

Examples
--------
>>> import basketppmx as bp
>>> from basketppmx import plots
>>> from matplotlib.figure import Figure
>>> study = bp.simulate("impact2", "3", replicates=2)
>>> plots.allocation(study, ax=Figure().add_subplot()).get_title()
'Allocation in scenario 3'
"""

from basketppmx._report.figures.pair_charts import (
    benefit_map,
    coclustering,
    decision_map,
    effects,
    forest,
    outcomes,
    similarity,
    survival,
    traces,
    waterfall,
)
from basketppmx._report.figures.study_charts import (
    allocation,
    calibration,
    confirmed,
    mean_time_errors,
    operating_characteristics,
    power_curve,
    reported,
)

__all__ = [
    "allocation",
    "benefit_map",
    "calibration",
    "coclustering",
    "confirmed",
    "decision_map",
    "effects",
    "forest",
    "mean_time_errors",
    "operating_characteristics",
    "outcomes",
    "power_curve",
    "reported",
    "similarity",
    "survival",
    "traces",
    "waterfall",
]
