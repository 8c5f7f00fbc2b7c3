"""Telling a clipped capture by the samples that pile up at its rails."""

import numpy as np

from channel.common.checks import ComplexArray, FloatArray

_FEWEST = 5  # samples at a rail


def clipped_share(samples: ComplexArray) -> float:
    """Return the share of samples at a limit of I, Q or the modulus, in any polarisation."""
    clipped = np.zeros(samples.shape[-1], bool)
    for row in samples:
        for values in (row.real, -row.real, row.imag, -row.imag, np.abs(row)):
            clipped |= _at_rail(values)
    return float(clipped.mean())


def _at_rail(values: FloatArray) -> np.ndarray:
    """A signal's histogram falls toward its peak, even in coarse steps. A clipped one's jumps."""
    top = values.max()
    height = top - values.mean()
    at_rail = values >= top - 1e-6 * height
    if at_rail.sum() < _FEWEST or at_rail.all():
        return np.zeros_like(at_rail)
    rest = values[~at_rail]
    below = rest >= min(rest.max() - 1e-6 * height, top - 0.02 * height)
    return at_rail & (at_rail.sum() > below.sum() + 2 * np.sqrt(at_rail.sum()))
