"""A posterior is stored as a zip of posterior.json and numpy arrays. Nothing is pickled."""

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
from basketppmx._output.durable import as_path, check_target, read_error, write_atomically
from basketppmx._output.strict_json import to_json_value
from basketppmx._stats.comparison import comparison_with
from basketppmx._stats.endpoints.endpoint import Endpoint
from basketppmx._stats.endpoints.naming import EndpointLabel
from basketppmx._stats.endpoints.registry import endpoint_of
from ppmx_core import InputError, Prior

# Format 2 may have a prior of effects, subgroups and pseudo-patients, format 3 any endpoint
# and a reference, and format 4 a priority list and looks for efficacy. `naming` and `left_out`
# only serve the report, so a file may lack them and a reader may pass them over.
FORMATS = (1, 2, 3, 4)

_METADATA = "posterior.json"
_INDEX = "index.parquet"
_OUTCOMES = ("outcome", "event", "treated")
_OPTIONAL = ("probability", "entry", "reference")  # Arrays that a trial may lack.
_PSEUDO = "pseudo/"  # This begins the names of the pseudo-patients' arrays.
# The file names each column's class by one of these keys.
_FORMS = {
    "labels": Categorical,
    "continuous": Continuous,
    "count": Count,
    "flag": MutationFlag,
    "exclusive flags": ExclusiveMutations,
    "ranked flags": RankedMutations,
    "subgroups": SubgroupSplit,
}
_FORM_OF_CLASS = {column_class: form for form, column_class in _FORMS.items()}

# Reading a damaged archive raises one of the first, and damaged contents one of the second.
_ARCHIVE_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, MemoryError)
_CONTENT_ERRORS = (ValueError, LookupError, TypeError, AttributeError)
_DAMAGE = _ARCHIVE_ERRORS + _CONTENT_ERRORS


def write_posterior_file(
    target: str | os.PathLike[str], trial: Trial, fit: Fit, sampling: Sampling, run: SamplerRun
) -> None:
    """Write what a `Posterior` is made of, in the newest format."""
    path = check_posterior_target(target)
    provenance = provenance_of(trial)
    pseudo = sampling.pseudo
    metadata = {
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
        "pseudo": _stored_baseline(pseudo.baseline) if pseudo else None,
    }
    arrays = _arrays_of(fit.data)
    arrays["benefits"] = fit.benefits.draws
    if pseudo:
        arrays.update(_arrays_of(pseudo, _PSEUDO))
    for name, array in fit.draws.to_arrays().items():
        arrays[f"draws/{name}"] = array
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(_METADATA, json.dumps(to_json_value(metadata), indent=1, default=str))
        archive.writestr(_INDEX, _index_bytes(provenance.rows))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    write_atomically(path, buffer.getvalue())


def check_posterior_target(target: object) -> Path:
    """Return the path to save a posterior to, and refuse to overwrite a file of another kind."""

    def is_posterior(path: Path) -> bool:
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            return _METADATA in archive.namelist()
        return False

    return check_target("posterior", target, is_posterior)


def read_posterior_file(path: str | os.PathLike[str]) -> tuple[Trial, Fit, Sampling, SamplerRun]:
    """Read what a `Posterior` is made of, from a file of any format so far."""
    path = as_path("The posterior's file", path)
    try:
        with zipfile.ZipFile(path) as archive:
            metadata = json.loads(archive.read(_METADATA))
            if metadata["format"] in FORMATS:
                return _contents(metadata, archive)
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise read_error(path, error) from None
    except _DAMAGE as error:
        raise InputError(
            f"{path} is damaged, or is no posterior ({error}). Restore it, or fit again."
        ) from None
    raise InputError(
        f"{path} has format {metadata['format']!r}, and this release reads up to {FORMATS[-1]}. "
        "Upgrade it."
    )


