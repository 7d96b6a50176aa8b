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

from basketppmx._model.posterior import Benefits, FitSettings, Posterior
from basketppmx._model.regression import MODELS
from basketppmx._output.durable import as_path, check_target, write_whole
from basketppmx._output.strict_json import plain
from basketppmx._trial.baseline import Baseline, Encoded
from basketppmx._trial.covariates import Categorical, Continuous, Count
from basketppmx._trial.mutations import ExclusiveMutations, MutationFlag
from basketppmx._trial.trial import Trial
from ppmx_core import InputError, Prior

FORMAT = 1

_ABOUT, _INDEX = "posterior.json", "index.parquet"
_FORMS = {
    "labels": Categorical,
    "continuous": Continuous,
    "count": Count,
    "flag": MutationFlag,
    "exclusive flags": ExclusiveMutations,
}
_SETTINGS = {"model": str, "seed": int, "horizon": float, "converged": bool, "sweeps": int}


def write_posterior(posterior: Posterior, target: str | os.PathLike[str]) -> None:
    path, trial = check_posterior_target(target), posterior.trial
    baseline = trial._baseline
    about = {"format": FORMAT, "version": version("basketppmx")}
    about |= {name: getattr(posterior, name) for name in _SETTINGS}
    about |= {
        "prior": posterior._settings.prior,
        "lengths": posterior._settings.lengths,
        "arms": trial.arms,
        "warnings": trial._warnings,
        "index_names": list(trial._labels.names),
        "notes": trial.notes,
        "columns": trial._columns,
        "mutations": list(map(_stored, baseline.mutations)),
        "tumor": baseline.tumor and _stored(baseline.tumor),
        "covariates": list(map(_stored, baseline.covariates)),
    }
    arrays = {"time": trial.time, "event": trial.event, "treated": trial.treated}
    arrays |= trial._patients._asdict() | {"benefits": posterior._benefits.draws}
    arrays |= {f"draws/{name}": one for name, one in posterior.draws.to_arrays().items()}
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(_ABOUT, json.dumps(plain(about), indent=1, default=str))
        archive.writestr(_INDEX, _index_bytes(trial._labels))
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


def read_posterior(path: str | os.PathLike[str]) -> Posterior:
    """Open what `Posterior.save` wrote. It predicts and decides exactly as the original did."""
    path = as_path("The posterior's file", path)
    try:
        with zipfile.ZipFile(path) as archive:
            about = json.loads(archive.read(_ABOUT))
            if about["format"] == FORMAT:
                return _posterior(about, archive)
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except (
        *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, MemoryError),
        *(ValueError, LookupError, TypeError, AttributeError),
    ) as error:
        raise InputError(
            f"{path} is damaged, or is no posterior ({error}). Restore it, or fit again."
        ) from None
    raise InputError(
        f"{path} has format {about['format']!r}, and this release reads {FORMAT}. Upgrade it."
    )


def _posterior(about: dict[str, Any], archive: zipfile.ZipFile) -> Posterior:
    arrays = {
        name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name)), allow_pickle=False)
        for name in archive.namelist()
        if name.endswith(".npy")
    }
    levels = pd.read_parquet(io.BytesIO(archive.read(_INDEX)), use_threads=False)
    index = levels.set_index(list(levels)).index
    index.names = about["index_names"][: index.nlevels]
    baseline = Baseline(
        tuple(map(_restored, about["mutations"])),
        about["tumor"] and _restored(about["tumor"]),
        tuple(map(_restored, about["covariates"])),
    )
    trial = Trial(
        arrays["time"],
        arrays["event"],
        arrays["treated"],
        tuple(about["arms"]),
        tuple(about["notes"]),
        _index=index,
        _baseline=baseline,
        _patients=Encoded._make(arrays[name] for name in Encoded._fields),
        _columns=tuple(about["columns"]),
        _warnings=tuple(about["warnings"]),
    )
    prior, settings = Prior(**about["prior"]), {k: kind(about[k]) for k, kind in _SETTINGS.items()}
    # One sweep sets up the model and checks the patients. The stored draws then take its place.
    draws = MODELS[about["model"]](trial).sample(prior, chains=1, warmup=0, draws=1)
    draws = draws.with_arrays({key.removeprefix("draws/"): one for key, one in arrays.items()})
    if (len(index), *arrays["benefits"].shape) != (
        *(len(trial), *draws.n_clusters.shape, len(trial._pairs) + 1),
    ):
        raise ValueError("its parts differ in size")
    return Posterior(
        trial,
        draws=draws,
        _benefits=Benefits(arrays["benefits"]),
        _settings=FitSettings(prior, None, None, about["lengths"]),
        **settings,
    )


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
