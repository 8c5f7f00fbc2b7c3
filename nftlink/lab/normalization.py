"""A waveform in physical or in normalised units, made ready for a transform."""

import numpy as np
from numpy.typing import ArrayLike

from channel.common.checks import ComplexArray, one_of
from channel.units import SolitonUnits
from nftlink.files.timing import SURELY_SECONDS
from transceiver.nft.grids import Grid, as_batch, uniform_grid


def normalized(
    t: ArrayLike, u: ArrayLike, units: SolitonUnits | None, kappa: int | None
) -> tuple[Grid, ComplexArray, int]:
    """Return the times and the rows of u in soliton units, and κ."""
    grid, rising = uniform_grid("t", t)
    signals, batch = as_batch("u", u, "t", grid.size, False, rising)
    if batch not in ((), (2,)):
        raise ValueError(f"u must have shape (n,) or (2, n), not {np.shape(u)}.")
    if kappa is not None:
        one_of("kappa", kappa, [1, -1])
    if units is None:
        if grid.step < SURELY_SECONDS:
            raise ValueError(
                f"t has a step of {grid.step:.3g}, so it seems to be in seconds. Give "
                "units=fiber.units(t0_ps), or normalise t and u."
            )
        return grid, signals[:, 0], int(kappa or 1)
    if not isinstance(units, SolitonUnits):
        raise ValueError(f"units must come from Fiber.units, not be a {type(units).__name__}.")
    if kappa not in (None, units.kappa):
        raise ValueError(
            f"kappa is {kappa}, but the sign of β₂ makes it {units.kappa}. Drop kappa."
        )
    scaled = Grid(grid.start / units.t0_s, grid.step / units.t0_s, grid.size)
    return scaled, units.from_field(signals[:, 0]), units.kappa


def units_to_dict(units: SolitonUnits | None) -> dict[str, float] | None:
    """Return the units of time, power and energy, ready for JSON."""
    if units is None:
        return None
    energy_j = units.power_w * units.t0_s
    return {"t0_ps": 1e12 * units.t0_s, "power_w": units.power_w, "energy_j": energy_j}
