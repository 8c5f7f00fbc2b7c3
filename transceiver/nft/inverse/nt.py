"""NT, Nyström–Trench: a Levinson recursion over the whole system, O(N²) time and O(N) memory.

Notes
-----
Read backwards, H is the lower triangular Toeplitz matrix L of the taps, and each time point
borders the system of the one before. The recursion keeps the solution of

    X + κ·Lᴴ·Y = e₀,    Y = L·X,

whose mirror image (−κ·J·Y*, J·X*) solves it for the last unit vector. Bordering leaves one
residual ε, which that mirror image removes. With every weight 1, u = −2·Y[m]/step. The trapezoid
rule's half weights are a rank-two change in the span of the same two solutions:

    u = −8·Y[m] / (step·((1 + X[0])² + κ·|Y[m]|²)).
"""

import numpy as np

from channel.common.checks import ComplexArray, FloatArray
from channel.common.jit import inner, jit
from transceiver.nft.inverse.hankel import MarchenkoSystem
from transceiver.nft.kicks import kicked


def solve(system: MarchenkoSystem) -> ComplexArray:
    """Return u at every `stride`-th point."""
    backwards = system.taps[::-1]
    x, y = _levinson(backwards.real.copy(), backwards.imag.copy(), system.kappa)
    weight = 1.0 if system.published else 4 / ((1 + x) ** 2 + system.kappa * np.abs(y) ** 2)
    return (-2 / system.step * weight * y)[:: system.stride]


@jit
def _levinson(real: FloatArray, imag: FloatArray, kappa: float) -> tuple[FloatArray, ComplexArray]:
    """Return X[0] and Y[m] at each point m, from the taps in reverse order."""
    size = real.size
    first, last = np.empty(size), np.empty(size, np.complex128)
    planes = np.zeros((4, size))  # X, and the reversed conjugate of Y at a falling lag
    planes[0, 0] = 1
    for m in range(size):
        lag = size - 1 - m
        residual = _dot(real[lag:], imag[lag:], planes[0], planes[1])
        scale = 1 / (1 + kappa * (residual.real**2 + residual.imag**2))
        kick = scale, -kappa * scale * residual, 0j
        xr, xi, yr, yi = planes[0], planes[1], planes[2, lag:], planes[3, lag:]
        for k in range(m + 1):
            x, y, _ = kicked((complex(xr[k], xi[k]), complex(yr[k], yi[k]), 0j), kick, kappa, (0,))
            xr[k], xi[k], yr[k], yi[k] = x.real, x.imag, y.real, y.imag
        first[m], last[m] = xr[0], complex(yr[0], -yi[0])
    return first, last


@inner
def _dot(ar: FloatArray, ai: FloatArray, br: FloatArray, bi: FloatArray) -> complex:
    real = imag = 0.0
    for k in range(ar.size):
        real += ar[k] * br[k] - ai[k] * bi[k]
        imag += ar[k] * bi[k] + ai[k] * br[k]
    return complex(real, imag)
