"""The transmitter: symbols in, launch field out."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from channel import Fiber
from channel.common.checks import ComplexArray, check_size, complex_array
from transceiver.design import Design
from transceiver.hardware import Seed, add_phase_noise, band_limit, quantize
from transceiver.known_symbols import Pilots, training
from transceiver.schemes import SCHEMES
from transceiver.settings import TransmitterSettings


class Transmitter:
    """A modulator designed for one fibre. The keys are those of a scenario's [transmitter] table.

    Attributes: `fiber`, `settings`, `constellation`, `sample_rate_hz`, `samples_per_slot`,
    `symbols_per_burst` (data symbols in each polarisation) and `training_bursts` (the slots that
    open each field; 0 with one polarisation).

    >>> tx = Transmitter(Fiber(), launch_power_dbm=-17)
    >>> bits = np.random.default_rng(1).integers(0, 2, (8, 4 * 64))
    >>> field = tx.modulate(tx.constellation.to_symbols(bits))
    >>> print(field.shape, f"{10 * np.log10(np.mean(abs(field) ** 2) / 1e-3):.0f} dBm")
    (16384,) -17 dBm
    """

    def __init__(self, fiber: Fiber, **keys: Any) -> None:
        if not isinstance(fiber, Fiber):
            raise ValueError(f"fiber must be a channel.Fiber, not a {type(fiber).__name__}.")
        self.fiber = fiber
        self.settings = settings = TransmitterSettings(**keys)
        kind = SCHEMES[settings.scheme]
        pilots = kind.pilot_count(settings)
        self._design = Design(fiber, settings, pilots)
        self._scheme = kind(self._design)
        self._pilots = Pilots(self._design, pilots)
        self.constellation = self._design.constellation
        self.sample_rate_hz = self._design.sample_rate_hz
        self.samples_per_slot = self._design.slot_samples
        self.symbols_per_burst = self._scheme.count - pilots
        self.training_bursts = settings.training_bursts if self._design.manakov else 0
        if self.training_bursts * self._scheme.count == 1:
            raise ValueError(
                "Two polarisations need transmitter.training_bursts of 2 or more here."
            )

    def modulate(self, symbols: ArrayLike, *, rng: Seed = None) -> ComplexArray:
        """Return the launch field in √W, one slot for each row of `symbols`.

        `symbols` has shape (bursts, symbols_per_burst), and gives the launch power if its mean
        power is 1. With two polarisations it has shape (bursts, 2, symbols_per_burst), and the
        field has shape (2, samples) and opens with the training. `rng` seeds the laser's noise.
        """
        settings, rate = self.settings, self.sample_rate_hz
        field = quantize(self.waveform(symbols), settings.dac_bits)
        field = band_limit(field, rate, settings.filter_ghz)
        return add_phase_noise(field, rate, settings.linewidth_khz, rng)

    def waveform(self, symbols: ArrayLike) -> ComplexArray:
        """Return the field of `modulate` as it is before converter, filter and laser."""
        data = self._checked(symbols)
        check_size("symbols", (len(data) + self.training_bursts) * self.samples_per_slot)
        bursts = self._pilots.insert(data)
        if not self._design.manakov:
            return self._scheme.launch(bursts)[0]
        known = training(self.training_bursts, self._scheme.count)
        return self._scheme.launch(np.concatenate([known, bursts]))

    def _checked(self, symbols: ArrayLike) -> ComplexArray:
        array = complex_array("symbols", symbols)
        burst = (2, self.symbols_per_burst) if self._design.manakov else (self.symbols_per_burst,)
        if array.shape not in (burst, (len(array), *burst)):
            raise ValueError(
                f"symbols must have shape (bursts, {', '.join(map(str, burst))}) to suit "
                f"symbols_per_burst and polarizations, not {array.shape}."
            )
        return array.reshape(-1, self.settings.polarizations, self.symbols_per_burst)
