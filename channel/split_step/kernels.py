"""The compiled loop of the split step.

A frame of N = rows × columns samples is held as a (polarisation, row, column) array. Its Fourier
transform is one down the columns, a twiddle factor, and one along the rows, which leaves
frequency k + rows·m at (k, m). Nothing is transposed, since dispersion is diagonal in any order.
Between kernels the frame rests half-way, with only its columns transformed. Phases are in turns.
"""

import math

import numpy as np
from rocket_fft import c2c

from channel.common.checks import ComplexArray, FloatArray, IntArray
from channel.common.jit import jit

# Taylor series of the cosine and sine of a quarter of the angle, exact to rounding up to π/4.
_COS = tuple((-1) ** k * (math.pi / 2) ** (2 * k) / math.factorial(2 * k) for k in range(9))
_SIN = tuple((-1) ** k * (math.pi / 2) ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(9))
_DOWN, _ALONG = np.array([1]), np.array([2])


@jit
def phasor(turns: float) -> complex:
    """Return exp(2πj·turns) for any finite angle. Having no branch and no call, it vectorises."""
    x = turns - np.rint(turns)
    square = x * x
    cos, sin = _COS[8], _SIN[8]
    for k in range(7, -1, -1):
        cos, sin = cos * square + _COS[k], sin * square + _SIN[k]
    sin *= x
    cos, sin = 1 - 2 * sin * sin, 2 * sin * cos
    return complex(1 - 2 * sin * sin, 2 * sin * cos)


@jit
def phasors(turns: FloatArray) -> ComplexArray:
    """Return `phasor` of a two-dimensional table."""
    table = np.empty(turns.shape, np.complex128)
    for row in range(turns.shape[0]):
        for i in range(turns.shape[1]):
            table[row, i] = phasor(turns[row, i])
    return table


@jit
def _kick_one(x: ComplexArray, strength: float) -> None:
    for i in range(x.size):
        x[i] *= phasor(strength * (x[i].real ** 2 + x[i].imag ** 2))


@jit
def _kick_two(x: ComplexArray, y: ComplexArray, strength: float) -> None:
    for i in range(x.size):
        turn = phasor(
            strength * (x[i].real ** 2 + x[i].imag ** 2 + y[i].real ** 2 + y[i].imag ** 2)
        )
        x[i] *= turn
        y[i] *= turn


@jit
def _turn(x: ComplexArray, turns_per_km: FloatArray, km: float) -> None:
    for i in range(turns_per_km.size):
        x[i] *= phasor(km * turns_per_km[i])


@jit
def energy(x: ComplexArray) -> float:
    """Return Σ|x|²."""
    total = 0.0
    for i in range(x.size):
        total += x[i].real ** 2 + x[i].imag ** 2
    return total


@jit
def _twiddle(x: ComplexArray, factors: ComplexArray, sign: float) -> None:
    for i in range(factors.size):
        x[i] *= complex(factors[i].real, sign * factors[i].imag)


@jit
def _plate(x: ComplexArray, y: ComplexArray, rotation: ComplexArray, delay: ComplexArray) -> None:
    a, b, c, d = rotation[0, 0], rotation[0, 1], rotation[1, 0], rotation[1, 1]
    for i in range(delay.size):
        x[i], y[i] = (a * x[i] + b * y[i]) * delay[i], (c * x[i] + d * y[i]) * delay[i].conjugate()


@jit
def transform_columns(frame: ComplexArray, start: int, stop: int, forward: bool) -> None:
    """Take some columns from time to half-way, or back. The transform is unitary."""
    block = frame[:, :, start:stop]
    c2c(block, block, _DOWN, forward, frame.shape[1] ** -0.5, 1)


@jit
def kerr(frame: ComplexArray, start: int, stop: int, strength: float) -> None:
    """Turn each sample of some columns by `strength` times its power."""
    transform_columns(frame, start, stop, np.bool_(False))
    for row in range(frame.shape[1]):
        if frame.shape[0] == 1:
            _kick_one(frame[0, row, start:stop], strength)
        else:
            _kick_two(frame[0, row, start:stop], frame[1, row, start:stop], strength)
    transform_columns(frame, start, stop, np.bool_(True))


@jit
def disperse(
    frame: ComplexArray,
    start: int,
    stop: int,
    tables: tuple[ComplexArray, FloatArray, ComplexArray],
    km: float,
    rotations: ComplexArray,
    edge: int,
) -> float:
    """Send some rows through `km` of dispersion and through a wave plate for each rotation.

    Returns their energy at the band's edge, which begins `edge` columns from either side.
    """
    twiddles, turns_per_km, plate_delay = tables
    columns = twiddles.shape[1]
    block = frame[:, start:stop, :columns]
    for pol in range(frame.shape[0]):
        for row in range(start, stop):
            _twiddle(frame[pol, row], twiddles[row], 1.0)
    c2c(block, block, _ALONG, np.bool_(True), 1.0, 1)
    at_edge = 0.0
    for row in range(start, stop):
        for pol in range(frame.shape[0]):
            at_edge += energy(frame[pol, row, edge : columns - edge])
            _turn(frame[pol, row], turns_per_km[row], km)
        for plate in range(len(rotations)):
            _plate(frame[0, row], frame[1, row], rotations[plate], plate_delay[row])
    c2c(block, block, _ALONG, np.bool_(False), 1 / columns, 1)
    for pol in range(frame.shape[0]):
        for row in range(start, stop):
            _twiddle(frame[pol, row], twiddles[row], -1.0)
    return at_edge / columns


@jit
def advance(
    frame: ComplexArray,
    row_cuts: IntArray,
    column_cuts: IntArray,
    tables: tuple[ComplexArray, FloatArray, ComplexArray],
    gaps_km: FloatArray,
    strengths: FloatArray,
    rotations: ComplexArray,
    first_plate: IntArray,
    edge: int,
    at_edge: FloatArray,
) -> None:
    """Cross each gap and apply the Kerr kick after it, block by block to stay in the cache."""
    for i in range(gaps_km.size):
        plates = rotations[first_plate[i] : first_plate[i + 1]]
        for block in range(row_cuts.size - 1):
            start, stop = row_cuts[block], row_cuts[block + 1]
            at_edge[i] += disperse(frame, start, stop, tables, gaps_km[i], plates, edge)
        if strengths[i] != 0:
            for block in range(column_cuts.size - 1):
                kerr(frame, column_cuts[block], column_cuts[block + 1], strengths[i])
