"""Transfer matrices of kick trains as polynomials, and their products by FFT.

Notes
-----
A train of n kicks has the matrix T(w) = Π diag(1, w, …)·R, with R as in `kicks`. T is unitary
on |w| = 1 (in the metric diag(1, κ, …)), so its last column follows from the others and is not
stored: an array has shape (polarisations, polarisations + 1, n), for column, row and power of w.
Row 0 has the powers 0 … n − 1. The other rows have 1 … n, with wⁿ stored at index 0, which is
where a cyclic convolution of length n leaves it.
"""

import numpy as np

from channel.common.checks import ComplexArray, FloatArray
from channel.common.jit import jit
from transceiver.nft.fourier import fast_length
from transceiver.nft.kicks import rotate


def tree_shape(size: int, largest_leaf: int) -> tuple[int, int]:
    """Return (leaf, depth) with leaf·2^depth just past `size`, and a leaf that suits the FFT."""
    depth = ((size - 1) // largest_leaf).bit_length()
    return (fast_length(-(-size >> depth)) if depth else size), depth


@jit
def leaf_matrix(
    c: FloatArray, s: ComplexArray, first: int, kappa: float, matrix: ComplexArray
) -> None:
    """Fill `matrix` for the kicks from `first` on, one by one. Kicks past the end are zero."""
    columns, rows, size = matrix.shape
    planes = np.zeros((2 * rows, size + 1))
    for column in range(columns):
        planes[:] = 0
        planes[2 * column, size if column else 0] = 1
        for k in range(min(size, c.size - first)):
            # Multiplying z by w is a step of its lag; no data moves.
            n = first + k
            rotate(planes, size - k, k + 1, c[n], s[0, n], s[-1, n], kappa)
        for row in range(rows):
            for k in range(size):
                power = size if row and not k else k
                matrix[column, row, k] = complex(planes[2 * row, power], planes[2 * row + 1, power])


@jit
def pad(matrix: ComplexArray, padded: ComplexArray) -> None:
    """Copy `matrix` into one of twice the length, ready for the FFT."""
    columns, rows, size = matrix.shape
    for column in range(columns):
        for row in range(rows):
            source, target = matrix[column, row], padded[column, row]
            for k in range(size):
                target[k] = source[k]
            target[size:] = 0
            if row:
                target[0], target[size] = 0, source[0]


@jit
def last_column(matrix: ComplexArray, k: int, kappa: float) -> tuple[complex, complex, complex]:
    """Return the missing column of a 3×3 matrix at FFT bin k, by its cofactors."""
    a0, a1, a2 = matrix[0, 0, k], matrix[0, 1, k], matrix[0, 2, k]
    b0, b1, b2 = matrix[1, 0, k], matrix[1, 1, k], matrix[1, 2, k]
    top = (a1 * b2 - a2 * b1).conjugate()
    top = complex(kappa * top.real, kappa * top.imag)
    return top, (a2 * b0 - a0 * b2).conjugate(), (a0 * b1 - a1 * b0).conjugate()


@jit
def last_column_scalar(matrix: ComplexArray, k: int, kappa: float) -> tuple[complex, complex]:
    """Return the missing column of a 2×2 matrix at FFT bin k, where its determinant is (−1)ᵏ."""
    sign = 1.0 - 2 * (k & 1)
    a, b = matrix[0, 0, k], matrix[0, 1, k]
    top = complex(-kappa * sign * b.real, kappa * sign * b.imag)
    return top, complex(sign * a.real, -sign * a.imag)


@jit
def multiply(late: ComplexArray, early: ComplexArray, kappa: float, product: ComplexArray) -> None:
    """Fill `product` with late·early, bin by bin. All three are FFTs of padded matrices."""
    if len(late) == 1:
        for k in range(late.shape[2]):
            top, bottom = last_column_scalar(late, k, kappa)
            x, z = early[0, 0, k], early[0, 1, k]
            product[0, 0, k] = late[0, 0, k] * x + top * z
            product[0, 1, k] = late[0, 1, k] * x + bottom * z
        return
    for k in range(late.shape[2]):
        last = last_column(late, k, kappa)
        for column in range(2):
            x, y, z = early[column, 0, k], early[column, 1, k], early[column, 2, k]
            for row in range(3):
                product[column, row, k] = late[0, row, k] * x + late[1, row, k] * y + last[row] * z


@jit
def divide(row: ComplexArray, matrix: ComplexArray, kappa: float) -> None:
    """Replace the FFT of a row vector by that of row·matrix⁻¹."""
    if len(matrix) == 1:
        for k in range(row.shape[1]):
            top, bottom = last_column_scalar(matrix, k, kappa)
            x, z = row[0, k], kappa * row[1, k]
            row[0, k] = x * matrix[0, 0, k].conjugate() + z * top.conjugate()
            row[1, k] = kappa * (x * matrix[0, 1, k].conjugate() + z * bottom.conjugate())
        return
    for k in range(row.shape[1]):
        last = last_column(matrix, k, kappa)
        x, y, z = row[0, k], kappa * row[1, k], kappa * row[2, k]
        for j in range(3):
            value = x * matrix[0, j, k].conjugate() + y * matrix[1, j, k].conjugate()
            row[j, k] = (value + z * last[j].conjugate()) * (kappa if j else 1.0)
