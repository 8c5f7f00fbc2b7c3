"""What the split step needs to know of a span: its power profile and its noise."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from channel.common.checks import FloatArray

Profile = Callable[[FloatArray], FloatArray]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_PANELS = 128


@dataclass(frozen=True)
class Span:
    """One span and the amplifier at its end. Positions are in km from the span's start.

    Attributes:
        length_km: The span's length.
        power: P(z)/P(0) of the signal.
        emission: The noise born at z, in W/Hz per km and polarisation.
        gain: Output over input power, the end's amplifier included.
        end_noise: The noise that the end's amplifier puts out, in W/Hz per polarisation.
    """

    length_km: float
    power: Profile = np.ones_like
    emission: Profile = np.zeros_like
    gain: float = 1.0
    end_noise: float = 0.0

    @property
    def effective_km(self) -> float:
        """∫P/P(0) over the span."""
        return float(self.effective_length(np.array([self.length_km]))[0])

    def effective_length(self, z: FloatArray) -> FloatArray:
        """Return ∫P/P(0) from 0 to each z, in km."""
        return self._integral(self.power, z)

    def noise_up_to(self, z: FloatArray) -> FloatArray:
        """Return the noise born between 0 and each z, in W/Hz, referred to the span's input."""
        return self._integral(lambda at: self.emission(at) / self.power(at), z)

    def _integral(self, profile: Profile, z: FloatArray) -> FloatArray:
        knots = np.union1d(np.linspace(0, self.length_km, _PANELS + 1), z)
        half = np.diff(knots) / 2
        panels = half * (profile(knots[:-1, None] + half[:, None] * (1 + _NODES)) @ _WEIGHTS)
        return np.interp(z, knots, np.append(0, np.cumsum(panels)))
