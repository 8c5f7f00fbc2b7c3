"""The fast inverse: layer peeling (the Schur recursion), split in halves, O(N log² N).

Notes
-----
The first row of the transfer matrix is proportional to (1, −r), and r = Σ step·F[n]·wⁿ. The ratio
g of its leading coefficients gives the first kick, tan|q|·q/|q| = g; dividing that kick out
exposes the next. The first half of the kicks needs the first half of the coefficients only, and
its matrix is divided out of the rest by FFT.
"""

import numpy as np

from channel.common.checks import ComplexArray, FloatArray
from channel.common.jit import inner, jit
from transceiver.nft.blocks import BLOCK, POINTS, copy, empty_blocks, fft, ifft, scaled, to_blocks
from transceiver.nft.kicks import Polarizations, get_column, magnitude, shift_and_kick
from transceiver.nft.transfer import LEAF, Workspace, climb, divide


def solve(taps: ComplexArray, step: float, kappa: float) -> ComplexArray:
    """Return u at t = n·step/2 from step·F(n·step). Both have shape (polarisations, samples)."""
    c, s = peel(taps, kappa)
    sine = magnitude(s)
    angle = np.arctan2(sine, c) if kappa > 0 else np.arcsinh(sine)
    return s * (2 / step * np.divide(angle, sine, out=np.ones_like(sine), where=sine > 0))


def peel(coefficients: ComplexArray, kappa: float) -> tuple[FloatArray, ComplexArray]:
    """Return the rotations (c, s) of the kicks whose r has these coefficients.

    For κ = −1, the first c that is not finite marks where the Hankel norm reaches 1.
    """
    polarizations, count = coefficients.shape
    room = Workspace.of(polarizations, count)
    vectors = empty_blocks(len(room.earlier), polarizations + 1)
    row = np.zeros((polarizations + 1, POINTS * len(room.node)), np.complex128)
    row[0, 0], row[1:, :count] = 1, -coefficients
    to_blocks(row, vectors[len(room.node) :])
    c, s = np.empty(count), np.empty((polarizations, count), np.complex128)
    _walk(vectors, c, s, kappa, room, tuple(range(polarizations)))
    return c, s


@jit
def _walk(
    vectors: FloatArray,
    c: FloatArray,
    s: ComplexArray,
    kappa: float,
    room: Workspace,
    pols: Polarizations,
) -> None:
    """Fill c and s leaf by leaf. This is the recursion unrolled, as numba cannot cache one.

    `vectors` is a tree of the rows that the nodes have yet to peel.
    """
    rows = len(room.node)
    for first in range(0, c.size, LEAF):
        while rows > 1:  # go down through the first halves
            copy(vectors[rows:], vectors[rows // 2 : rows])
            rows //= 2
        _peel_leaf(vectors[1], first, c, s, kappa, room.spare, pols)
        if first + LEAF < c.size:
            leaf, start = divmod(first, LEAF)  # a constant 0 would compile `climb` once more
            rows = climb(c, s, start, leaf, leaf + 1, kappa, room, pols)
            remainder = vectors[rows : 2 * rows]
            fft(remainder, room.spare)
            divide(remainder, room.node, kappa, pols)
            ifft(remainder, room.spare)


@inner
def _peel_leaf(
    vector: FloatArray,
    first: int,
    c: FloatArray,
    s: ComplexArray,
    kappa: float,
    row: FloatArray,
    pols: Polarizations,
) -> None:
    last = min(first + LEAF, c.size)
    for k in range(BLOCK):
        row[k] = vector[k]
    for k in range(BLOCK, vector.size - 1):  # each kick moves these down first
        row[k + 1] = vector[k]
    for n in range(first, last):
        _, y, z = get_column(row, 1, pols)
        g1, g2 = scaled(y, 1 / row[0]), scaled(z, 1 / row[0])  # x stays real
        cosine = 1 / np.sqrt(1 + kappa * (g1.real**2 + g1.imag**2 + g2.real**2 + g2.imag**2))
        c[n], s[-1, n], s[0, n] = cosine, scaled(g2, cosine), scaled(g1, cosine)
        undo = cosine, scaled(g1.conjugate(), kappa), scaled(g2.conjugate(), kappa)
        shift_and_kick(row, 0, last - n, undo, kappa, pols)
