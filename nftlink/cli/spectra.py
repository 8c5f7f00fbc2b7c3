"""What both kinds of `nftlink transform` share in printing and writing a spectrum."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from channel.units import SolitonUnits
from nftlink.cli.options import PICTURES, check_output
from nftlink.files.output import atomic_write_all, write_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_ROWS = 64


def checked_outputs(out: Path | None, plot: Path | None, force: bool) -> list[Path]:
    """Return the files to write, or refuse before the work starts."""
    check_output("--out", out, (".csv", *PICTURES), force)
    check_output("--plot", plot, PICTURES, force)
    return [path for path in (out, plot) if path is not None]


def write_outputs(
    outputs: list[Path],
    force: bool,
    figure: Callable[[], "Figure"],
    table: Callable[[], tuple[Sequence[str], Iterable[Iterable[object]]]],
) -> None:
    """Write the figure or the table to each file, as its ending says; to all or to none."""
    with atomic_write_all(outputs, overwrite=force) as drafts:
        for draft in drafts:
            if draft.suffix.lower() in PICTURES:
                figure().savefig(draft)
            else:
                write_csv(draft, *table(), overwrite=True)


def show_outputs(outputs: list[Path]) -> None:
    for path in outputs:
        print(f"Wrote {path}")
    if not outputs:
        print("Add --plot spectrum.png for the figure, or --out spectrum.csv for the table.")


def show_units(units: SolitonUnits | None) -> None:
    if units:
        print(f"Units: T₀ = {1e12 * units.t0_s:.6g} ps, P₀ = {units.power_w:.6g} W; samples in √W")


def complex_text(z: complex, digits: int) -> str:
    """Show both parts to the same place, so that rounding dust reads as zero."""
    places = digits - 1 - int(np.floor(np.log10(abs(z) or 1)))
    real, imag = (round(float(part), places) + 0.0 for part in (z.real, z.imag))
    return f"{real:.{digits}g} {'-' if imag < 0 else '+'} {abs(imag):.{digits}g}j"
