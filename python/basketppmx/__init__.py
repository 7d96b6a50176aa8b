"""Design, run and analyze Bayesian basket trials, to learn who benefits from a therapy.

An analysis takes three calls: `read_trial`, `fit`, and `find_subpopulation` with a `Utility`. To
plan a trial, `simulate` a `Design` under each `Scenario`, choose its size with `find_sample_size`,
and tune its decision with `calibrate`. `enroll` randomizes its patients once it is running.
`write_report` and the module `basketppmx.plots` present the results.
"""

from importlib.metadata import version as _version

import lazy_loader as _lazy

# The public names are in __init__.pyi. Each is imported at its first use, so --help is quick.
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
__version__ = _version("basketppmx")
