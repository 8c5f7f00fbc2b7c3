"""The λ grid on which `transform` starts, as far as the user leaves it open."""

import math
from numbers import Real

import numpy as np
import scipy.fft

from channel.common.checks import ComplexArray, FloatArray, whole_number
from channel.common.diagnostics import Diagnostic, warn
from transceiver.nft.grids import Grid
from transceiver.nft.kicks import magnitude

MAX_POINTS = 2**22
_NEGLIGIBLE = 1e-10  # the share of the energy that may lie outside the range chosen

BEYOND_BAND = Diagnostic(
    "lam-beyond-samples",
    "lam_max",
    "The samples say nothing beyond |λ| = {edge:.4g}.",
    "Narrow {option.lam_min} and {option.lam_max}.",
)


def lam_grid(
    t: Grid, u: ComplexArray, low: float | None, high: float | None, points: int | None
) -> Grid:
    """Return a grid that covers the ordinary spectrum, and resolves the signal's duration."""
    for name, value in (("lam_min", low), ("lam_max", high)):
        if value is not None and not (isinstance(value, Real) and math.isfinite(value)):
            raise ValueError(f"{name} must be a finite number, not {value!r}.")
    size, edge = scipy.fft.next_fast_len(2 * t.size), np.pi / (2 * t.step)
    lam = np.pi * scipy.fft.fftshift(scipy.fft.fftfreq(size, t.step))
    first, last = _support(lam, scipy.fft.fftshift(scipy.fft.ifft(u, size), axes=-1))
    margin = (last - first) / 8 + 2 * np.pi / (size * t.step)
    start = max(first - margin, -edge) if low is None else low
    end = min(last + margin, edge) if high is None else high
    if start >= end:
        raise ValueError(f"lam_min ({start:.4g}) must lie below lam_max ({end:.4g}). Give both.")
    if max(-start, end) > edge * (1 + 1e-9):
        warn(BEYOND_BAND(edge=edge))
    if points is None:
        duration = np.ptp(_support(t.points, u)) + t.step
        # An even count keeps the grid off the centre, where a symmetric pulse may have a pole.
        points = 2 * math.ceil(min(max((end - start) * duration / np.pi, 256), MAX_POINTS / 2))
    points = whole_number("points", points, 2, MAX_POINTS)
    return Grid(start, (end - start) / (points - 1), points)


def _support(axis: FloatArray, rows: ComplexArray) -> tuple[float, float]:
    """Return the interval that holds all but a negligible share of the energy."""
    if not (peak := np.abs(rows).max()):
        return float(axis[0]), float(axis[-1])
    energy = np.cumsum(magnitude(rows / peak) ** 2)
    first, last = np.searchsorted(energy, np.array([_NEGLIGIBLE, 1 - _NEGLIGIBLE]) * energy[-1])
    return float(axis[first]), float(axis[last])
