"""A posterior in a file: a zip of posterior.json and numpy arrays. Nothing is pickled."""

from __future__ import annotations

import io
import json
import os
import zipfile
import zlib
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from basketppmx._analysis.models.effect_prior import EffectPrior
from basketppmx._analysis.posterior.fitted import Benefits, Fit, SamplerRun, Sampling
from basketppmx._data.baseline import Baseline, Encoded
from basketppmx._data.covariates import Categorical, Continuous, Count, SubgroupSplit
from basketppmx._data.dataset import Dataset
from basketppmx._data.mutations import ExclusiveMutations, MutationFlag, RankedMutations
from basketppmx._data.tables.dialect import Dialect
from basketppmx._data.tables.table import LeftOut
from basketppmx._data.trial import Provenance, Trial, as_trial, provenance_of
from basketppmx._output.durable import as_path, check_target, unreadable, write_whole
from basketppmx._output.strict_json import plain
from basketppmx._stats.comparison import comparison_with
from basketppmx._stats.endpoints.endpoint import Endpoint
from basketppmx._stats.endpoints.naming import EndpointLabel
from basketppmx._stats.endpoints.registry import endpoint_of
from ppmx_core import InputError, Prior

# The second may have a prior of effects, subgroups and pseudo-patients, the third any endpoint
# and a reference, and the fourth a priority list and looks for efficacy. `naming` and `left_out`
# only serve the report, so a file may lack them and a reader may pass them over.
FORMATS = (1, 2, 3, 4)

_ABOUT, _INDEX = "posterior.json", "index.parquet"
_OUTCOMES = ("outcome", "event", "treated")
_OPTIONAL = ("probability", "entry", "reference")  # Arrays that a trial may lack.
_PSEUDO = "pseudo/"  # Begins the names of the pseudo-patients' arrays.
_FORMS = {
    "labels": Categorical,
    "continuous": Continuous,
    "count": Count,
    "flag": MutationFlag,
    "exclusive flags": ExclusiveMutations,
    "ranked flags": RankedMutations,
    "subgroups": SubgroupSplit,
}


def write_posterior_file(
    target: str | os.PathLike[str], trial: Trial, fit: Fit, sampling: Sampling, run: SamplerRun
) -> None:
    """Write what a `Posterior` is made of, in the newest format."""
    path = check_posterior_target(target)
    provenance, pseudo = provenance_of(trial), sampling.pseudo
    about = {
        "format": FORMATS[-1],
        "version": version("basketppmx"),
        "model": run.model,
        "seed": run.seed,
        "horizon": fit.horizon,
        "converged": run.converged,
        "sweeps": run.sweeps,
        "prior": sampling.prior,
        "effect_prior": sampling.effect_prior,
        "lengths": sampling.lengths,
        "endpoint": fit.data.endpoint.name,
        "better": fit.data.endpoint.better,
        "arms": trial.arms,
        "warnings": provenance.warnings,
        "index_names": list(provenance.rows.names),
        "notes": trial.notes,
        "columns": provenance.columns,
        "dialect": provenance.dialect,
        "monitoring": provenance.monitoring,
        "naming": provenance.naming,
        "left_out": provenance.left_out,
        **_stored_baseline(fit.data.baseline),
        "pseudo": pseudo and _stored_baseline(pseudo.baseline),
    }
    arrays = _arrays_of(fit.data) | {"benefits": fit.benefits.draws}
    arrays |= _arrays_of(pseudo, _PSEUDO) if pseudo else {}
    arrays |= {f"draws/{name}": one for name, one in fit.draws.to_arrays().items()}
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(_ABOUT, json.dumps(plain(about), indent=1, default=str))
        archive.writestr(_INDEX, _index_bytes(provenance.rows))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    write_whole(path, buffer.getvalue())


def check_posterior_target(target: object) -> Path:
    def is_posterior(path: Path) -> bool:
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            return _ABOUT in archive.namelist()
        return False

    return check_target("posterior", target, is_posterior)


def read_posterior_file(path: str | os.PathLike[str]) -> tuple[Trial, Fit, Sampling, SamplerRun]:
    """Read what a `Posterior` is made of, from a file of any format so far."""
    path = as_path("The posterior's file", path)
    try:
        with zipfile.ZipFile(path) as archive:
            about = json.loads(archive.read(_ABOUT))
            if about["format"] in FORMATS:
                return _contents(about, archive)
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise unreadable(path, error) from None
    except (
        *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, MemoryError),
        *(ValueError, LookupError, TypeError, AttributeError),
    ) as error:
        raise InputError(
            f"{path} is damaged, or is no posterior ({error}). Restore it, or fit again."
        ) from None
    raise InputError(
        f"{path} has format {about['format']!r}, and this release reads up to {FORMATS[-1]}. "
        "Upgrade it."
    )


