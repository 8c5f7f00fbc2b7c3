"""The change between physical and soliton units, and the constants that the fibre needs."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from channel.common.checks import ComplexArray

LIGHT_NM_PER_PS = 299_792.458
PLANCK_J_S = 6.626_070_15e-34
NEPER_PER_DB = math.log(10) / 10
"""Turns a loss in dB into the exponent of the power's decay."""


@dataclass(frozen=True)
class SolitonUnits:
    """The scales that turn a link into j·u_z + ½·u_tt + κ|u|²u = 0. `Fiber.units` makes them.

    In normal dispersion z runs backward, so the field is never conjugated, and the link turns r
    by exp(−2j·λ²·length) for either sign of β₂.

    Attributes:
        t0_s: The unit of time, T₀.
        power_w: The unit of power, P₀ = |β₂|/(γ·T₀²), with γ averaged over the path.
        kappa: +1 (focusing) if β₂ < 0, else −1.
        length: The link's normalised length, −β₂·L/T₀², which is negative if β₂ > 0.
    """

    t0_s: float
    power_w: float
    kappa: int
    length: float

    def to_field(self, u: ArrayLike) -> ComplexArray:
        """Return the field in √W of the normalised signal `u`."""
        return np.asarray(u, dtype=np.complex128) * math.sqrt(self.power_w)

    def from_field(self, field: ArrayLike) -> ComplexArray:
        """Return the normalised signal of `field`, in √W at the level of the link's input."""
        return np.asarray(field, dtype=np.complex128) / math.sqrt(self.power_w)
