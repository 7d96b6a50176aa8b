"""Bayesian basket trials: who benefits from a therapy, and who should get it next.

An analysis is `read_trial`, `fit` and `find_subpopulation` with a `Utility`. `allocate`
randomizes new patients.
"""

from importlib.metadata import version as _version

from basketppmx._allocation import allocate
from basketppmx._checks import ConvergenceWarning, DataWarning
from basketppmx._data.example import example_patients
from basketppmx._data.trial import Trial, read_trial
from basketppmx._decision import Decision, Report, Utility, decide
from basketppmx._finding import Finding, find_subpopulation
from basketppmx._model.fitting import fit
from basketppmx._model.posterior import Posterior
from ppmx_core import InputError, Prior

__version__ = _version("basketppmx")

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "Decision",
    "Finding",
    "InputError",
    "Posterior",
    "Prior",
    "Report",
    "Trial",
    "Utility",
    "allocate",
    "decide",
    "example_patients",
    "find_subpopulation",
    "fit",
    "read_trial",
]
