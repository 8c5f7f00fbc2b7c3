"""The conventional system: ordinary bursts, and electronic dispersion compensation.

The whole frame is filtered at once, so dispersion may carry one burst into the next and no guard
is needed.
"""

import math
from typing import TYPE_CHECKING

import numpy as np
import scipy.fft

from channel.common.checks import ComplexArray, IntArray
from transceiver.schemes.base import Detection, Scheme

if TYPE_CHECKING:
    from transceiver.settings import ReceiverSettings


class DispersionCompensation(Scheme):
    def launch(self, symbols: ComplexArray) -> ComplexArray:
        self._check_band()
        bins, response = self._filter(len(symbols), -self.settings.precompensation)
        spectrum = np.zeros((symbols.shape[1], len(symbols) * self.design.slot_samples), complex)
        bursts = self.design.pulse.spectrum(symbols.swapaxes(0, 1), self.design.slot_symbols)
        spectrum[:, bins] = bursts * response
        return scipy.fft.ifft(spectrum)

    def detect(self, field: ComplexArray, receiver: "ReceiverSettings") -> Detection:
        level = math.sqrt(self.fiber.net_gain)
        return self._match(field / level, 1 - self.settings.precompensation)

    def _match(self, field: ComplexArray, dispersion: float) -> Detection:
        """Detect a field that has this share of the link's dispersion."""
        bursts = field.shape[-1] // self.design.slot_samples
        bins, response = self._filter(bursts, dispersion)
        spectrum = scipy.fft.fft(field)[:, bins] / response
        symbols = self.design.pulse.match(spectrum, bursts, self.design.slot_symbols)
        return Detection(symbols.swapaxes(0, 1))

    def _filter(self, bursts: int, dispersion: float) -> tuple[IntArray, ComplexArray]:
        """Return the FFT bins of a frame's band, and what turns the bursts' spectrum into them."""
        design, length = self.design, bursts * self.design.slot_symbols
        f, t = design.pulse.frequencies(length), design.grid(design.symbol_s)
        phase = 2 * np.pi * f * t.start + dispersion * self.fiber.dispersion_phase(
            f / design.symbol_s
        )
        symbol_energy_j = design.slot_energy_j / (self.count * self.settings.polarizations)
        amplitude = math.sqrt(symbol_energy_j / design.symbol_s) / t.step
        return np.round(f * length).astype(np.int64), amplitude * np.exp(1j * phase)
