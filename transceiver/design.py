"""What both ends work out from the settings alone: the slot, its sampling and its energy."""

from typing import TYPE_CHECKING

import numpy as np

from channel import Fiber
from channel.common.checks import check_size
from transceiver.constellations import Constellation
from transceiver.nft.grids import Grid
from transceiver.pulses import PULSES

if TYPE_CHECKING:
    from transceiver.settings import TransmitterSettings

SLOT_KEYS = (
    "A slot of (transmitter.symbols_per_burst + transmitter.guard_symbols) × "
    "transmitter.samples_per_symbol"
)


class Design:
    """A slot is one burst, pilots included, with half the guard on each side."""

    def __init__(self, fiber: Fiber, settings: "TransmitterSettings", pilots: int) -> None:
        self.fiber, self.settings = fiber, settings
        self.constellation = Constellation(settings.constellation)
        self.manakov = settings.polarizations == 2
        kind, count = PULSES[settings.pulse], settings.symbols_per_burst + pilots
        self.slot_symbols = kind.stretch * count + settings.guard_symbols
        self.slot_samples = max(2, round(self.slot_symbols * settings.samples_per_symbol))
        check_size(SLOT_KEYS, self.slot_samples)
        sampling = self.slot_samples / self.slot_symbols
        self.pulse = kind(count, settings.roll_off, settings.guard_symbols, sampling)
        self.symbol_s = 1e-9 / settings.symbol_rate_gbaud
        self.slot_s = self.slot_symbols * self.symbol_s
        self.sample_rate_hz = sampling * settings.symbol_rate_gbaud * 1e9
        self.slot_energy_j = 1e-3 * 10 ** (settings.launch_power_dbm / 10) * self.slot_s

    @property
    def memory_symbols(self) -> float:
        """How far the link's dispersion spreads a burst."""
        spread_s2 = abs(self.fiber.beta2) * self.fiber.length_km * 1e-24
        return 2 * np.pi * self.pulse.bandwidth * spread_s2 / self.symbol_s**2

    def grid(self, t0_s: float, overlap: int = 0) -> Grid:
        """Return the times of a slot's samples and `overlap` more each side, in units of `t0_s`."""
        step, size = 1 / (self.sample_rate_hz * t0_s), self.slot_samples + 2 * overlap
        return Grid(-step * (size - 1) / 2, step, size)
