"""The limits of real transceivers. Each acts on one periodic frame, and is off by default."""

import numpy as np
import scipy.fft

from channel.common.checks import ComplexArray

Seed = np.random.Generator | int | None


def band_limit(field: ComplexArray, sample_rate_hz: float, width_ghz: float | None) -> ComplexArray:
    """Filter with |H|² = 2^−(2f/width)⁸, a fourth-order Gaussian without delay."""
    if width_ghz is None:
        return field
    f = scipy.fft.fftfreq(field.shape[-1], 1e9 / sample_rate_hz)
    exponent = np.minimum(np.abs(2 * f / width_ghz), 10) ** 8
    return scipy.fft.ifft(scipy.fft.fft(field) * 0.5 ** (exponent / 2))


def quantize(field: ComplexArray, bits: int | None) -> ComplexArray:
    """Round I and Q to signed integers of `bits` bits, with the frame's peak at full scale."""
    if bits is None or not field.any():
        return field
    step = max(np.abs(field.real).max(), np.abs(field.imag).max()) / (2 ** (bits - 1) - 1)
    return np.round(field / step) * step


def add_phase_noise(
    field: ComplexArray, sample_rate_hz: float, linewidth_khz: float, rng: Seed
) -> ComplexArray:
    """Apply a laser's Wiener phase, from a random start, tied so that the frame stays periodic."""
    if not linewidth_khz:
        return field
    generator = np.random.default_rng(rng)
    deviation = np.sqrt(2 * np.pi * 1e3 * linewidth_khz / sample_rate_hz)
    steps = deviation * generator.standard_normal(int(field.shape[-1]))
    return field * np.exp(1j * (generator.uniform(0, 2 * np.pi) + np.cumsum(steps - steps.mean())))
