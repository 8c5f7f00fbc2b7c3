"""Transfer matrices of kick trains as polynomials, and their products by FFT.

Notes
-----
A train of n kicks has the matrix T(w) = Π diag(1, w, …)·R, with R as in `kicks`. T is unitary
on |w| = 1 (in the metric diag(1, κ, …)), so its last column follows from the others and is not
stored. The others are `blocks`, column by column. Row 0 has the powers 0 … n − 1 of w, and the
other rows 1 … n, so a cyclic product of length n leaves their wⁿ at index 0.

Both fast transforms build T in a tree, leaf by leaf. A node is held as its spectrum at twice its
length, and the node whose spectrum has n rows has the rows n … 2n − 1 of a tree's array.
"""

from typing import NamedTuple

import numpy as np

from channel.common.checks import ComplexArray, FloatArray
from channel.common.jit import inlined, inner, jit
from transceiver.nft.blocks import (
    BLOCK,
    POINTS,
    copy,
    empty_blocks,
    fft,
    get,
    ifft,
    put,
    scaled,
    twist,
)
from transceiver.nft.kicks import Column, Polarizations, get_column, put_column, shift_and_kick

LEAF = POINTS // 2
"""The kicks that are multiplied one by one, which is sooner done than by FFTs."""


class Workspace(NamedTuple):
    """The memory of a tree. numpy, unlike numba, asks for huge pages."""

    node: FloatArray  # the one in hand
    earlier: FloatArray  # the finished first half at each level
    spare: FloatArray  # one row

    @classmethod
    def of(cls, polarizations: int, kicks: int) -> "Workspace":
        rows = 1 << ((kicks - 1) // POINTS).bit_length()
        nodes = empty_blocks(3 * rows + 1, polarizations * (polarizations + 1))
        return cls(nodes[:rows], nodes[rows:-1], nodes[-1])


def leaf_matrices(c: FloatArray, s: ComplexArray, size: int, kappa: float) -> ComplexArray:
    """Return the matrix of each run of `size` kicks but the last, as (column, row, run, power)."""
    columns, runs = len(s), (c.size - 1) // size
    matrices = np.empty((columns * (columns + 1), runs, size), np.complex128)
    _fill_leaves(c, s, kappa, matrices, Workspace.of(columns, size), tuple(range(columns)))
    return matrices.reshape(columns, columns + 1, runs, size)


@jit
def _fill_leaves(
    c: FloatArray,
    s: ComplexArray,
    kappa: float,
    matrices: ComplexArray,
    room: Workspace,
    pols: Polarizations,
) -> None:
    entries, runs, size = matrices.shape
    for run in range(runs):
        _leaf(c, s, run * size, (run + 1) * size, kappa, room, pols)
        for entry in range(entries):
            for k in range(size):
                matrices[entry, run, k] = get(room.node[0], entry * BLOCK + k)
            matrices[entry, run, 0] += get(room.node[0], entry * BLOCK + size)


@inner
def _leaf(
    c: FloatArray,
    s: ComplexArray,
    first: int,
    last: int,
    kappa: float,
    room: Workspace,
    pols: Polarizations,
) -> None:
    """Put the matrix of the kicks from `first` to `last` into the first row of `room.node`."""
    size, height, matrix, falling = last - first, len(pols) + 1, room.node[0], room.spare
    for k in range(matrix.size):
        matrix[k] = 0
    unit = 1.0
    for n in range(first, last if len(pols) == 1 else first):  # what the kicks leave out
        unit *= c[n]
    for column in range(len(pols)):
        # Powers fall, so that the factor w moves z down, which a loop can do in place.
        for k in range(falling.size):
            falling[k] = 0
        falling[column * (BLOCK + 1) + size - 1] = unit
        for n in range(first, last):
            tangents = c[n], scaled(s[0, n], 1 / c[n]), scaled(s[-1, n], 1 / c[n])
            shift_and_kick(falling, last - 1 - n, size, tangents, kappa, pols)
            falling[column * BLOCK + size] = 0
        for part in range(2 * height):
            source, top = falling[part * POINTS :], size - (part < 2)
            target = matrix[column * height * BLOCK + part * POINTS :]
            for k in range(size):
                target[np.uint64(top - k)] = source[k]


@jit
def climb(
    c: FloatArray,
    s: ComplexArray,
    start: int,
    first: int,
    last: int,
    kappa: float,
    room: Workspace,
    pols: Polarizations,
) -> int:
    """Make the leaves from `first` to `last`, and each node that they complete.

    Leaf 0 starts at the kick `start`, and those before kick 0 are left out. The last node is in
    `room.node`, as coefficients if it is the root. Returns its rows.
    """
    node = room.node
    for leaf in range(first, last):
        end, rows = start + (leaf + 1) * LEAF, 1
        _leaf(c, s, max(end - LEAF, 0), end, kappa, room, pols)
        fft(node[:1], room.spare)
        while leaf & rows:  # a second half
            for row in range(rows if end > rows * LEAF else 0):  # unless the first is empty
                odd = rows * LEAF - row * POINTS
                _multiply(node[row], room.earlier[rows + row], kappa, odd, pols)
            if rows == len(node):
                ifft(node, room.spare)
                return rows
            # The product's spectrum is the even bins of the one at twice its length.
            odd_bins = node[rows : 2 * rows]
            copy(node, odd_bins)
            ifft(odd_bins, room.spare)
            for entry in range(len(pols) * (len(pols) + 1)):
                if entry % (len(pols) + 1):  # the lower rows' wⁿ is −1 there
                    put(odd_bins[0], entry * BLOCK, -get(odd_bins[0], entry * BLOCK))
            twist(odd_bins)
            fft(odd_bins, room.spare)
            rows *= 2
        copy(node, room.earlier[rows : 2 * rows])
    return rows


@inner
def _multiply(
    late: FloatArray, early: FloatArray, kappa: float, odd: int, pols: Polarizations
) -> None:
    """Replace one row of bins of `late` by late·early. The bins from `odd` on are odd."""
    for k in range(POINTS):
        matrix, second = _completed(late, k, kappa, k >= odd, pols), k + 3 * BLOCK
        if len(pols) == 2:
            put_column(late, second, _times(matrix, get_column(early, second, pols), pols), pols)
        put_column(late, k, _times(matrix, get_column(early, k, pols), pols), pols)


@inner
def divide(vector: FloatArray, matrix: FloatArray, kappa: float, pols: Polarizations) -> None:
    """Replace the spectrum of a row vector by that of vector·matrix⁻¹, which is by the adjoint."""
    for row in range(len(vector)):
        v, bins, odd = vector[row], matrix[row], len(vector) * LEAF - row * POINTS
        for k in range(POINTS):
            whole = _completed(bins, k, kappa, k >= odd, pols)
            image = _times(whole, _dual(get_column(v, k, pols), kappa), pols)
            put_column(v, k, _dual(image, kappa), pols)


@inlined
def _completed(
    bins: FloatArray, k: int, kappa: float, odd: bool, pols: Polarizations
) -> tuple[Column, Column, Column]:
    """Return a bin's matrix with its last column, by cofactors."""
    a = get_column(bins, k, pols)
    if len(pols) == 1:  # the determinant is wⁿ, and that of a 3×3 matrix its square, 1
        sign = -1.0 if odd else 1.0
        return a, (scaled(a[1].conjugate(), -kappa * sign), scaled(a[0].conjugate(), sign), 0j), a
    b = get_column(bins, k + 3 * BLOCK, pols)
    x, y, z = a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]
    return a, b, (scaled(x.conjugate(), kappa), y.conjugate(), z.conjugate())


@inlined
def _times(matrix: tuple[Column, Column, Column], v: Column, pols: Polarizations) -> Column:
    a, b, c = matrix
    if len(pols) == 1:
        return a[0] * v[0] + b[0] * v[1], a[1] * v[0] + b[1] * v[1], 0j
    return (
        a[0] * v[0] + b[0] * v[1] + c[0] * v[2],
        a[1] * v[0] + b[1] * v[1] + c[1] * v[2],
        a[2] * v[0] + b[2] * v[1] + c[2] * v[2],
    )


@inlined
def _dual(v: Column, kappa: float) -> Column:
    return v[0].conjugate(), scaled(v[1].conjugate(), kappa), scaled(v[2].conjugate(), kappa)
