"""Raman gain from an undepleted backward pump, just strong enough for a transparent span."""

from typing import TYPE_CHECKING

import numpy as np

from channel.amplifiers.span import Span
from channel.common.checks import FloatArray
from channel.units import NEPER_PER_DB

if TYPE_CHECKING:
    from channel.fiber import Fiber


def span(fiber: "Fiber") -> Span:
    """A gain g(z) ∝ e^{−α_p·(L − z)} with ∫g = αL, and noise of n_sp·hν·g(z) per unit length."""
    length, alpha = fiber.span_km, fiber.alpha_per_km
    pump_alpha = fiber.raman_pump_loss_db_per_km * NEPER_PER_DB

    def pump_length(z: FloatArray | float) -> FloatArray | float:
        return -np.expm1(-pump_alpha * z) / pump_alpha if pump_alpha else z

    def gain(z: FloatArray) -> FloatArray:
        return alpha * length / pump_length(length) * np.exp(-pump_alpha * (length - z))

    return Span(
        length,
        power=lambda z: np.exp(gain(z) * pump_length(z) - alpha * z),
        emission=lambda z: fiber.n_sp * fiber.photon_energy_j * gain(z),
    )
