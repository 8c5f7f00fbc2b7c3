"""Fourier sums: FFTs inside kernels, sums at arbitrary angles, band-limited resampling."""

from functools import cache, lru_cache

import numpy as np
import rocket_fft
import scipy.fft
from numpy.polynomial import chebyshev
from scipy.special import i0e

from channel.common.checks import ComplexArray, FloatArray
from channel.common.jit import jit

# A Kaiser–Bessel window of this many taps on a twofold oversampled grid is exact to about 1e-14.
_TAPS = 16
_SHAPE = 2.34 * _TAPS
_DEGREE = 14


@jit
def fft_rows(rows: ComplexArray, forward: bool, scale: float) -> None:
    """Transform each row of a matrix in place, and multiply it by `scale`."""
    rocket_fft.c2c(rows, rows, np.ones(1, np.uint64), forward, scale, 1)


def fast_length(size: int) -> int:
    """Return the next length from `size` on that has no prime factor above 5."""
    return int(scipy.fft.next_fast_len(size, real=True))


def padded_fft(rows: ComplexArray | FloatArray, size: int, forward: bool = True) -> ComplexArray:
    """Return Σₙ rows[:, n]·e^{∓2πjnk/size} for k = 0 … size − 1."""
    padded = np.zeros((len(rows), size), np.complex128)
    padded[:, : rows.shape[1]] = rows
    fft_rows(padded, forward, 1.0)
    return padded


class FourierSeries:
    """The sums Σₙ coefficients[:, n]·e^{j(first + n)θ}, at any angles θ.

    This is a non-uniform FFT: one oversampled FFT, then a short interpolation for each angle.
    It frees the λ points from the time grid at a cost of O(N log N + M).

    >>> FourierSeries(np.array([[1.0, 2.0]]))(np.array([0.0, np.pi])).real.round(12)
    array([[ 3., -1.]])
    """

    def __init__(self, coefficients: ComplexArray | FloatArray, first: float = 0.0) -> None:
        count = coefficients.shape[1]
        size, half = fast_length(max(2 * count, 2 * _TAPS)), count // 2
        self._centre = first + half
        self._table = np.zeros((len(coefficients), size), np.complex128)
        weights = _deconvolution(half, size)
        np.multiply(coefficients[:, half:], weights[: count - half], self._table[:, : count - half])
        np.multiply(coefficients[:, :half], weights[half:0:-1], self._table[:, size - half :])
        fft_rows(self._table, False, 1.0)

    def __call__(self, theta: FloatArray) -> ComplexArray:
        return _interpolate(self._table, theta, self._centre, _window_polynomials())


@lru_cache(maxsize=16)
def _deconvolution(half: int, size: int) -> FloatArray:
    """Return the reciprocal of the window's Fourier transform at the indices 0 … half."""
    squared = (np.pi * _TAPS / size * np.arange(half + 1)) ** 2
    root = np.sqrt(_SHAPE**2 - squared)
    return root * np.exp(squared / (root + _SHAPE)) * (2 / _TAPS)


@cache
def _window_polynomials() -> FloatArray:
    """Return each tap's weight as a polynomial in the point's place between two nodes."""
    x = chebyshev.chebpts1(8 * _DEGREE)
    offset = (np.arange(_TAPS) - (_TAPS - 1) / 2 - x[:, None] / 2) / (_TAPS / 2)
    root = np.sqrt(1 - offset**2)
    window = i0e(_SHAPE * root) * np.exp(-_SHAPE * offset**2 / (1 + root))
    series = chebyshev.chebfit(x, window, _DEGREE)
    return np.ascontiguousarray(np.array([chebyshev.cheb2poly(tap) for tap in series.T]).T[::-1])


@jit
def _interpolate(
    table: ComplexArray, theta: FloatArray, centre: float, polynomials: FloatArray
) -> ComplexArray:
    rows, size = table.shape
    sums = np.empty((rows, theta.size), np.complex128)
    block = 64
    x, nodes = np.zeros(block), np.zeros(block, np.int64)
    weights = np.empty((_TAPS, block))
    for start in range(0, theta.size, block):
        count = min(block, theta.size - start)
        for m in range(count):
            place = theta[start + m] * (size / (2 * np.pi))
            x[m] = 2 * (place - np.floor(place)) - 1
            nodes[m] = (np.int64(np.floor(place)) - (_TAPS // 2 - 1)) % size
        for tap in range(_TAPS):
            for m in range(block):
                weight = 0.0
                for power in range(_DEGREE + 1):
                    weight = weight * x[m] + polynomials[power, tap]
                weights[tap, m] = weight
        for m in range(count):
            phase = centre * theta[start + m]
            turn = complex(np.cos(phase), np.sin(phase))
            for row in range(rows):
                real = imag = 0.0
                for tap in range(_TAPS):
                    node = nodes[m] + tap
                    value = table[row, np.uint64(node - size if node >= size else node)]
                    real += weights[tap, m] * value.real
                    imag += weights[tap, m] * value.imag
                sums[row, start + m] = complex(real, imag) * turn
    return sums


class CosineSeries:
    """A sampled signal as a band-limited function on the cells round its samples.

    Cosines mirror the signal at the window's ends, so an end that has not decayed does not ring.
    """

    def __init__(self, samples: ComplexArray) -> None:
        self.samples = samples
        pairs = np.ascontiguousarray(samples).view(np.float64).reshape(*samples.shape, 2)
        self._coefficients = scipy.fft.dct(pairs, axis=1, norm="forward")
        self._power = (self._coefficients[..., 0] ** 2 + self._coefficients[..., 1] ** 2).sum(0)

    def resampled(self, size: int) -> ComplexArray:
        """Return the signal on `Grid.resampled(size)`."""
        if size == self.samples.shape[1]:
            return self.samples
        pairs = scipy.fft.idct(self._coefficients, n=size, axis=1, norm="forward")
        return pairs.view(np.complex128)[..., 0]

    def samples_needed(self, error: float) -> int:
        """Return the fewest samples that hold the signal to this relative L2 error."""
        remaining = np.cumsum(self._power[::-1])
        return remaining.size - int(np.searchsorted(remaining, error**2 * remaining[-1]))

    def spectrum_levels(self, step: float) -> tuple[float, float]:
        """Return |∫u·e^{2jλt}dt| at the edge of the sampled band (rms), and at its peak."""
        size = self._power.size
        edge = 2 * self._power[-max(size // 16, 1) :].mean()
        return size * step * float(np.sqrt(edge)), size * step * float(np.sqrt(self._power.max()))
