"""An erbium-doped amplifier at the end of each span, whose gain equals the span's loss."""

from dataclasses import replace
from typing import TYPE_CHECKING

from channel.amplifiers import none
from channel.amplifiers.span import Span

if TYPE_CHECKING:
    from channel.fiber import Fiber


def span(fiber: "Fiber") -> Span:
    """Plain loss, then a gain G with noise of (G·F − 1)·hν/2."""
    lossy = none.span(fiber)
    noise_factor = 10 ** (fiber.noise_figure_db / 10)
    noise = (noise_factor / lossy.gain - 1) * fiber.photon_energy_j / 2
    return replace(lossy, gain=1.0, end_noise=noise)
