"""Fit a model, with chains that go on until they agree."""

from __future__ import annotations

from collections.abc import Callable
from typing import NoReturn

import numpy as np
from tqdm import tqdm

from basketppmx._analysis.models.effect_prior import EffectPrior
from basketppmx._analysis.models.pseudo import pseudo_patient_warnings
from basketppmx._analysis.models.registry import DEFAULT_MODEL, check_model
from basketppmx._analysis.models.regression import Regression
from basketppmx._analysis.posterior import diagnostics
from basketppmx._analysis.posterior.fitted import Benefits, Fit, SamplerRun, Sampling
from basketppmx._analysis.posterior.posterior import Posterior, as_posterior, check_horizon
from basketppmx._checks import (
    ConvergenceWarning,
    check_seed,
    check_whole,
    expect,
    warn,
)
from basketppmx._data.dataset import Dataset
from basketppmx._data.trial import Trial, data_of
from basketppmx._labels import as_key
from basketppmx._output.progress import progress_bar
from basketppmx._threads import check_threads
from ppmx_core import InputError, Prior

_MOST_CHAINS = 1000
_MOST_SWEEPS = 10_000_000  # This limits a chain's warm-up, and the draws of all chains together.
_WARMUP = 500
# The default lengths shrink as trials grow, so that each chain keeps to these budgets.
_STORED_LABELS = 12_000_000  # Patients times stored draws, which bounds memory.
_PATIENT_UPDATES = 250_000_000  # Patients times sweeps, which bounds time.
_COVARIATE_COST = 5  # An update is this much slower if the partition sees further covariates.


def fit(
    trial: Trial,
    model: str = DEFAULT_MODEL,
    seed: int | None = 1,
    horizon: float | None = None,
    *,
    chains: int = 4,
    warmup: int | None = None,
    draws: int | None = None,
    threads: int | None = None,
    prior: Prior | None = None,
    effect_prior: EffectPrior | None = None,
    pseudo_patients: Trial | None = None,
    max_sweeps: int | None = None,
    min_size: int = 5,
    progress: bool | None = None,
) -> Posterior:
    """Fit the PPMx regression to a trial.

    Unless `draws` is given, the chains are extended until the benefit overall, in each eligible
    pair and in each subgroup has R-hat <= 1.01 and bulk ESS >= 400. They are thinned as they grow,
    so a longer run needs no more memory.

    Parameters
    ----------
    trial : Trial
    model : {"ppmx-structured", "ppmx-effects", "ppmx"}
        "ppmx-effects" has no terms for covariates or calendar time, and expects scattered effects.
        "ppmx" is the paper's model. It shrinks modest effects away, and can take a difference in
        prognosis for a benefit.
    seed : int or None
        The same seed gives the same result, for any `threads`. None draws one, and records it.
    horizon : float, optional
        The time at which benefits are measured. By default, the third quartile of observed times.
        It applies only to a survival endpoint with two arms.
    chains : int
    warmup : int, optional
        Sweeps to discard at first. Each extension discards more.
    draws : int, optional
        Keep this many sweeps of each chain, and do not extend.
    threads : int, optional
        By default, as many as there are cores that this process may use.
    prior : ppmx_core.Prior, optional
        The prior of the partition. It applies to the outcome on the sampler's scale, to
        standardized continuous covariates, and to counts relative to their means.
    effect_prior : EffectPrior, optional
        How "ppmx-structured" expects effects to be shared, and to vary with covariates.
    pseudo_patients : Trial, optional
        Earlier or imagined patients, with the same endpoint and unit. They inform the fit as much
        as the trial's own do, but are left out of sample sizes, curves and claims.
    max_sweeps : int, optional
        No extension takes a chain past this length. The default is 250 million divided by the
        number of patients, kept between 1,000 and 125,000. If the partition uses further
        covariates, 50 million takes the place of 250 million.
    min_size : int
        The patients that a pair needs to be eligible, as in `Utility`.
    progress : bool, optional
        Whether to show a bar. By default, a bar on a terminal, and a line every 30 s in a log.

    Returns
    -------
    Posterior

    Warns
    -----
    ConvergenceWarning
        If the chains stop before they reach that R-hat and ESS. `Posterior.converged` is then
        False.
    """
    data = data_of(expect("trial", trial, Trial, "what read_trial returns"))
    effect_prior = check_model(model, effect_prior)
    pseudo = None if pseudo_patients is None else _check_pseudo(trial, pseudo_patients)
    prior = Prior() if prior is None else expect("prior", prior, Prior, "a ppmx_core.Prior")
    seed = check_seed(seed)
    if horizon is not None:
        horizon = check_horizon(data, horizon)
    elif data.has_horizon:
        horizon = float(np.quantile(data.outcome, 0.75))
    chains = check_whole("chains", chains, 1, _MOST_CHAINS)
    lengths = {"warmup": warmup, "draws": draws, "max_sweeps": max_sweeps, "min_size": min_size}
    sampling = Sampling(prior, lengths, threads, progress, effect_prior, pseudo)
    regression = sampling.regression(model, data)
    if pseudo:
        for message in pseudo_patient_warnings(data, regression.sampled):
            warn(message)
    warmup, usual_draws, sweep_limit = _chain_lengths(regression, chains, warmup, draws, max_sweeps)
    # Convergence is judged in the subgroups and pairs that are large enough, and in all patients.
    groups = np.vstack([*data.subgroups.values(), data.groups()])
    watched = groups.sum(axis=1) >= check_whole("min_size", min_size, 1)
    watched[-1] = True

    sweeps = warmup + usual_draws
    thin = 1
    with progress_bar("Sampling", sweeps, "sweeps", progress) as bar:
        chain_draws = regression.sample(
            prior,
            chains=chains,
            warmup=warmup,
            draws=usual_draws,
            seed=seed,
            threads=threads,
            progress=_progress_callback(bar, chains),
        )
        benefit_draws = regression.benefits(chain_draws, horizon, groups)
        while True:
            benefits = Benefits(benefit_draws, check_threads(threads))
            rhats = benefits.mixing.rhat[watched]
            sizes = benefits.mixing.ess[watched]
            converged = bool(diagnostics.has_converged(rhats, sizes).all())
            keep, more, thin = _next_extension(chain_draws.n_clusters.shape[1], usual_draws, thin)
            if converged or sweeps + more * thin > sweep_limit:
                break
            sweeps += more * thin
            bar.total = sweeps
            bar.set_postfix_str(f"ESS {sizes.min():.0f}", refresh=False)
            chain_draws = chain_draws.select(keep).extend(
                more, thin=thin, progress=_progress_callback(bar, chains)
            )
            added = regression.benefits(chain_draws.select(slice(-more, None)), horizon, groups)
            benefit_draws = np.concatenate([benefit_draws[:, keep], added], axis=1)
    if not converged:
        fix = "Raise max_sweeps (--max-sweeps)" if draws is None else "Raise or leave out draws"
        warn(
            f"The chains have not converged after {sweeps:,} sweeps each: "
            f"{diagnostics.shortfall(rhats, sizes)}. {fix} before relying on the result.",
            ConvergenceWarning,
        )
    if data.subgroups:
        benefits = Benefits(benefit_draws[..., len(data.subgroups) :])
    fitted = Fit(regression, chain_draws, horizon, benefits)
    return as_posterior(trial, fitted, sampling, SamplerRun(model, seed, converged, sweeps))


