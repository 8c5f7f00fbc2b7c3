"""The traces in one file, or in one file for each of an oscilloscope's channels."""

from dataclasses import replace
from pathlib import Path

from nftlink.files.arrangement import PARTS
from nftlink.files.contents import Array, ReadOptions
from nftlink.files.formats import format_in, reading
from nftlink.files.output import PathLike
from nftlink.files.traces import Trace, read_traces

_GIVE_CHANNELS = (
    "Give one file; two with I and Q; four with I and Q of x, then of y; or two complex ones."
)


def read_file(file: Path, options: ReadOptions) -> tuple[list[list[Trace]], list[str]]:
    """Return a file's traces for each polarisation, and the notes on reading them."""
    with format_in(file).open(file, options) as contents:
        return read_traces(contents, options), contents.notes


def read_channels(
    paths: list[PathLike], options: ReadOptions
) -> tuple[list[list[Trace]], list[str]]:
    """Read a file for each channel, and arrange them as one file's traces would be."""
    if len(paths) not in PARTS:
        raise ValueError(f"Got {len(paths)} files. {_GIVE_CHANNELS}")
    if len({Path(path).expanduser().resolve() for path in paths}) < len(paths):
        raise ValueError(f"One file is given twice. {_GIVE_CHANNELS}")
    files, notes = [], []
    for path in paths:
        with reading(path) as file:
            signal, own_notes = read_file(file, options)
            if len(signal) > 1:
                raise ValueError("it holds both polarisations, so give it alone.")
        files.append([replace(trace, name=str(path)) for trace in signal[0]])
        notes += [f"{file.name}: {note}" for note in own_notes]
    signal, taken_for = _arranged(files)
    return signal, [*notes, f"Took {', '.join(map(str, paths))} for {taken_for}."]


def _arranged(files: list[list[Trace]]) -> tuple[list[list[Trace]], str]:
    """Return the polarisations that the files' traces make, and what each file is taken for."""
    # A file may hold a real channel with an imaginary part of zero, as `write_waveform` saves it.
    with_q = [parts[0].name for parts in files if quadrature(parts).any()]
    if not with_q:
        real = [replace(parts[0], values=parts[0].values.real) for parts in files]
        return [real[start : start + 2] for start in range(0, len(real), 2)], PARTS[len(real)]
    if len(files) != 2 or any(quadrature(parts).size == 0 for parts in files):
        raise ValueError(f"{with_q[0]} holds both I and Q. {_GIVE_CHANNELS}")
    return files, "polarisations x and y"


def quadrature(parts: list[Trace]) -> Array:
    """Return the imaginary part of a polarisation, which is empty if the file has none."""
    values = parts[-1].values
    if len(parts) == 2:
        return values
    return values.imag if values.dtype.kind == "c" else values[:0]
