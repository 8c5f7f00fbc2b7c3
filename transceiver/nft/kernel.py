"""From a sampled spectrum to the Marchenko kernel F(y) = (1/2π)·∫r·e^{−jλy}dλ.

Notes
-----
Samples at spacing Δλ make F(2t) periodic in t, with period π/Δλ. `Survey` picks the one period
that is taken as the kernel: it is cut where F is weakest, and F is zero outside it.
"""

from dataclasses import dataclass

import numpy as np

from channel.common.checks import ComplexArray, FloatArray
from transceiver.nft.fourier import FourierSeries, fast_length, padded_fft
from transceiver.nft.grids import Grid

_BLOCKS = 64


def kernel_at(lam: Grid, r: ComplexArray, t: FloatArray) -> ComplexArray:
    """Return F(2t), for r of shape (polarisations, λ)."""
    return FourierSeries(r, lam.start / lam.step)(-2 * lam.step * t) * (lam.step / (2 * np.pi))


@dataclass(frozen=True)
class Survey:
    """Where in time a spectrum's kernel lies."""

    start: float
    period: float
    power: FloatArray  # |F(2t)|², summed over polarisations, evenly over the period from `start`
    level: float  # |F| at the cut: the size of what is dropped or folded in
    copies: int  # how many places in the window the signal could equally have

    @property
    def end(self) -> float:
        return self.start + self.period

    @property
    def relative_level(self) -> float:
        return self.level / float(np.sqrt(self.power.max()))

    def support(self, negligible: float) -> tuple[float, float]:
        """Return the times outside which |F| is under `negligible` times its peak."""
        inside = np.flatnonzero(self.power > negligible**2 * self.power.max())
        step = self.period / self.power.size
        first, last = max(inside[0] - 2, 0), min(inside[-1] + 2, self.power.size)
        return self.start + step * first, self.start + step * last


def survey(lam: Grid, spectrum: ComplexArray, window: Grid) -> Survey:
    """Find the kernel of a spectrum that is not all zero, nearest to the window."""
    period, block = np.pi / lam.step, fast_length(-(-2 * lam.size // _BLOCKS))
    values = padded_fft(spectrum, block * _BLOCKS)
    power = (values.real**2 + values.imag**2).sum(axis=0) * (lam.step / (2 * np.pi)) ** 2
    blocks = power.reshape(_BLOCKS, block).mean(axis=1)
    levels = (blocks + np.roll(blocks, 1)) / 2  # round each border between blocks
    borders = np.arange(_BLOCKS) / _BLOCKS
    # Of the borders that are as quiet as any, take the one farthest from the window.
    quiet = levels <= max(2 * levels.min(), 1e-29 * levels.max())
    distance = np.abs((borders - (window.start + window.end) / 2 / period + 0.5) % 1 - 0.5)
    cut = int(np.where(quiet, distance, -1).argmax())
    weights = np.roll(blocks, -cut)
    offset = period * float(((borders + 0.5 / _BLOCKS) * weights).sum() / weights.sum())
    # The copy whose centre is nearest to the window, and of several inside it, to t = 0.
    centre = period * borders[cut] + offset
    low, high = np.ceil((window.start - centre) / period), np.floor((window.end - centre) / period)
    if low <= high:
        shift = min(max(round(-centre / period), low), high)
    else:
        shift = round(((window.start + window.end) / 2 - centre) / period)
    return Survey(
        start=period * (borders[cut] + shift),
        period=period,
        power=np.roll(power, -cut * block),
        level=float(np.sqrt(levels[cut])),
        copies=int(high - low + 1),
    )


def upsample(lam: Grid, spectrum: ComplexArray, start: float, factor: int) -> ComplexArray:
    """Interpolate a spectrum whose kernel lies in the period from `start`, to factor·size points.

    The last factor − 1 of them lie past the end of `lam`, where the interpolant wraps round.
    """
    indices = np.arange(lam.size) + int(np.ceil(start * lam.step * lam.size / np.pi))
    padded = np.zeros((len(spectrum), factor * lam.size), np.complex128)
    padded[:, indices % padded.shape[1]] = padded_fft(spectrum, lam.size)[:, indices % lam.size]
    return padded_fft(padded, padded.shape[1], forward=False) / lam.size
