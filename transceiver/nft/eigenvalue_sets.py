"""A set of eigenvalues: which ones a signal can have, their order, and their factor of a."""

import numpy as np

from channel.common.checks import ComplexArray, FloatArray, IntArray

MAX_SOLITONS = 4096  # the tables of their pairs then take 270 MB each

_SAME = 1e-12  # eigenvalues that agree this well differ by rounding


def listing_order(lam: ComplexArray, error: float | None) -> IntArray:
    """Return the order of falling height, and of rising real part where heights agree."""
    slack = max(3 * (error or 0), _SAME) * np.abs(lam).max(initial=0)
    return np.lexsort((-lam.imag, _ranks(lam.real, slack), _ranks(-lam.imag, slack)))


def _ranks(values: FloatArray, slack: float) -> IntArray:
    """Return rising ranks, which neighbours no more than `slack` apart share."""
    ordered = np.sort(values)
    return np.searchsorted(ordered[1:][np.diff(ordered) > slack], values, side="right")


def check_eigenvalues(eigenvalues: ComplexArray) -> None:
    """Refuse eigenvalues that no signal has, or that the Darboux transform cannot add."""
    if eigenvalues.size > MAX_SOLITONS:
        raise ValueError(
            f"eigenvalues has {eigenvalues.size} entries; the limit is {MAX_SOLITONS}."
        )
    for k, eigenvalue in enumerate(eigenvalues):
        if eigenvalue.imag <= 0:
            raise ValueError(f"eigenvalues must lie above the real axis, but one is {eigenvalue}.")
        if (np.abs(eigenvalues[:k] - eigenvalue) <= _SAME * abs(eigenvalue)).any():
            raise ValueError(f"eigenvalues must differ, but {eigenvalue} is repeated.")


def blaschke(eigenvalues: ComplexArray, lam: np.ndarray) -> ComplexArray:
    """Return Π (λ − λₖ)/(λ − λₖ*), the factor by which the solitons multiply a."""
    product = np.ones(lam.shape, np.complex128)
    for eigenvalue in eigenvalues:
        product *= (lam - eigenvalue) / (lam - eigenvalue.conjugate())
    return product


def blaschke_slopes(eigenvalues: ComplexArray) -> ComplexArray:
    """Return the derivative of `blaschke` at each eigenvalue."""
    gaps = eigenvalues[:, None] - eigenvalues + np.eye(eigenvalues.size)
    return (gaps / (eigenvalues[:, None] - eigenvalues.conj())).prod(axis=1)


def largest_component(values: ComplexArray, among: np.ndarray | None = None) -> ComplexArray:
    """Return each soliton's value in the polarisation in which it, or `among`, is largest."""
    rows = np.atleast_2d(values)
    places = np.abs(rows if among is None else np.atleast_2d(among)).argmax(axis=0)
    return rows[places, np.arange(places.size)]
