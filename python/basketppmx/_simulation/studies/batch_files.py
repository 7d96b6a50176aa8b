"""Name, encode and decode a study's files: Parquet for trials, and JSON for failures."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Collection
from typing import Any

import numpy as np

from basketppmx._simulation.studies.manifest import Cell, Manifest
from basketppmx._simulation.trials.records import Records, columns_of

PREFIX_LENGTH = 12
_NUMBERS = re.compile(r"\w+-(\d+)-(\d+)")


class DamagedFileError(Exception):
    """A file cannot be trusted. The message completes "... is not counted, because"."""


def prefix_of(cell: Cell) -> str:
    """Return the start of the names of a cell's files.

    It is a hash, because a scenario's name may hold anything.
    """
    text = "\n".join(cell) if cell.design else cell.scenario
    return hashlib.sha256(text.encode()).hexdigest()[:PREFIX_LENGTH]


def name_of(cell: Cell, numbers: Collection[int], data: bytes) -> str:
    """Return the name, without its suffix, of a file with these replicates and these bytes.

    Two files have one name only if they have the same bytes, so no job overwrites the work of
    another.
    """
    first, last = min(numbers), max(numbers)
    return f"{prefix_of(cell)}-{first:09d}-{last:09d}-{hashlib.sha256(data).hexdigest()[:12]}"


def may_hold(name: str, numbers: range) -> bool:
    """Return whether a file may hold any of these replicates, to judge by its name."""
    match = _NUMBERS.match(name)
    return not match or (int(match[1]) < numbers.stop and int(match[2]) >= numbers.start)


def encode_trials(stamp: str, cell: Cell, records: Records) -> bytes:
    """Return records as the bytes of a Parquet file, with a stamp and a checksum."""
    import pyarrow as pa
    from pyarrow import parquet

    columns = {key: pa.array([name] * len(records)) for key, name in cell.names.items()}
    for name, column in columns_of(records).items():
        values = records[name]
        columns[name] = pa.array(values.ravel())
        if column.per != "trial":
            starts = pa.array(np.arange(len(records) + 1) * values.shape[1], pa.int32())
            columns[name] = pa.ListArray.from_arrays(starts, columns[name])
    metadata = {"basketppmx": stamp, "sha256": _digest(records)}
    sink = pa.BufferOutputStream()
    parquet.write_table(
        pa.table(columns, metadata=metadata),
        sink,
        use_dictionary=False,
        write_statistics=False,
        write_page_checksum=True,
    )
    return bytes(sink.getvalue())


def decode_trials(manifest: Manifest, cell: Cell, data: bytes) -> Records:
    """Return the records in a Parquet file, or raise `DamagedFileError`."""
    import pyarrow as pa
    from pyarrow import parquet

    try:
        with parquet.ParquetFile(pa.BufferReader(data), page_checksum_verification=True) as file:
            table = file.read(use_threads=False)
        metadata = table.schema.metadata or {}
        _check_stamp(metadata.get(b"basketppmx", b"").decode(), manifest, cell)
        records = np.zeros(len(table), manifest.row_type)
        for name, column in columns_of(records).items():
            values = table[name].combine_chunks()
            if column.per != "trial":
                values = values.flatten()
            flat = values.to_numpy(zero_copy_only=False)
            records[name] = flat.astype(column.dtype, casting="no").reshape(records[name].shape)
    except (pa.ArrowException, OSError, KeyError, ValueError, TypeError, AttributeError) as error:
        raise DamagedFileError(f"it cannot be read ({' '.join(str(error).split())})") from None
    # Parquet's checksums leave out its headers. Files of version 0.1 have no other checksum.
    if metadata.get(b"sha256") not in (None, _digest(records).encode()):
        raise DamagedFileError("its values are not those that were written")
    return records


def encode_failures(manifest: Manifest, cell: Cell, errors: dict[int, str]) -> bytes:
    """Return the errors of failed replicates as the bytes of a JSON file."""
    listed = [{"replicate": number, "error": errors[number]} for number in sorted(errors)]
    content = {"basketppmx": stamp_of(manifest, cell), "failures": listed}
    return json.dumps(content, indent=1).encode()


def decode_failures(manifest: Manifest, cell: Cell, data: bytes) -> dict[int, str]:
    """Return the errors in a JSON file by replicate, or raise `DamagedFileError`."""
    try:
        stored = json.loads(data)
        _check_stamp(stored["basketppmx"], manifest, cell)
        return {int(failure["replicate"]): str(failure["error"]) for failure in stored["failures"]}
    except (KeyError, ValueError, TypeError, OverflowError, RecursionError) as error:
        raise DamagedFileError(f"it cannot be read ({error})") from None


def _digest(records: Records) -> str:
    digest = hashlib.sha256()
    for name in columns_of(records):
        digest.update(records[name].tobytes())
    return digest.hexdigest()


def stamp_of(manifest: Manifest, cell: Cell) -> str:
    """Return the text that ties a file to its study and cell.

    A file that was copied in from another study is then never counted.
    """
    stamp: dict[str, Any] = {"format": manifest.format, "study": manifest.identity}
    return json.dumps(stamp | cell.names)


def _check_stamp(stamp: str, manifest: Manifest, cell: Cell) -> None:
    if stamp != stamp_of(manifest, cell):
        raise DamagedFileError("it belongs to another study")
