"""This package is a fast sampler for the product partition model with covariates (PPMx).

It imports only numpy, knows nothing of trials, and standardizes nothing.
"""

from ppmx_core._checks import InputError
from ppmx_core._effects.effects import Effects
from ppmx_core._kernels.paths import vector_paths
from ppmx_core._problem.prior import Prior
from ppmx_core._rates.rates import sample_rates
from ppmx_core._results.draws import Draws
from ppmx_core._results.predictive import Predictive
from ppmx_core._sample import sample

__all__ = [
    "Draws",
    "Effects",
    "InputError",
    "Predictive",
    "Prior",
    "sample",
    "sample_rates",
    "vector_paths",
]
