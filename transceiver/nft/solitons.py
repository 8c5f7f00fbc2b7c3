"""The discrete part of a nonlinear spectrum."""

import numpy as np
from numpy.typing import ArrayLike

from channel.common.checks import ComplexArray, complex_array

MAX_SOLITONS = 4096


class Solitons:
    """Eigenvalues λₖ with their norming constants b(λₖ) and residues b(λₖ)/a′(λₖ).

    Give the norming constants or the residues; all three are kept sorted by falling Im λ. a′
    depends on the continuous spectrum too, so the one that was not given reads as it would for
    solitons alone, while `inverse_nft` works from the one that was given. `find_solitons` measures
    both, and sets `error_estimate` for the eigenvalues, relative to the largest.

    >>> Solitons([0.5j], [-1]).residues.imag
    array([-1.])
    """

    def __init__(
        self,
        eigenvalues: ArrayLike,
        norming_constants: ArrayLike | None = None,
        residues: ArrayLike | None = None,
        *,
        error_estimate: float | None = None,
    ) -> None:
        lam = _vector("eigenvalues", eigenvalues, np.size(eigenvalues))
        check_eigenvalues(lam)
        order = np.lexsort((lam.real, -lam.imag))
        self.eigenvalues: ComplexArray = lam[order]
        self.error_estimate = error_estimate
        self._by_residues = norming_constants is None
        if norming_constants is None and residues is None:
            raise ValueError("Solitons needs norming_constants or residues.")
        slopes = blaschke_slopes(self.eigenvalues)
        if residues is not None:
            self.residues: ComplexArray = _vector("residues", residues, lam.size)[order]
            self.norming_constants: ComplexArray = self.residues * slopes
        if norming_constants is not None:
            self.norming_constants = _vector("norming_constants", norming_constants, lam.size)[
                order
            ]
        if residues is None:
            self.residues = self.norming_constants / slopes

    def __len__(self) -> int:
        return self.eigenvalues.size

    def __repr__(self) -> str:
        given = "residues" if self._by_residues else "norming_constants"
        return f"Solitons({self.eigenvalues.tolist()}, {given}={getattr(self, given).tolist()})"

    @property
    def energy(self) -> float:
        """The solitons' share of ∫|u|²dt."""
        return 4 * float(self.eigenvalues.imag.sum())

    def _norming_constants_with(self, continuous_a: ComplexArray) -> ComplexArray:
        """Return b(λₖ) beside a continuous spectrum whose own a at the eigenvalues is given."""
        return self.norming_constants * (continuous_a if self._by_residues else 1)


def check_eigenvalues(eigenvalues: ComplexArray) -> None:
    """Refuse eigenvalues that no signal has, or that the Darboux transform cannot add."""
    if eigenvalues.size > MAX_SOLITONS:
        raise ValueError(
            f"eigenvalues has {eigenvalues.size} entries; the limit is {MAX_SOLITONS}."
        )
    for k, eigenvalue in enumerate(eigenvalues):
        if eigenvalue.imag <= 0:
            raise ValueError(f"eigenvalues must lie above the real axis, but one is {eigenvalue}.")
        if (np.abs(eigenvalues[:k] - eigenvalue) <= 1e-12 * abs(eigenvalue)).any():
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


def _vector(name: str, values: ArrayLike, size: int) -> ComplexArray:
    array = complex_array(name, values, np.inf) if np.size(values) else np.zeros(0, np.complex128)
    if array.shape != (size,):
        raise ValueError(f"{name} must be a vector of {size} numbers, not shape {array.shape}.")
    if name != "eigenvalues" and not array.all():
        raise ValueError(f"{name} must not be zero: that puts a soliton at infinite time.")
    return array
