"""From a sampled spectrum to the Marchenko kernel F(y) = (1/2π)·∫r·e^{−jλy}dλ.

Notes
-----
Samples at spacing Δλ make F(2t) periodic in t, with period π/Δλ. `KernelPlace` picks the one period
that is taken as the kernel: it is cut where F is weakest, and F is zero outside it.
"""

from dataclasses import dataclass

import numpy as np

from channel.common.checks import ComplexArray, FloatArray
from channel.common.jit import jit
from transceiver.nft.fourier import fast_length, fourier_sums, padded_fft
from transceiver.nft.grids import Grid

_BLOCKS = 64  # places for the cut: each is averaged over enough of F to bridge its zeros
_NOISE = 1e-29  # of the peak power: the FFT's rounding, in which no place is quieter than another
_NEXT_PULSE = 100  # a rise in power that no ripple on a tail makes


def kernel_at(lam: Grid, r: ComplexArray, t: FloatArray) -> ComplexArray:
    """Return F(2t), for r of shape (polarisations, λ)."""
    return fourier_sums(r, -2 * lam.step * t, lam.start / lam.step) * (lam.step / (2 * np.pi))


@dataclass(frozen=True)
class KernelPlace:
    """Where in time a spectrum's kernel lies."""

    start: float
    period: float
    power: FloatArray  # |2·period·F(2t)|², evenly over the period from `start`
    at_cut: float  # |F| at the cut: the size of what is dropped or folded in
    rival: float  # the norm of the kernel's next best copy in the window, over the chosen one's

    @property
    def end(self) -> float:
        return self.start + self.period

    @property
    def relative_cut(self) -> float:
        """|F| at the cut over its peak."""
        return 2 * self.period * self.at_cut / float(np.sqrt(self.power.max()))

    def relative_outside(self, start: float, stop: float) -> float:
        """Return the largest |F| before `start` or after `stop`, over its peak."""
        places = (np.array([start, stop]) - self.start) * (self.power.size / self.period)
        first, last = np.clip(places, 0, self.power.size).astype(int)
        outside = max(self.power[:first].max(initial=0), self.power[last:].max(initial=0))
        return float(np.sqrt(outside / self.power.max()))

    def support(self, negligible: float) -> tuple[float, float]:
        """Return the times outside which |F| is under `negligible` times its peak."""
        inside = np.flatnonzero(self.power > negligible**2 * self.power.max())
        step = self.period / self.power.size
        first, last = max(inside[0] - 2, 0), min(inside[-1] + 2, self.power.size)
        return self.start + step * first, self.start + step * last


def locate_kernel(lam: Grid, spectrum: ComplexArray, window: Grid) -> KernelPlace:
    """Find the kernel of a spectrum that is not all zero, nearest to the window."""
    period, size = np.pi / lam.step, _BLOCKS * fast_length(-(-2 * lam.size // _BLOCKS))
    ends = np.array([window.start, window.end]) / period
    cut, power, at_cut = _quietest_cut(padded_fft(spectrum, size), *ends)
    shift, rival = _choose_copy(power, *(ends - cut))
    return KernelPlace(period * (cut + shift), period, power, at_cut / (2 * period), rival)


@jit
def _quietest_cut(
    kernel: ComplexArray, first: float, last: float
) -> tuple[float, FloatArray, float]:
    """Return the cut, the power from there on, and the modulus there. Times are in periods.

    The cut is the quietest place outside the window from `first` to `last`, or inside it where a
    tail dies away that has wrapped round into the window. It never parts two pulses in the window.
    """
    size = kernel.shape[1]
    block, power, means = size // _BLOCKS, np.zeros(size), np.zeros(_BLOCKS)
    for k in range(size):
        for row in range(len(kernel)):
            power[k] += kernel[row, k].real ** 2 + kernel[row, k].imag ** 2
    for border in range(_BLOCKS):
        for k in range((border - 1) * block, (border + 1) * block):
            means[border] += power[k] / (2 * block)
    noise = _NOISE * max(means)
    opposite = int(np.floor(((first + last) / 2 + 0.5) * _BLOCKS + 0.5))
    cut = opposite % _BLOCKS
    for direction in (1, -1):
        lowest = means[opposite % _BLOCKS]
        for distance in range(1, _BLOCKS // 2 + 1):
            border = (opposite + direction * distance) % _BLOCKS
            inside = distance / _BLOCKS > (1 - (last - first)) / 2
            if inside and means[border] > _NEXT_PULSE * lowest + noise:
                break
            lowest = min(lowest, means[border]) if inside else means[border]
            if 2 * means[border] + noise < means[cut]:
                cut = border
    turned = np.empty(size)
    for k in range(size):
        turned[k] = power[cut * block + k - size]
    return cut / _BLOCKS, turned, np.sqrt(means[cut])


@jit
def _choose_copy(power: FloatArray, first: float, last: float) -> tuple[float, float]:
    """Return the period with the most energy in the window, and the relative norm of the next.

    Times are in periods from the cut. Of several whole copies, the one round t = 0 wins.
    """
    best, most, second = 0.0, -1.0, 0.0
    whole = min(max(-1.0, np.ceil(first)), np.floor(last) - 1)
    for shift in (whole, np.floor(first), np.floor(last)):
        if shift < np.floor(first) or (most >= 0 and shift == best):
            continue
        energy = 0.0
        for k in range(int(max(first - shift, 0) * power.size), power.size):
            if k > (last - shift) * power.size:
                break
            energy += power[k]
        if energy > 1.001 * most:
            best, most, second = shift, energy, max(second, most)
        else:
            second = max(second, energy)
    return best, 1.0 if last - first > 2 else np.sqrt(second / (most + 1e-300))


def upsample(lam: Grid, spectrum: ComplexArray, start: float, factor: int) -> ComplexArray:
    """Interpolate a spectrum whose kernel lies in the period from `start`, to factor·size points.

    The last factor − 1 of them lie past the end of `lam`, where the interpolant wraps round.
    """
    indices = np.arange(lam.size) + int(np.ceil(start * lam.step * lam.size / np.pi))
    padded = np.zeros((len(spectrum), factor * lam.size), np.complex128)
    padded[:, indices % padded.shape[1]] = padded_fft(spectrum, lam.size)[:, indices % lam.size]
    return padded_fft(padded, padded.shape[1], forward=False) / lam.size
