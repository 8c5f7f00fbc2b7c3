"""How strongly a burst drives the nonlinear spectrum, and the amplitude that sets the power.

The level ℓ(λ) = −κ·ln|a|² is the signal's energy density: its energy is ∫ℓ·dλ/π. A `Law` says
which level a burst's spectrum x gives. Every law has ℓ ≈ |x|² for a weak signal.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from channel.common.checks import FloatArray

MAX_LEVEL = 28.0
"""Levels are clipped here: |a| is then 1e-6, or 1e6, and little of double precision is left."""


@dataclass(frozen=True)
class Law:
    """ℓ = ln(1 + bend·|x|²)/bend. A bend of 0 is the energy map, ℓ = |x|²."""

    bend: float

    def level(self, square: FloatArray) -> FloatArray:
        level = np.log1p(self.bend * square) / self.bend if self.bend else square
        return np.minimum(level, MAX_LEVEL)

    def square(self, level: FloatArray) -> FloatArray:
        """Return the |x|² that has this level."""
        return np.expm1(self.bend * level) / self.bend if self.bend else level


def calibrate(law: Law, squares: FloatArray, mean_level: float) -> tuple[float, bool]:
    """Return the A for which A²·`squares` have this mean level, and whether there is one.

    If there is none, A is the largest that clips few levels, or none if the law has a pole.
    """
    ordered = np.sort(squares, axis=None)
    edges = np.unique(np.linspace(0, ordered.size, 2049).astype(int))
    weights = np.diff(edges) / ordered.size
    quantiles = np.add.reduceat(ordered, edges[:-1]) / np.diff(edges)

    def excess(gain: float) -> float:
        return float((weights * law.level(gain * quantiles)).sum()) - mean_level

    top = ordered[-1] if law.bend < 0 else max(ordered[-ordered.size // 20], 1e-3 * ordered[-1])
    # A logarithmic law lifts the whole band to its top level, not just the peaks.
    highest = float(law.square(np.array(MAX_LEVEL / 2 if law.bend > 0 else MAX_LEVEL))) / top
    if excess(highest) < 0:
        return float(np.sqrt(highest)), False
    return float(np.sqrt(_bisect(excess, 1e-3 * mean_level / ordered.mean(), highest))), True


def _bisect(rising: Callable[[float], float], low: float, high: float) -> float:
    for _ in range(60):
        middle = float(np.sqrt(low * high))
        low, high = (middle, high) if rising(middle) < 0 else (low, middle)
    return high
