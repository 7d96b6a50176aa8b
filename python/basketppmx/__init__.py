"""Bayesian basket trials: who benefits from a therapy, and who should get it next.

An analysis is `read_trial`, `fit` and `find_subpopulation` with a `Utility`. A design is judged by
`simulate`, on a `Design` and some `Scenario`s, and tuned by `calibrate`. `enroll` runs it live.
"""

from importlib.metadata import version as _version

from basketppmx._allocation import allocate
from basketppmx._checks import ConvergenceWarning, DataWarning
from basketppmx._data.example import example_patients
from basketppmx._data.reading import read_trial
from basketppmx._data.trial import Trial
from basketppmx._decision import Decision, Report, Utility, decide
from basketppmx._design.design import Design
from basketppmx._design.file import read_design, read_scenarios
from basketppmx._design.scenario import Scenario
from basketppmx._finding import Finding, find_subpopulation
from basketppmx._live.audit import Audit, verify_log
from basketppmx._live.enrollment import enroll
from basketppmx._model.fitting import fit
from basketppmx._model.posterior import Posterior
from basketppmx._model.posterior_file import read_posterior
from basketppmx._running.reproduction import Reproduction, reproduce
from basketppmx._running.simulate import simulate
from basketppmx._study.calibration import Calibration, calibrate
from basketppmx._study.replay import Replay, replay
from basketppmx._study.store import read_study
from basketppmx._study.study import Study
from ppmx_core import InputError, Prior

__version__ = _version("basketppmx")

__all__ = [
    "Audit",
    "Calibration",
    "ConvergenceWarning",
    "DataWarning",
    "Decision",
    "Design",
    "Finding",
    "InputError",
    "Posterior",
    "Prior",
    "Replay",
    "Report",
    "Reproduction",
    "Scenario",
    "Study",
    "Trial",
    "Utility",
    "allocate",
    "calibrate",
    "decide",
    "enroll",
    "example_patients",
    "find_subpopulation",
    "fit",
    "read_design",
    "read_posterior",
    "read_scenarios",
    "read_study",
    "read_trial",
    "replay",
    "reproduce",
    "simulate",
    "verify_log",
]
