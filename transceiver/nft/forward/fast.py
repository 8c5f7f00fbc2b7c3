"""The fast forward transform: a tree of polynomial products, O(N log² N + M)."""

import numpy as np

from channel.common.checks import ComplexArray, FloatArray
from transceiver.nft.blocks import from_blocks
from transceiver.nft.fourier import fourier_sums
from transceiver.nft.kicks import rotations
from transceiver.nft.transfer import LEAF, Workspace, climb


def scatter(u: ComplexArray, step: float, lam: FloatArray, kappa: float) -> ComplexArray:
    """Return all but the last column of the scattering matrix, with the first sample at t = 0.

    u has shape (polarisations, samples), the result (column, row, λ).
    """
    matrix = polynomials(u, step, kappa)
    values = fourier_sums(matrix.reshape(-1, u.shape[1]), 2 * step * lam)
    values = values.reshape(*matrix.shape[:2], -1)
    np.conjugate(values[:, 1:], out=values[:, 1:])
    return values


def polynomials(u: ComplexArray, step: float, kappa: float) -> ComplexArray:
    """Return the coefficients of `scatter` in w, as (column, row, power). Entry [0, 0] is a(w).

    The lower rows are polynomials in 1/w, so they come as their conjugates.
    """
    columns, size = u.shape
    room = Workspace.of(columns, size)
    leaves = 2 * len(room.node)
    start, pols = size - leaves * LEAF, tuple(range(columns))  # the kicks fill the last leaves
    climb(*rotations(u, step, kappa), start, -start // LEAF, leaves, kappa, room, pols)
    matrix = from_blocks(room.node).reshape(columns, columns + 1, -1)
    lower = matrix[:, 1:]
    highest = lower[..., size % lower.shape[-1]].conj()
    lower[..., 1:size] = lower[..., size - 1 : 0 : -1].conj()
    lower[..., 0] = highest
    return matrix[..., :size]
