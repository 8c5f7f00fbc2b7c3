"""Arrays that start on a cache line: a vector that lies across two takes twice as long to move."""

import numpy as np

from channel.common.checks import FloatArray

_CACHE_LINE = 64  # bytes


def empty_aligned(rows: int, columns: int, real: type = np.float64) -> FloatArray:
    """Return room for a table of floats."""
    memory: FloatArray = np.empty(rows * columns + _CACHE_LINE, real)
    first = -memory.__array_interface__["data"][0] % _CACHE_LINE // memory.itemsize
    return memory[first : first + rows * columns].reshape(rows, columns)
