"""Define `Draws`, which is the sampler's result."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ppmx_core._arrays import Floats, Integers
from ppmx_core._chain.run import Progress, Sampler, Trace
from ppmx_core._chain.starts import State
from ppmx_core._checks import InputError, check_whole
from ppmx_core._problem.inputs import check_new_patients
from ppmx_core._results import storage
from ppmx_core._results.partitions import coclustering, most_central
from ppmx_core._results.predictive import Mixtures, Predictive
from ppmx_core._threads import check_threads


class Draws:
    """This holds the posterior draws that `sample` returns.

    Attributes
    ----------
    n_clusters : int array (chains, draws)
    vector_path : str
        The instruction set that was used.
    """

    def __init__(
        self, sampler: Sampler, traces: list[Trace], states: list[State], threads: int
    ) -> None:
        self._sampler = sampler
        self._traces = traces
        self._states = states
        self._threads = threads
        self.n_clusters: Integers = np.array([trace.n_clusters for trace in traces])
        self.vector_path = sampler.vector_path

    def __repr__(self) -> str:
        chains, draws = self.n_clusters.shape
        return f"<Draws: {chains} chains x {draws} draws, {len(self._sampler.order)} patients>"

    @cached_property
    def partitions(self) -> NDArray[np.int32] | None:
        """Give each patient's cluster, from 0, as (chains, draws, n), or None if not kept.

        Labels have no meaning from one draw to the next.
        """
        if not self._sampler.keep_partitions:
            return None
        return np.stack([trace.labels for trace in self._traces], dtype=np.int32)

    @property
    def last_partitions(self) -> Integers:
        """Give each chain's latest partition, as (chains, n): a `start` for the next `sample`."""
        return np.array([state.labels[self._sampler.position] for state in self._states])

    def clusters(self) -> dict[str, NDArray[Any]]:
        """Tabulate every cluster of every draw.

        Returns
        -------
        dict of arrays
            The columns chain, draw, label, size, mean and variance, as `pandas.DataFrame` takes.
        """
        counts = self.n_clusters.ravel()
        index = np.repeat(np.arange(len(counts)), counts)
        chain, draw = np.divmod(index, self.n_clusters.shape[1])
        size, mean, variance = np.concatenate([trace.clusters for trace in self._traces]).T
        return {
            "chain": chain,
            "draw": draw,
            "label": np.arange(len(index)) - (np.cumsum(counts) - counts)[index],
            "size": size.astype(int),
            "mean": mean + self._sampler.problem.prior.mean,
            "variance": variance,
        }

    def coefficients(self) -> dict[str, Floats]:
        """Give the draws of what `Effects` adds to the model.

        Returns
        -------
        dict of arrays
            "baseline" and "effect" as (chains, draws, strata), and "slope" as (chains, draws). With
            terms, also "terms" as (chains, draws, terms).
        """
        strata = self._sampler.problem.strata
        if strata is None:
            raise InputError("This needs effects. Sample with effects=Effects(...).")
        values = np.array([trace.coefficients for trace in self._traces])
        n_strata = len(strata.occupied)
        ends = np.cumsum([n_strata, n_strata, 1, 1])
        baseline, effect, _common, slope, terms = np.split(values, ends, axis=-1)
        by_name = {"baseline": baseline, "effect": effect, "slope": slope[..., 0]}
        if terms.shape[-1]:
            by_name["terms"] = terms
        return by_name

    def select(self, draws: slice) -> Draws:
        """Give some of the draws, such as ``slice(None, None, 2)``. The chains keep their state."""
        if not isinstance(draws, slice) or (draws.step is not None and draws.step < 1):
            raise InputError(f"draws is {draws!r}. Give a forward slice, such as slice(100, None).")
        traces = [trace.select(draws) for trace in self._traces]
        return Draws(self._sampler, traces, self._states, self._threads)

    def extend(
        self,
        draws: int,
        *,
        thin: int = 1,
        threads: int | None = None,
        progress: Progress | None = None,
    ) -> Draws:
        """Give these draws followed by more, exactly as if the chains had never stopped.

        Parameters
        ----------
        draws, thin, progress
            As in `sample`, for the new draws.
        threads : int, optional
            By default, as before.
        """
        workers = self._threads if threads is None else check_threads(threads)
        traces, states = self._sampler.run(
            self._states,
            warmup=0,
            draws=self._sampler.check_draws(len(self._states), draws),
            thin=check_whole("thin", thin, 1),
            threads=workers,
            progress=progress,
        )
        for chain, old in enumerate(self._traces):
            traces[chain] = Trace.join([old, traces[chain]])
        return Draws(self._sampler, traces, states, workers)

    def predict(
        self,
        categorical: ArrayLike | None = None,
        continuous: ArrayLike | None = None,
        counts: ArrayLike | None = None,
        *,
        exposed: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        terms: ArrayLike | None = None,
    ) -> Predictive:
        """Give the outcome's distribution for new patients, whose columns are as in `sample`.

        A model with `Effects` also needs their `exposed` and `strata`, and any `terms`.
        """
        problem = self._sampler.problem
        patients = check_new_patients(
            problem, categorical, continuous, counts, exposed, strata, terms
        )
        return Predictive(self._mixtures(), patients)

    def log_likelihood(self) -> Floats:
        """Give each patient's log likelihood in each draw, as (chains, draws, n).

        It is the log density of an observed outcome, and the log probability of a censored
        one's bounds. The patient's own cluster is averaged out, given everyone else's, which
        keeps the importance weights of LOO and LPML steady.
        """
        return self._mixtures().log_likelihood()

    def coclustering(self, patients: ArrayLike | None = None) -> Floats:
        """Give the probability that two patients share a cluster, as a square matrix.

        Parameters
        ----------
        patients : int array, optional
            The positions of the patients to compare. By default, all.
        """
        return coclustering(self._kept_labels(), patients)

    def point_partition(self) -> Integers:
        """Give the draw that disagrees with the others on the fewest pairs of patients.

        That is Binder's loss, over at most 200 evenly spaced draws. Cluster 0 is the largest.
        """
        return most_central(self._kept_labels())

    def arviz_groups(self) -> dict[str, dict[str, NDArray[Any]]]:
        """Give the draws as ``arviz.from_dict`` takes them, with the log likelihood if kept."""
        problem = self._sampler.problem
        groups: dict[str, dict[str, NDArray[Any]]] = {
            "posterior": {"n_clusters": self.n_clusters},
            "observed_data": {"y": problem.y.copy()},
            "constant_data": {"censored": problem.censored.copy()},
        }
        if self._sampler.keep_partitions:
            groups["log_likelihood"] = {"y": self.log_likelihood()}
        return groups

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Give the draws and the chains' states as plain arrays, such as `numpy.savez` stores."""
        return storage.to_arrays(self._sampler, self._kept_traces(), self._states)

    def with_arrays(self, arrays: Mapping[str, NDArray[Any]]) -> Draws:
        """Give a copy with the draws that `Draws.to_arrays` saved from the same model.

        To load draws, sample one sweep of the same data and prior, and call this on the result.
        """
        n_coefficients = self._kept_traces()[0].coefficients.shape[1]
        traces, states = storage.from_arrays(self._sampler, n_coefficients, arrays)
        return Draws(self._sampler, traces, states, self._threads)

    def _kept_traces(self) -> list[Trace]:
        """Return the traces, or raise InputError if they have no partitions or no draws."""
        if not self._sampler.keep_partitions:
            raise InputError("This needs the partitions. Sample with keep_partitions=True.")
        if not self.n_clusters.size:
            raise InputError("No draws are selected. Select some, or extend the chains.")
        return self._traces

    def _kept_labels(self) -> Integers:
        return np.concatenate([trace.labels for trace in self._kept_traces()])

    def _mixtures(self) -> Mixtures:
        return Mixtures(self._sampler.problem, self._kept_traces(), self.vector_path, self._threads)
