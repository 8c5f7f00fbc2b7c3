"""Ideal distributed gain, which cancels the loss at every point."""

from typing import TYPE_CHECKING

import numpy as np

from channel.amplifiers.span import Span

if TYPE_CHECKING:
    from channel.fiber import Fiber


def span(fiber: "Fiber") -> Span:
    """Constant power, and noise of n_sp·hν·α per unit length."""
    emission = fiber.n_sp * fiber.photon_energy_j * fiber.alpha_per_km
    return Span(fiber.span_km, emission=lambda z: np.full_like(z, emission))
