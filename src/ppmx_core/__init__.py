"""A fast sampler for the product partition model with covariates (PPMx).

It imports only numpy, knows nothing of trials, and standardizes nothing.
"""

from ppmx_core._draws import Draws
from ppmx_core._effects import Effects
from ppmx_core._errors import InputError
from ppmx_core._paths import vector_paths
from ppmx_core._predictive import Predictive
from ppmx_core._prior import Prior
from ppmx_core._sample import sample

__all__ = ["Draws", "Effects", "InputError", "Predictive", "Prior", "sample", "vector_paths"]
