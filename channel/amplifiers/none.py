"""Plain loss, with no amplifier and no noise."""

from typing import TYPE_CHECKING

import numpy as np

from channel.amplifiers.span import Span

if TYPE_CHECKING:
    from channel.fiber import Fiber


def span(fiber: "Fiber") -> Span:
    """Power that falls as e^{−αz}."""
    alpha = fiber.alpha_per_km
    return Span(
        fiber.span_km, power=lambda z: np.exp(-alpha * z), gain=np.exp(-alpha * fiber.span_km)
    )
