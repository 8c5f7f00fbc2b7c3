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
from channel.common.jit import jit
from transceiver.nft.inverse.hankel import MarchenkoSystem
from transceiver.nft.kicks import kicked


def solve(system: MarchenkoSystem) -> ComplexArray:
    """Return u at every `stride`-th point."""
    backwards = np.append(0, system.taps[::-1])
    x, y = _levinson(backwards.real.copy(), backwards.imag.copy(), system.kappa)
    weight = 1.0 if system.published else 4 / ((1 + x) ** 2 + system.kappa * np.abs(y) ** 2)
    return (-2 / system.step * weight * y)[:: system.stride]


@jit
def _levinson(real: FloatArray, imag: FloatArray, kappa: float) -> tuple[FloatArray, ComplexArray]:
    """Return X[0] and Y[m] at each point m, from a zero and the taps in reverse order."""
    size = real.size - 1
    first, last = np.empty(size), np.empty(size, np.complex128)
    planes = np.zeros((4, size))  # X, and the reversed conjugate of Y at a falling lag, over `unit`
    planes[0, 0], unit, residual = 1, 1.0, complex(real[size], imag[size])
    for m in range(size):
        lag, following = size - 1 - m, 0j
        xr, xi, yr, yi = planes[0], planes[1], planes[2, lag:], planes[3, lag:]
        fr, fi, kick = real[lag:], imag[lag:], (1.0, -kappa * residual, 0j)
        for k in range(m + 1):  # one pass serves the next residual too
            x, y, _ = kicked((complex(xr[k], xi[k]), complex(yr[k], yi[k]), 0j), kick, kappa, (0,))
            xr[k], xi[k], yr[k], yi[k] = x.real, x.imag, y.real, y.imag
            following += complex(fr[k], fi[k]) * x
        unit /= 1 + kappa * (residual.real**2 + residual.imag**2)
        first[m], last[m], residual = unit * xr[0], unit * complex(yr[0], -yi[0]), unit * following
    return first, last