def _contents(
    about: dict[str, Any], archive: zipfile.ZipFile
) -> tuple[Trial, Fit, Sampling, SamplerRun]:
    arrays = {
        name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name)), allow_pickle=False)
        for name in archive.namelist()
        if name.endswith(".npy")
    }
    levels = pd.read_parquet(io.BytesIO(archive.read(_INDEX)), use_threads=False)
    index = levels.set_index(list(levels)).index
    index.names = about["index_names"][: index.nlevels]
    if about["format"] < 3:
        arrays |= {
            name[:-4] + "outcome": one for name, one in arrays.items() if name[-4:] == "time"
        }
    endpoint = endpoint_of(about.get("endpoint", "survival"), about.get("better"))
    data = _dataset(about, arrays, endpoint)
    pseudo = _dataset(about["pseudo"], arrays, endpoint, _PSEUDO) if about.get("pseudo") else None
    dialect = Dialect(**about.get("dialect", {}))
    left_out = about.get("left_out")
    provenance = Provenance(
        index,
        tuple(about["columns"]),
        tuple(about["warnings"]),
        dialect,
        about.get("monitoring"),
        EndpointLabel(*map(str, about.get("naming", ()))),
        None
        if left_out is None
        else tuple(LeftOut(str(a), int(b), str(c)) for a, b, c in left_out),
    )
    priors = Prior(**about["prior"]), EffectPrior(**about.get("effect_prior", {}))
    sampling = Sampling(priors[0], about["lengths"], effect_prior=priors[1], pseudo=pseudo)
    # One sweep sets up the model and checks the patients. The stored draws then take its place.
    regression = sampling.regression(about["model"], data)
    draws = regression.sample(sampling.prior, chains=1, warmup=0, draws=1)
    draws = draws.with_arrays({key.removeprefix("draws/"): one for key, one in arrays.items()})
    shape = (*draws.n_clusters.shape, len(data.pairs) + 1)
    sizes = {len(index), *(len(arrays[name]) for name in _OPTIONAL if name in arrays)}
    if sizes != {len(data)} or arrays["benefits"].shape != shape:
        raise ValueError("its parts differ in size")
    horizon = float(about["horizon"]) if data.has_horizon else None
    fit = Fit(regression, draws, horizon, Benefits(arrays["benefits"]))
    trial = as_trial(data, tuple(about["arms"]), tuple(about["notes"]), provenance)
    run = SamplerRun(
        about["model"], int(about["seed"]), bool(about["converged"]), int(about["sweeps"])
    )
    return trial, fit, sampling, run


def _arrays_of(data: Dataset, prefix: str = "") -> dict[str, Any]:
    arrays = {name: getattr(data, name) for name in _OUTCOMES}
    optional = data.probability, data.entry, data.comparison.reference
    arrays |= zip(_OPTIONAL, optional, strict=True)
    arrays |= data.patients._asdict()
    return {prefix + name: one for name, one in arrays.items() if one is not None}


def _stored_baseline(baseline: Baseline) -> dict[str, Any]:
    return {
        "mutations": list(map(_stored, baseline.mutations)),
        "tumor": baseline.tumor and _stored(baseline.tumor),
        "covariates": list(map(_stored, baseline.covariates)),
        "subgroups": list(map(_stored, baseline.subgroups)),
    }


def _dataset(
    about: dict[str, Any], arrays: dict[str, Any], endpoint: Endpoint, prefix: str = ""
) -> Dataset:
    baseline = Baseline(
        tuple(map(_restored, about["mutations"])),
        about["tumor"] and _restored(about["tumor"]),
        tuple(map(_restored, about["covariates"])),
        tuple(map(_restored, about.get("subgroups", ()))),
    )
    patients = Encoded._make(arrays[prefix + name] for name in Encoded._fields)
    given = {name: arrays[prefix + name] for name in _OUTCOMES}
    given |= {name: arrays.get(prefix + name) for name in _OPTIONAL}
    given["comparison"] = comparison_with(given.pop("reference"))
    return Dataset(baseline=baseline, patients=patients, endpoint=endpoint, **given)


def _stored(column: object) -> dict[str, Any]:
    form = next(name for name, kind in _FORMS.items() if type(column) is kind)
    return {"form": form, **plain(column)}


def _restored(stored: dict[str, Any]) -> Any:
    fields = {key: tuple(one) if isinstance(one, list) else one for key, one in stored.items()}
    return _FORMS[str(fields.pop("form"))](**fields)


def _index_bytes(index: pd.Index) -> bytes:
    """A column for each level. One of mixed types, which Parquet cannot hold, is kept as text."""
    try:
        index = index.set_names([None] * index.nlevels)  # A name could be taken for a position.
        levels = {str(k): index.get_level_values(k) for k in range(index.nlevels)}
        return pd.DataFrame(levels).to_parquet()
    except (TypeError, ValueError, NotImplementedError, OverflowError):
        return _index_bytes(pd.Index(list(map(str, index))))