def _contents(
    metadata: dict[str, Any], archive: zipfile.ZipFile
) -> tuple[Trial, Fit, Sampling, SamplerRun]:
    """Rebuild the parts of a posterior from an open file, and check that they fit together."""
    arrays = {
        name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name)), allow_pickle=False)
        for name in archive.namelist()
        if name.endswith(".npy")
    }
    levels = pd.read_parquet(io.BytesIO(archive.read(_INDEX)), use_threads=False)
    index = levels.set_index(list(levels)).index
    index.names = metadata["index_names"][: index.nlevels]
    if metadata["format"] < 3:  # Every outcome was then a time, and was stored under that name.
        for name in list(arrays):
            if name.endswith("time"):
                arrays[name.removesuffix("time") + "outcome"] = arrays[name]

    endpoint = endpoint_of(metadata.get("endpoint", "survival"), metadata.get("better"))
    data = _dataset(metadata, arrays, endpoint)
    pseudo = None
    if metadata.get("pseudo"):
        pseudo = _dataset(metadata["pseudo"], arrays, endpoint, _PSEUDO)
        if pseudo.comparison.name != data.comparison.name:
            raise ValueError("only some of its patients have a reference")
    provenance = _provenance(metadata, index)
    prior = Prior(**metadata["prior"])
    effect_prior = EffectPrior(**metadata.get("effect_prior", {}))
    sampling = Sampling(prior, metadata["lengths"], effect_prior=effect_prior, pseudo=pseudo)

    # One sweep sets up the model and checks the patients. The stored draws then take its place.
    regression = sampling.regression(metadata["model"], data)
    draws = regression.sample(sampling.prior, chains=1, warmup=0, draws=1)
    draws = draws.with_arrays({key.removeprefix("draws/"): array for key, array in arrays.items()})
    shape = (*draws.n_clusters.shape, len(data.pairs) + 1)
    sizes = {len(index), *(len(arrays[name]) for name in _OPTIONAL if name in arrays)}
    if sizes != {len(data)} or arrays["benefits"].shape != shape:
        raise ValueError("its parts differ in size")

    horizon = float(metadata["horizon"]) if data.has_horizon else None
    fit = Fit(regression, draws, horizon, Benefits(arrays["benefits"]))
    trial = as_trial(data, tuple(metadata["arms"]), tuple(metadata["notes"]), provenance)
    run = SamplerRun(
        model=metadata["model"],
        seed=int(metadata["seed"]),
        converged=bool(metadata["converged"]),
        sweeps=int(metadata["sweeps"]),
    )
    return trial, fit, sampling, run


def _provenance(metadata: dict[str, Any], index: pd.Index) -> Provenance:
    """Restore the record of how the trial was read."""
    dialect = Dialect(**metadata.get("dialect", {}))
    columns = tuple(metadata["columns"])
    warnings = tuple(metadata["warnings"])
    naming = EndpointLabel(*map(str, metadata.get("naming", ())))
    left_out = metadata.get("left_out")
    if left_out is not None:
        left_out = tuple(
            LeftOut(str(reason), int(rows), str(place)) for reason, rows, place in left_out
        )
    return Provenance(
        index, columns, warnings, dialect, metadata.get("monitoring"), naming, left_out
    )


def _arrays_of(data: Dataset, prefix: str = "") -> dict[str, Any]:
    """Return the arrays that a dataset has, by their names in the file."""
    arrays = {name: getattr(data, name) for name in _OUTCOMES}
    optional = data.probability, data.entry, data.comparison.reference
    arrays.update(zip(_OPTIONAL, optional, strict=True))
    arrays.update(data.patients._asdict())
    return {prefix + name: array for name, array in arrays.items() if array is not None}


def _stored_baseline(baseline: Baseline) -> dict[str, Any]:
    return {
        "mutations": list(map(_stored_column, baseline.mutations)),
        "tumor": _stored_column(baseline.tumor) if baseline.tumor else None,
        "covariates": list(map(_stored_column, baseline.covariates)),
        "subgroups": list(map(_stored_column, baseline.subgroups)),
    }


def _dataset(
    metadata: dict[str, Any], arrays: dict[str, Any], endpoint: Endpoint, prefix: str = ""
) -> Dataset:
    """Restore a dataset from what `_stored_baseline` and `_arrays_of` gave."""
    baseline = Baseline(
        mutations=tuple(map(_restored_column, metadata["mutations"])),
        tumor=_restored_column(metadata["tumor"]) if metadata["tumor"] else None,
        covariates=tuple(map(_restored_column, metadata["covariates"])),
        subgroups=tuple(map(_restored_column, metadata.get("subgroups", ()))),
    )
    patients = Encoded._make(arrays[prefix + name] for name in Encoded._fields)
    outcome, event, treated = (arrays[prefix + name] for name in _OUTCOMES)
    probability, entry, reference = (arrays.get(prefix + name) for name in _OPTIONAL)
    return Dataset(
        outcome=outcome,
        event=event,
        treated=treated,
        baseline=baseline,
        patients=patients,
        probability=probability,
        entry=entry,
        endpoint=endpoint,
        comparison=comparison_with(reference),
    )


def _stored_column(column: object) -> dict[str, Any]:
    """Return a column's description as JSON values, with the name of its form."""
    return {"form": _FORM_OF_CLASS[type(column)], **to_json_value(column)}


def _restored_column(stored: dict[str, Any]) -> Any:
    """Return the column that `_stored_column` described."""
    fields = {
        name: tuple(value) if isinstance(value, list) else value for name, value in stored.items()
    }
    column_class = _FORMS[str(fields.pop("form"))]
    return column_class(**fields)


def _index_bytes(index: pd.Index) -> bytes:
    """Return the patients' index as Parquet, with a column for each level.

    An index of mixed types, which Parquet cannot hold, is kept as text.
    """
    try:
        index = index.set_names([None] * index.nlevels)  # A name could be taken for a position.
        levels = {str(level): index.get_level_values(level) for level in range(index.nlevels)}
        return pd.DataFrame(levels).to_parquet()
    except (TypeError, ValueError, NotImplementedError, OverflowError):
        return _index_bytes(pd.Index(list(map(str, index))))
