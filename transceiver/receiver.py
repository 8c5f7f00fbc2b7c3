"""The receiver: received field in, symbols out."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from channel.common.checks import ComplexArray, complex_array
from transceiver.hardware import Seed, add_phase_noise, band_limit, quantize
from transceiver.known_symbols import undo_rotation
from transceiver.schemes.base import Detection
from transceiver.settings import ReceiverSettings
from transceiver.transmitter import Transmitter


class Receiver:
    """The demodulator for a transmitter. The keys are those of a scenario's [receiver] table.

    >>> from channel import Fiber
    >>> fiber = Fiber(noise=False)
    >>> tx = Transmitter(fiber)
    >>> sent = tx.constellation.points[np.arange(64) * 7 % 15][None]
    >>> received = Receiver(tx).demodulate(fiber.propagate(tx.modulate(sent), tx.sample_rate_hz))
    >>> np.allclose(received, sent, atol=0.02)
    True
    """

    def __init__(self, transmitter: Transmitter, **keys: Any) -> None:
        if not isinstance(transmitter, Transmitter):
            raise ValueError(
                f"transmitter must be a Transmitter, not {type(transmitter).__name__}."
            )
        self.transmitter = transmitter
        self.settings = ReceiverSettings(**keys)

    def demodulate(self, field: ArrayLike, *, rng: Seed = None) -> ComplexArray:
        """Return the symbols in a field of whole slots, shaped as `Transmitter.modulate` took them.

        A symbol that could not be read, such as that of a lost eigenvalue, is exactly 0.
        `rng` seeds the noise of the receiver's laser.
        """
        return self._detect(self._capture(field, rng)).symbols

    def _capture(self, field: ArrayLike, rng: Seed) -> ComplexArray:
        """Return the field after the receiver's laser, filter and converter."""
        tx = self.transmitter
        samples = complex_array("field", field)
        if samples.shape[:-1] != ((2,) if tx._design.manakov else ()):
            shape = "(2, samples)" if tx._design.manakov else "(samples,)"
            raise ValueError(f"field must have shape {shape}, not {samples.shape}.")
        slots, rest = divmod(samples.shape[-1], tx.samples_per_slot)
        if rest or slots <= tx.training_bursts:
            raise ValueError(
                f"field must be {tx.training_bursts + 1} or more whole slots of "
                f"{tx.samples_per_slot} samples, but it has {samples.shape[-1]} samples."
            )
        samples = add_phase_noise(samples, tx.sample_rate_hz, tx.settings.linewidth_khz, rng)
        samples = band_limit(samples, tx.sample_rate_hz, self.settings.filter_ghz)
        return quantize(samples, self.settings.adc_bits)

    def _detect(self, samples: ComplexArray) -> Detection:
        """Run the signal processing alone, on whole slots."""
        tx = self.transmitter
        found = tx._scheme.detect(np.atleast_2d(samples), self.settings)
        if tx._design.manakov:
            symbols = tx._pilots.track(undo_rotation(found.symbols, tx.training_bursts))
        else:
            symbols = tx._pilots.track(found.symbols)[:, 0]
        return replace(found, symbols=symbols)
