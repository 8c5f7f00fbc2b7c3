"""NumPy's .npy and .npz. Headers are read first, and nothing is ever unpickled."""

import math
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from channel.common.checks import check_size
from nftlink.files.contents import (
    MAX_VALUES,
    SHORTEN,
    Array,
    Contents,
    Format,
    OutgoingWaveform,
    ReadOptions,
    Variable,
    blaming_damage,
)

_KIND = "a NumPy file"


@contextmanager
def _open(path: Path, options: ReadOptions) -> Iterator[Contents]:
    with path.open("rb") as file:
        is_archive = file.read(2) == b"PK"
    if not is_archive:
        variables = _variables("", lambda: path.open("rb"), path.stat().st_size)
        if variables[0].column and all(v.size == v.length > 1 for v in variables):
            yield Contents(variables, is_table=True)
        else:
            yield Contents.of(variables)
        return
    with blaming_damage(_KIND):
        archive = zipfile.ZipFile(path)
    with archive:
        yield Contents.of(
            [
                variable
                for member in archive.infolist()
                if member.filename.endswith(".npy")
                for variable in _variables(
                    member.filename[:-4], partial(archive.open, member), member.file_size
                )
            ]
        )


def _variables(name: str, stream: Callable[[], IO[bytes]], size: int) -> list[Variable]:
    """Describe one stored array from its header: as itself, or as its named fields."""
    with blaming_damage(_KIND), stream() as file:
        shape, dtype = _read_header(file)
        available = size - file.tell()
    if dtype.hasobject:
        return [Variable.unusable(name, "pickled Python objects, which are not safe to load")]
    needed = math.prod(shape) * dtype.itemsize

    @cache
    def load() -> Array:
        if dtype.names:  # one field cannot be loaded without the rest
            check_size(name or "the array", needed // 8, MAX_VALUES, SHORTEN)
        if available < needed:
            raise ValueError(
                f"{name or 'it'} is cut off after {available:,} of {needed:,} bytes. Copy it again."
            )
        with blaming_damage(_KIND), stream() as file:
            return npy.read_array(file, allow_pickle=False)

    def field(index: int) -> Array:
        return load()[load().dtype.names[index]]  # type: ignore[index]

    def describe(label: str, kind: np.dtype, read: Callable[[], Array], column: int) -> Variable:
        if kind.base.kind not in "biufc":
            return Variable.unusable(label, f"{kind.base.name} values")
        return Variable(label, shape + kind.shape, read, None if name else column or None)

    if not dtype.names:
        return [describe(name, dtype, load, 0)]
    return [
        describe(f"{name}.{label}".lstrip("."), dtype[index], partial(field, index), index + 1)
        for index, label in enumerate(dtype.names)
    ]


def _read_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    is_first = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(file)
    return shape, dtype


def _save(path: Path, array: Array) -> None:
    with path.open("wb") as file:  # given a name, NumPy would add ".npy" to ".NPY"
        np.save(file, array, allow_pickle=False)


def _save_all(path: Path, variables: Mapping[str, Any]) -> None:
    with zipfile.ZipFile(path, "w") as archive:  # np.savez keeps some names for its own keywords
        for name, value in variables.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                npy.write_array(file, np.asarray(value), allow_pickle=False)


def _write_npy(drafts: list[Path], wave: OutgoingWaveform) -> list[str]:
    fields = {"time_s": wave.t} | {f"u{end}": row for end, row in wave.polarizations().items()}
    kinds = [(name, values.dtype) for name, values in fields.items()]
    _save(drafts[0], np.rec.fromarrays(list(fields.values()), kinds))
    return list(wave.extras)


def _write_npz(drafts: list[Path], wave: OutgoingWaveform) -> list[str]:
    _save_all(drafts[0], wave.variables())
    return []


NPY = Format(_open, _write_npy, _save)
NPZ = Format(_open, _write_npz, lambda path, bits: _save_all(path, {"bits": bits}))
