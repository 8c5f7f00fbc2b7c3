"""L2 norms that avoid BLAS, whose threads would compete with ours."""

import math

from channel.common.checks import ComplexArray, FloatArray
from channel.common.jit import jit


@jit
def squared_norm(vector: ComplexArray | FloatArray) -> float:
    """Return Σ|x|² of a vector."""
    total = 0.0
    for k in range(vector.size):
        total += vector[k].real ** 2 + vector[k].imag ** 2
    return total


def norm(values: ComplexArray | FloatArray) -> float:
    """Return the L2 norm of an array of any shape."""
    return math.sqrt(squared_norm(values.ravel()))
