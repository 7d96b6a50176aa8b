"""A study in a folder: manifest.json, and a Parquet file in trials/ for each batch of replicates.

A file is written under another name and renamed when it is whole, and is never changed after.
"""

from __future__ import annotations

import hashlib
import json
import os
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from basketppmx._checks import warn
from basketppmx._data.table import listing
from basketppmx._simulation.manifest import FORMAT, Manifest
from basketppmx._simulation.records import COLUMNS, Records, merge
from basketppmx._simulation.study import Study
from ppmx_core import InputError


def read_study(folder: str | os.PathLike[str]) -> Study:
    """Open the study that `simulate` stored in a folder, whether or not it was finished."""
    store = Store(folder)
    manifest = store.read_manifest()
    return manifest.study({name: store.read(manifest, name) for name in manifest.scenarios})


class Store:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise InputError(f"The study's folder is a {type(folder).__name__}. Give a path.")
        self._folder = Path(folder).expanduser()
        self._manifest = self._folder / "manifest.json"
        self._trials = self._folder / "trials"

    def exists(self) -> bool:
        return os.path.exists(self._manifest)

    def open_for(self, wanted: Manifest) -> Manifest:
        """Start a study here, or check that the one here is the same and add new scenarios."""
        if self.exists():
            stored = self.read_manifest()
            if differences := stored.differences(wanted):
                raise InputError(
                    f"{self._folder} holds another study: {listing(differences)}. "
                    "Give a new folder, or the settings that this one was run with."
                )
            if stored.version != wanted.version:
                warn(
                    f"The study in {self._folder} was started by version {stored.version}, and "
                    f"this is {wanted.version}. Its trials may differ from those of a fresh run."
                )
            if wanted.scenarios.keys() <= stored.scenarios.keys():
                return stored
            new = {k: one for k, one in wanted.scenarios.items() if k not in stored.scenarios}
            wanted = replace(stored, scenarios=stored.scenarios | new)
        elif os.path.isdir(self._folder) and any(self._folder.glob("[!.]*")):
            raise InputError(f"{self._folder} has other files and no study. Give a new folder.")
        text = json.dumps(wanted.to_json(), indent=1, allow_nan=False) + "\n"
        self._write(self._manifest, lambda file: file.write(text.encode()))
        return wanted

    def read_manifest(self) -> Manifest:
        try:
            stored = json.loads(self._manifest.read_bytes())
            if stored["format"] == FORMAT:
                return Manifest.from_json(stored)
        except OSError as error:
            raise InputError(
                f"There is no study in {self._folder}: cannot read {self._manifest.name} "
                f"({error.strerror}). Give the folder that simulate wrote with out (--out)."
            ) from None
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{self._manifest} is damaged ({type(error).__name__}: {error}). "
                "Restore it from a copy, or simulate again into a new folder."
            ) from None
        raise InputError(
            f"The study in {self._folder} has format {stored['format']!r}, and this release reads "
            f"{FORMAT}. Upgrade basketppmx."
        )

    def write(self, manifest: Manifest, scenario: str, records: Records) -> None:
        import pyarrow as pa
        from pyarrow import parquet

        numbers = records["replicate"]
        columns = {"scenario": pa.array([scenario] * len(numbers))}
        for name, values in records.items():
            columns[name] = pa.array(values.ravel())
            if values.ndim == 2:
                starts = pa.array(np.arange(len(numbers) + 1) * values.shape[1], pa.int32())
                columns[name] = pa.ListArray.from_arrays(starts, columns[name])
        table = pa.table(columns, metadata={"basketppmx": _stamp(manifest, scenario)})
        self._write(
            self._trials / f"{_prefix(scenario)}-{numbers[0]:09d}-{numbers[-1]:09d}.parquet",
            lambda file: parquet.write_table(table, file, write_page_checksum=True),
        )

    def read(self, manifest: Manifest, scenario: str, *, mending: bool = False) -> Records:
        """The trials of a scenario. A file that cannot be trusted is named and left out.

        If its trials are about to be run again, it is also renamed out of every reader's way.
        """
        parts = []
        for path in sorted(self._trials.glob(f"{_prefix(scenario)}-*.parquet")):
            try:
                parts.append(_read_file(path, manifest, scenario))
            except _Damaged as error:
                aside = path.with_name(f"_{path.name}.damaged")
                fate = (
                    f"It is set aside as {aside.name}" if mending else "Simulate again to redo it"
                )
                warn(f"{path} is not counted, because {error}. {fate}.")
                if mending:
                    with suppress(OSError):
                        path.replace(aside)
        return merge(parts, len(manifest.design._pairs))

    def _write(self, path: Path, write: Callable[[BinaryIO], object]) -> None:
        partial = path.with_name(f".{uuid.uuid4().hex}.tmp")  # Parquet readers skip dot files.
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                with partial.open("wb") as file:
                    write(file)
                    file.flush()
                    os.fsync(file.fileno())
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot write {path}: {error.strerror or error}. Trials that were stored are "
                "kept. Mend that and run again, or give another folder."
            ) from None


class _Damaged(Exception):
    pass


def _read_file(path: Path, manifest: Manifest, scenario: str) -> Records:
    import pyarrow as pa
    from pyarrow import parquet

    records: Records = {}
    try:
        with parquet.ParquetFile(path, page_checksum_verification=True) as file:
            table = file.read(use_threads=False)
        if (table.schema.metadata or {}).get(b"basketppmx") != _stamp(manifest, scenario).encode():
            raise _Damaged("it belongs to another study")
        for name, column in COLUMNS.items():
            values = table[name].combine_chunks()
            flat = (values.flatten() if column.by_pair else values).to_numpy(zero_copy_only=False)
            shape = (len(table), len(manifest.design._pairs))[: 1 + column.by_pair]
            records[name] = flat.astype(column.dtype, casting="no").reshape(shape)
    except (pa.ArrowException, OSError, KeyError, ValueError, TypeError, AttributeError) as error:
        raise _Damaged(f"it cannot be read ({' '.join(str(error).split())})") from None
    return records


def _prefix(scenario: str) -> str:
    """A scenario's name may hold anything, so files go by its hash."""
    return hashlib.sha256(scenario.encode()).hexdigest()[:12]


def _stamp(manifest: Manifest, scenario: str) -> str:
    """What ties a file to its study, so that one copied in from another is never counted."""
    return json.dumps({"format": FORMAT, "study": manifest.identity, "scenario": scenario})
