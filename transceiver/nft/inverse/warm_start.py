"""How NCG and IC start at a time point, from the points before, and how they finish it.

Notes
-----
The last solution, moved along, is a guess whose residual is about |u|·step. The correction that it
needs is nearly a sum of those that the last few points needed. So their images under the system
are fitted to the residual, and the same sum of the corrections is added: the projection of
Fischer, Comput. Methods Appl. Mech. Eng. 163 (1998) 193. The iteration then starts from the true
residual, so a poor fit costs sweeps and never accuracy.

Only y[0] is wanted, and the first column of the system's inverse is e₀ + κ·√W[0]·G·conj(y). The
guess nearly gives that column, and its product with the last residual is the error of y[0]. With
that taken off, what is left is of second order in the residual.
"""

from typing import NamedTuple

import numpy as np

from channel.common.checks import ComplexArray, FloatArray
from channel.common.jit import inner, jit
from transceiver.nft.inverse.hankel import MarchenkoSystem, apply_system

_POINTS = 5  # each of the first four takes a digit off the residual, and further ones less
_NEW = 1e-13  # of an image's energy: with less outside the others, it adds only rounding


class History(NamedTuple):
    """The last points' corrections, their images, and the images' inner products."""

    corrections: ComplexArray
    images: ComplexArray
    products: ComplexArray
    half: ComplexArray  # G·conj(y) for this point's guess

    @classmethod
    def empty(cls, system: MarchenkoSystem) -> "History":
        """It has no room if the sweeps are counted, as a fit's own product is no sweep."""
        points = _POINTS if system.iterations is None and not system.published else 0
        vectors = np.zeros((2, points, system.kernel.size), np.complex128)
        products, half = np.zeros((points, points), np.complex128), np.zeros_like(system.taps)
        return cls(vectors[0], vectors[1], products, half)


@jit
def start(
    taps: ComplexArray,
    roots: FloatArray,
    kappa: float,
    stride: int,
    spectrum: ComplexArray,
    work: ComplexArray,
    history: History,
    y: ComplexArray,
    residual: ComplexArray,
) -> None:
    """Turn the last point's solution in `y` into a guess at this one, and fill in its residual."""
    m, points, half = y.size - 1, len(history.products), history.half[: y.size]
    if m:
        _move_along(taps, roots, m, stride, y)
    _fill_residual(taps, roots, kappa, spectrum, work, y, half, residual)
    if points:
        shares = _fit(history, residual)
        oldest = m // stride % points  # it makes room for the guess, until `finish` is called
        correction, image = history.corrections[oldest], history.images[oldest]
        for i in range(m + 1):
            correction[i], y[i] = y[i], y[i] + shares[oldest] * correction[i]
            image[i] = residual[i]
        for k in range(points):
            if k != oldest:
                _add(y, shares[k], history.corrections[k])
        _fill_residual(taps, roots, kappa, spectrum, work, y, half, residual)


@inner
def finish(
    history: History,
    point: int,
    roots: FloatArray,
    kappa: float,
    y: ComplexArray,
    residual: ComplexArray,
) -> complex:
    """Return step·B₂[0], and keep what it took from the guess of `start` to this y and residual."""
    points = len(history.products)
    if not points:
        return y[0] / roots[0]
    newest = point % points
    correction, image = history.corrections[newest], history.images[newest, : y.size]
    for i in range(y.size):
        correction[i], image[i] = y[i] - correction[i], image[i] - residual[i]
    for k in range(points):
        history.products[k, newest] = _dot(history.images[k], image)
        history.products[newest, k] = history.products[k, newest].conjugate()
    return (y[0] + residual[0]) / roots[0] + kappa * _dot(history.half, residual)


@inner
def _move_along(f: ComplexArray, roots: FloatArray, m: int, stride: int, y: ComplexArray) -> None:
    """B₂ + f is a slow function of 2t − α, so it moves along by `stride` places."""
    nonlinear = y[0] / roots[0] + f[m - stride]
    for i in range(m, stride - 1, -1):
        y[i] = y[i - stride] * (roots[i] / roots[i - stride])
    for i in range(stride):
        y[i] = roots[i] * (nonlinear - f[m - i])


@inner
def _fill_residual(
    taps: ComplexArray,
    roots: FloatArray,
    kappa: float,
    spectrum: ComplexArray,
    work: ComplexArray,
    y: ComplexArray,
    half: ComplexArray,
    residual: ComplexArray,
) -> None:
    apply_system(spectrum, work, roots, kappa, y, half, residual)
    m = y.size - 1
    for i in range(m + 1):
        residual[i] = -roots[i] * taps[m - i] - residual[i]


@jit
def _fit(history: History, residual: ComplexArray) -> ComplexArray:
    """Solve the normal equations by elimination, leaving out images that add nothing."""
    points = len(history.products)
    rows, shares = history.products.copy(), np.zeros(points, np.complex128)
    for k in range(points):
        shares[k] = _dot(history.images[k], residual)
    for k in range(points):
        pivot = rows[k, k].real
        scale = 1 / pivot if pivot > _NEW * history.products[k, k].real + 1e-300 else 0.0
        shares[k] *= scale
        for j in range(points):
            rows[k, j] *= scale
        for j in range(points):
            if j != k:
                shares[j] -= rows[j, k] * shares[k]
                _add(rows[j], -rows[j, k], rows[k])
    return shares


@inner
def _dot(x: ComplexArray, y: ComplexArray) -> complex:
    """Return Σ conj(x)·y over the length of y."""
    real = imag = 0.0
    for i in range(y.size):
        real += x[i].real * y[i].real + x[i].imag * y[i].imag
        imag += x[i].real * y[i].imag - x[i].imag * y[i].real
    return complex(real, imag)


@inner
def _add(y: ComplexArray, factor: complex, x: ComplexArray) -> None:
    for i in range(y.size):
        y[i] += factor * x[i]
