"""The package chooses how many threads or processes to run, and runs threads, as the core does."""

from ppmx_core._cores import usable_cores, useful
from ppmx_core._threads import check_threads, map_on_threads

__all__ = ["check_threads", "map_on_threads", "usable_cores", "useful"]
