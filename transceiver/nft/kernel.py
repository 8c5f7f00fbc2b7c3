"""From a sampled spectrum to the Marchenko kernel F(y) = (1/2π)·∫r·e^{−jλy}dλ.

Notes
-----
Samples at spacing Δλ make F(2t) periodic in t, with period π/Δλ. `Survey` picks the one period
that is taken as the kernel: it is cut where F is weakest, and F is zero outside it.
"""

import math
from dataclasses import dataclass

import numpy as np

from channel.common.checks import ComplexArray, FloatArray
from channel.common.jit import jit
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
    power: FloatArray  # |2·period·F(2t)|², evenly over the period from `start`
    level: float  # |F| at the cut: the size of what is dropped or folded in
    copies: int  # how many places in the window the signal could equally have

    @property
    def end(self) -> float:
        return self.start + self.period

    @property
    def relative_level(self) -> float:
        return 2 * self.period * self.level / float(np.sqrt(self.power.max()))

    def support(self, negligible: float) -> tuple[float, float]:
        """Return the times outside which |F| is under `negligible` times its peak."""
        inside = np.flatnonzero(self.power > negligible**2 * self.power.max())
        step = self.period / self.power.size
        first, last = max(inside[0] - 2, 0), min(inside[-1] + 2, self.power.size)
        return self.start + step * first, self.start + step * last


def survey(lam: Grid, spectrum: ComplexArray, window: Grid) -> Survey:
    """Find the kernel of a spectrum that is not all zero, nearest to the window."""
    period, size = np.pi / lam.step, _BLOCKS * fast_length(-(-2 * lam.size // _BLOCKS))
    middle = (window.start + window.end) / 2
    cut, power, level, offset = _quietest_cut(padded_fft(spectrum, size), middle / period)
    # The copy whose centre is nearest to the window, and of several inside it, to t = 0.
    centre = period * (cut + offset)
    low = math.ceil((window.start - centre) / period)
    high = math.floor((window.end - centre) / period)
    shift = round((middle - centre) / period)
    if low <= high:
        shift = min(max(round(-centre / period), low), high)
    return Survey(period * (cut + shift), period, power, level / (2 * period), high - low + 1)


@jit
def _quietest_cut(kernel: ComplexArray, middle: float) -> tuple[float, FloatArray, float, float]:
    """Return the cut, the power from there on, the level there, and the power's centre after it.

    Places are in periods. Of the cuts that are as quiet as any, the farthest from `middle` wins.
    """
    size = kernel.shape[1]
    block, power, levels = size // _BLOCKS, np.zeros(size), np.zeros(_BLOCKS)
    for k in range(size):
        for row in range(len(kernel)):
            power[k] += kernel[row, k].real ** 2 + kernel[row, k].imag ** 2
    lowest, highest = np.inf, 0.0
    for border in range(_BLOCKS):
        for k in range((border - 1) * block, (border + 1) * block):
            levels[border] += power[k] / (2 * block)
        lowest, highest = min(lowest, levels[border]), max(highest, levels[border])
    cut, farthest = 0, -1.0
    for border in range(_BLOCKS):
        distance = abs((border / _BLOCKS - middle + 0.5) % 1 - 0.5)
        if levels[border] <= max(2 * lowest, 1e-29 * highest) and distance > farthest:
            cut, farthest = border, distance
    turned, total, moment = np.empty(size), 0.0, 0.0
    for k in range(size):
        turned[k] = power[cut * block + k - size]
        total, moment = total + turned[k], moment + k * turned[k]
    return cut / _BLOCKS, turned, np.sqrt(levels[cut]), moment / total / size


def upsample(lam: Grid, spectrum: ComplexArray, start: float, factor: int) -> ComplexArray:
    """Interpolate a spectrum whose kernel lies in the period from `start`, to factor·size points.

    The last factor − 1 of them lie past the end of `lam`, where the interpolant wraps round.
    """
    indices = np.arange(lam.size) + int(np.ceil(start * lam.step * lam.size / np.pi))
    padded = np.zeros((len(spectrum), factor * lam.size), np.complex128)
    padded[:, indices % padded.shape[1]] = padded_fft(spectrum, lam.size)[:, indices % lam.size]
    return padded_fft(padded, padded.shape[1], forward=False) / lam.size