def _check_pseudo(trial: Trial, given: object) -> Dataset:
    """Return the pseudo-patients' data, if their endpoint and arms agree with the trial's."""
    pseudo = expect("pseudo_patients", given, Trial, "what read_trial returns")
    trial_kind = _describe_kind(data_of(trial))
    pseudo_kind = _describe_kind(data_of(pseudo))
    if trial_kind != pseudo_kind:
        raise InputError(
            f"The trial has {trial_kind}, and the pseudo-patients {pseudo_kind}. Read both alike."
        )
    for control, treated in ((trial.arms[0], pseudo.arms[1]), (pseudo.arms[0], trial.arms[1])):
        if as_key(control) == as_key(treated):
            raise InputError(
                f"The arm {control!r} is the therapy in one of the trial and the pseudo-patients, "
                "and control in the other. Correct treated. If that is meant, rename the arm."
            )
    return data_of(pseudo)


def _describe_kind(data: Dataset) -> str:
    outcome, better = data.endpoint.words.outcome, data.endpoint.better
    return f"a {outcome} of which {better} is better, with {data.comparison.words.arms}"


def _chain_lengths(
    regression: Regression,
    chains: int,
    warmup: int | None,
    draws: int | None,
    max_sweeps: int | None,
) -> tuple[int, int, int]:
    """Return the warm-up, the number of draws to store, and the length no extension may pass."""
    if warmup is not None:
        warmup = check_whole("warmup", warmup, 0, _MOST_SWEEPS)
    if draws is not None:
        if max_sweeps is not None:
            raise InputError("Give either draws, for chains of a fixed length, or max_sweeps.")
        draws = check_whole("draws", draws, 1, _MOST_SWEEPS // chains)
        return _WARMUP if warmup is None else warmup, draws, 0  # A limit of 0 allows no extension.
    patients = len(regression.sampled)
    if max_sweeps is None:
        updates = _PATIENT_UPDATES
        if regression.partitions_covariates:
            updates //= _COVARIATE_COST
        sweep_limit = min(max(updates // patients, 1000), 125_000) + (warmup or 0)
    else:
        sweep_limit = check_whole("max_sweeps", max_sweeps, 16 + (warmup or 0))
    if warmup is None:
        warmup = min(_WARMUP, sweep_limit // 3)
    draws = min(max(_STORED_LABELS // patients, 250), 1000, sweep_limit - warmup)
    return warmup, draws, sweep_limit


def _next_extension(stored: int, usual: int, thin: int) -> tuple[slice, int, int]:
    """Return which stored draws to keep, how many to add, and the thinning of the new ones.

    The store grows by half. The next time, its first tenth joins the warm-up, every other draw of
    the rest is kept, and new ones bring it back to its usual size.
    """
    if stored == usual:
        return slice(None), usual // 2, thin
    kept = 9 * stored // 20
    return slice(stored - 2 * kept + 1, None, 2), usual - kept, 2 * thin


def _progress_callback(bar: tqdm[NoReturn], chains: int) -> Callable[[int], object]:
    """Return a callback that takes all chains' total sweeps, and advances the bar by their mean."""
    start = bar.n
    return lambda swept: bar.update(start + swept // chains - bar.n)
