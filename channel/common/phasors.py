"""exp(2πj·turns) by polynomials. With no branch and no call they vectorise, unlike `exp`."""

import math

import numpy as np

from channel.common.checks import ComplexArray, FloatArray
from channel.common.jit import jit

# Taylor series of cos(2πx) and sin(2πx)/x in x². They are exact to rounding with 9 terms up to
# an eighth of a turn, and with 5 terms up to SMALL_TURN.
COS = tuple((-1) ** k * math.tau ** (2 * k) / math.factorial(2 * k) for k in range(9))
SIN = tuple((-1) ** k * math.tau ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(9))
SMALL_TURN = 0.1 / math.tau


@jit
def _series(turns: float, terms: int) -> complex:
    square = turns * turns
    cos, sin = COS[terms - 1], SIN[terms - 1]
    for k in range(terms - 2, -1, -1):
        cos, sin = cos * square + COS[k], sin * square + SIN[k]
    return complex(cos, sin * turns)


@jit
def short_phasor(turns: float) -> complex:
    """Return exp(2πj·turns) for an angle up to SMALL_TURN."""
    return _series(turns, 5)


@jit
def phasor(turns: float) -> complex:
    """Return exp(2πj·turns) for any finite angle."""
    quarter = _series((turns - np.rint(turns)) / 4, 9)
    cos, sin = 1 - 2 * quarter.imag**2, 2 * quarter.imag * quarter.real
    return complex(1 - 2 * sin * sin, 2 * sin * cos)


def phasors(turns: FloatArray) -> ComplexArray:
    """Return `phasor` of each entry."""
    table = np.empty(turns.shape, np.complex128)
    _fill(table.reshape(-1), turns.ravel())
    return table


@jit
def _fill(table: ComplexArray, turns: FloatArray) -> None:
    for i in range(turns.size):
        table[i] = phasor(turns[i])
