"""Keep a study in a folder, which any number of jobs may write at once.

Jobs take no locks, which cluster file systems do not all honor. A file of trials is whole or
absent, and never changes. Jobs could disagree on the manifest, and on scenarios or replicates that
are added later. There the first job to create a file decides, and the others read that file.
"""

from __future__ import annotations

import json
import operator
import os
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from basketppmx._checks import warn
from basketppmx._labels import listing
from basketppmx._output.durable import PARTIAL_PATTERN, as_path, atomic_file
from basketppmx._simulation.studies import batch_files
from basketppmx._simulation.studies.manifest import FORMATS, Cell, Manifest, ScenarioEntry
from basketppmx._simulation.studies.results import StudyTrials
from basketppmx._simulation.studies.study import Study, as_study
from basketppmx._simulation.trials.records import Records
from ppmx_core import InputError

Content = TypeVar("Content")

_EVERY_NUMBER = range(2**62)
_ABANDONED_AFTER = 24 * 3600  # In seconds. A younger partial file may be another job's.


def read_study(folder: str | os.PathLike[str]) -> Study:
    """Open the study that `simulate` stored in a folder, whether or not it was finished.

    The result has the trials that are stored now, and does not read the folder again.
    """
    return Store(folder).read()


class Store:
    """A store reads and writes one study's folder."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._folder = as_path("The study's folder", folder)
        self._manifest = self._folder / "manifest.json"
        self._added = self._folder / "added"
        self._trials = self._folder / "trials"
        self._failures = self._folder / "failures"

    def exists(self) -> bool:
        """Return whether the folder holds a study."""
        return os.path.exists(self._manifest)

    def open_for(self, wanted: Manifest, any_seed: bool) -> Manifest:
        """Start a study here, or check that the one here is the same and add to it.

        Return the manifest that then holds. With `any_seed`, a stored study's seed is accepted.
        """
        # The manifest is checked last, since another job may start the study between the checks.
        if os.path.isdir(self._folder) and any(self._folder.glob("[!.]*")) and not self.exists():
            raise InputError(f"{self._folder} has other files and no study. Give a new folder.")
        if not self.exists():
            self._write_manifest(self._manifest, wanted, replace=False)
        stored = self.read_manifest()
        if any_seed:
            wanted = replace(wanted, seed=stored.seed)
        self._check_same(stored, wanted)
        if stored.version != wanted.version:
            warn(
                f"The study in {self._folder} was started by version {stored.version}, and "
                f"this is {wanted.version}. Its trials may differ from those of a fresh run."
            )
        for name, entry in wanted.scenarios.items():
            if name not in stored.scenarios:
                stored = self._add(stored, name, entry, wanted)
        # The rest only informs readers, so a folder that cannot be written may go without.
        with suppress(InputError):
            for name, entry in wanted.scenarios.items():
                if entry.replicates > stored.scenarios[name].replicates:
                    more = stored.scenarios[name]._replace(replicates=entry.replicates)
                    stored = self._add(stored, name, more, wanted, f"-{entry.replicates}")
            # Two jobs may do this at once. What the loser added is still in its own file.
            if stored.to_json() != self._read_manifest(self._manifest).to_json():
                self._write_manifest(self._manifest, stored, replace=True)
        self._remove_abandoned()
        return stored

    def read_manifest(self) -> Manifest:
        """Return the manifest, with any scenarios and replicates that were added later."""
        manifest = self._read_manifest(self._manifest)
        for name in self._names(self._added, ".json"):
            added = self._read_manifest(self._added / name)
            if added.identity == manifest.identity:
                manifest = manifest.joined(added)
        return manifest

    def write(
        self,
        manifest: Manifest,
        cell: Cell,
        records: Records,
        errors: dict[int, str],
        data: bytes | None = None,
    ) -> None:
        """Store a cell's new records and errors.

        `data` is the file of these records, if a worker has made it.
        """
        if len(records):
            stamp = batch_files.stamp_of(manifest, cell)
            data = data or batch_files.encode_trials(stamp, cell, records)
            name = batch_files.name_of(cell, records["replicate"].tolist(), data)
            self._write(self._trials / f"{name}.parquet", data)
        if errors:
            data = batch_files.encode_failures(manifest, cell, errors)
            self._write(self._failures / f"{batch_files.name_of(cell, errors, data)}.json", data)

    def read(self, numbers: range = _EVERY_NUMBER) -> Study:
        """Return the stored study, with those of its replicates that have these numbers."""
        manifest = self.read_manifest()
        trials = StudyTrials.empty(manifest)
        self.fill(trials, manifest, numbers)
        return as_study(manifest, trials)

    def fill(
        self, trials: StudyTrials, manifest: Manifest, numbers: range, *, mending: bool = False
    ) -> None:
        """Put the stored replicates with these numbers into empty cells.

        A file that cannot be trusted is named and left out. If `mending`, its trials are about to
        be run again, so it is also renamed out of every reader's way.
        """

        def contents(
            folder: Path, suffix: str, decode: Callable[[Manifest, Cell, bytes], Content]
        ) -> Iterator[tuple[Cell, Content]]:
            names = defaultdict(list)
            for name in self._names(folder, suffix):
                if batch_files.may_hold(name, numbers):
                    names[name[: batch_files.PREFIX_LENGTH]].append(name)
            for cell in trials.cells:
                for path in map(folder.joinpath, names[batch_files.prefix_of(cell)]):
                    try:
                        yield cell, decode(manifest, cell, path.read_bytes())
                    except batch_files.DamagedFileError as error:
                        _set_aside(path, error, mending)
                    except FileNotFoundError:  # Another job has just set it aside.
                        continue
                    except OSError as error:
                        raise _unreadable(path, error) from None

        for cell, records in contents(self._trials, ".parquet", batch_files.decode_trials):
            replicates = records["replicate"]
            trials.cells[cell].ledger.add(
                records[(numbers.start <= replicates) & (replicates < numbers.stop)]
            )
        for cell, errors in contents(self._failures, ".json", batch_files.decode_failures):
            trials.cells[cell].errors.update(
                {number: errors[number] for number in errors if number in numbers}
            )

    def _add(
        self, stored: Manifest, name: str, entry: ScenarioEntry, wanted: Manifest, suffix: str = ""
    ) -> Manifest:
        """Add a scenario in a file of its own, and return the manifest with what that file holds.

        Another job may have written the file first.
        """
        path = self._added / f"{batch_files.prefix_of(Cell('', name))}{suffix}.json"
        self._write_manifest(path, replace(stored, scenarios={name: entry}), replace=False)
        written = self._read_manifest(path)
        if written.identity != stored.identity:
            raise InputError(f"{path} belongs to another study. Remove it.")
        self._check_same(written, wanted)
        return stored.joined(written)

    def _check_same(self, stored: Manifest, wanted: Manifest) -> None:
        if differences := stored.differences(wanted):
            raise InputError(
                f"{self._folder} holds another study: {listing(differences)}. "
                "Give a new folder, or the settings that this one was run with."
            )

    def _read_manifest(self, path: Path) -> Manifest:
        """Return the manifest in one file, and refuse one that is missing, damaged or too new."""
        try:
            stored = json.loads(path.read_bytes())
            if operator.index(stored["format"]) in FORMATS:
                return Manifest.from_json(stored)
        except OSError as error:
            raise InputError(
                f"There is no study in {self._folder}: cannot read {path.name} "
                f"({error.strerror}). Give the folder that simulate wrote with out (--out)."
            ) from None
        except (
            ValueError,
            LookupError,
            TypeError,
            AttributeError,
            OverflowError,
            RecursionError,
        ) as error:
            raise InputError(
                f"{path} is damaged ({type(error).__name__}: {error}). "
                "Restore it from a copy, or simulate again into a new folder."
            ) from None
        raise InputError(
            f"The study in {self._folder} has format {stored['format']!r}, and this release reads "
            f"up to {FORMATS[-1]}. Upgrade basketppmx."
        )

    def _write_manifest(self, path: Path, manifest: Manifest, *, replace: bool) -> None:
        text = json.dumps(manifest.to_json(), indent=1, allow_nan=False) + "\n"
        self._write(path, text.encode(), replace=replace)

    def _write(self, path: Path, data: bytes, *, replace: bool = True) -> None:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with suppress(FileExistsError), atomic_file(path, replace=replace) as file:
                file.write(data)
        except OSError as error:
            raise InputError(
                f"Cannot write {path}: {error.strerror or error}. Trials that were stored are "
                "kept. Mend that and run again, or give another folder."
            ) from None

    def _remove_abandoned(self) -> None:
        """Remove what killed jobs left half written."""
        for path in (*self._folder.glob(PARTIAL_PATTERN), *self._trials.glob(PARTIAL_PATTERN)):
            with suppress(OSError):
                if path.stat().st_mtime < time.time() - _ABANDONED_AFTER:
                    path.unlink()

    @staticmethod
    def _names(folder: Path, suffix: str) -> list[str]:
        try:
            names = os.listdir(folder)
        except FileNotFoundError:
            return []
        except OSError as error:
            raise _unreadable(folder, error) from None
        return sorted(name for name in names if name.endswith(suffix) and name[0] not in "._")


def _set_aside(path: Path, reason: Exception, mending: bool) -> None:
    """Warn of a damaged file, and if `mending`, rename it so that no reader finds it."""
    aside = path.with_name(f"_{path.name}.damaged")
    fate = f"It is set aside as {aside.name}" if mending else "Simulate again to redo it"
    warn(f"{path} is not counted, because {reason}. {fate}.")
    if mending:
        with suppress(OSError):
            path.replace(aside)


def _unreadable(path: Path, error: OSError) -> InputError:
    return InputError(f"Cannot read {path}: {error.strerror or error}. Mend that, or remove it.")
