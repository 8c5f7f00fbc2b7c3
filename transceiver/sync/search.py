"""The search for a marker over every delay and frequency offset."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from channel.common.checks import ComplexArray, FloatArray
from transceiver.nft.fourier import FourierSeries, fast_length
from transceiver.sync.layout import CHIPS, ROLL_OFF, Layout

THRESHOLD = 60.0
"""The least score of a marker. In noise one trial passes a score x with a chance of about e⁻ˣ."""

_MOST_SIGHTINGS = 4096
_SMOOTHING = 32  # chips, over which a marker's power is averaged to give its envelope


@dataclass(frozen=True)
class Sighting:
    """Where a marker starts and its frequency offset, both in the capture's samples."""

    start: float
    frequency: float
    score: float


def sightings(
    layout: Layout, marker: ComplexArray, samples: ComplexArray, rate_hz: float, offset_hz: float
) -> list[Sighting]:
    """Return the places where `marker` shows, best first."""
    score, frequency = scores(layout, marker, samples, rate_hz, offset_hz)
    spacing = samples.shape[-1] / score.size
    half = layout.marker_size / 2 * rate_hz / layout.tx.sample_rate_hz
    # The sidelobes of a true marker stay far below a quarter of its score.
    peaks = np.flatnonzero(score > max(THRESHOLD, score.max() / 4))
    found: list[Sighting] = []
    while peaks.size and len(found) < _MOST_SIGHTINGS:
        best = peaks[score[peaks].argmax()]
        found.append(Sighting(best * spacing - half, float(frequency[best]), float(score[best])))
        apart = np.abs(peaks - best)
        peaks = peaks[np.minimum(apart, score.size - apart) * spacing > half]
    return found


def scores(
    layout: Layout, marker: ComplexArray, samples: ComplexArray, rate_hz: float, offset_hz: float
) -> tuple[FloatArray, FloatArray]:
    """Return the best score for a marker centred at each half chip, and the offset that gave it.

    The score is the correlation's power over what noise of the capture's power at that place, in
    the marker's band, would give. That power is weighted by the marker's own envelope, however far
    dispersion has spread it. So neither scale, silence nor strong bursts move the score.
    """
    from scipy.ndimage import uniform_filter1d

    count = samples.shape[-1]
    chips = count * layout.chip_rate_hz / rate_hz  # in the capture; also its bins in a chip rate
    size, last = fast_length(math.ceil(2 * chips)), math.floor((1 + ROLL_OFF) / 2 * chips)
    bins = np.arange(-last, last + 1)
    series = FourierSeries(marker, -layout.marker_size / 2)
    filters = series(-2 * np.pi * bins / (chips * layout.chip)).conj()
    filters /= np.sqrt((np.abs(filters) ** 2).mean(axis=1, keepdims=True))
    spectrum = scipy.fft.fft(samples.astype(np.complex64))
    spectrum[:, 0] = 0  # a converter's bias

    def power(shift: int, weights: ComplexArray) -> FloatArray:
        band = spectrum.take(bins + shift, axis=-1, mode="wrap") * weights[:, None]
        waves = scipy.fft.ifft(band.reshape(-1, bins.size), size)
        return (waves.real**2 + waves.imag**2).mean(axis=0)

    filters = filters.astype(np.complex64)
    stride = max(1, math.floor(chips / (2 * CHIPS)))  # half of the main lobe
    reach = math.ceil(min(offset_hz / rate_hz * count, count / 2, 4 * chips) / stride) + 1
    shifts = stride * np.arange(-reach, reach + 1)
    envelope = (np.abs(scipy.fft.ifft(filters, size)) ** 2).sum(axis=0, dtype=float)
    envelope = uniform_filter1d(envelope, round(_SMOOTHING * size / chips), mode="wrap")
    weighting = scipy.fft.rfft(envelope / envelope.sum())
    best, best_shift = np.zeros(size), np.zeros(size)
    # Offsets within a tenth of the band share one measure of the power.
    for group in np.array_split(shifts, min(shifts.size, math.ceil(20 * shifts[-1] / chips))):
        local = power(group[group.size // 2], np.ones((1, 1), np.complex64)).astype(float)
        level = scipy.fft.irfft(scipy.fft.rfft(local) * weighting, size)
        level = np.maximum(level, 1e-8 * level.max() + 1e-300)
        for shift in group:
            score = power(shift, filters) * (len(marker) / level)
            best_shift[score > best] = shift
            np.maximum(best, score, out=best)
    return best, best_shift / count
