"""The signal as a train of kicks, the model behind the forward and the fast inverse transform.

Notes
-----
A sample u with step h acts as the rotation exp([[0, qᵀ], [−κ·q*, 0]]) with q = u·h. With
c = cos|q| and s = sin|q|·q/|q| (hyperbolic for κ = −1) it turns a column (x, z) into

    x' = c·x + s·z,    z' = z − κ·s*·(x + s·z/(1 + c)),

where q, s and z have one entry for each polarisation; for one, z' = c·z − κ·s*·x. Between two
kicks z is multiplied by w = e^{2jλh}. The error of the model has even powers of h only.

Kernels keep a column as a row of `blocks`, for x, z₁ and z₂, because loops vectorise only when real
and imaginary parts lie apart.
"""

import numpy as np

from channel.common.checks import ComplexArray, FloatArray
from channel.common.jit import inlined, inner, jit
from transceiver.nft.blocks import BLOCK, POINTS, get, put, scaled

Column = tuple[complex, complex, complex]
Kick = tuple[float, complex, complex]  # c, and s for each polarisation
Polarizations = tuple[int, ...]
"""(0,) or (0, 1). Its length is a constant for the compiler, which drops the other case."""

MAX_KICK = 1.0
"""The largest |u|·h of a level: past it, the error is no longer a quickly falling series in h."""

_LANES = 8  # doubles in the widest vector
_WHOLE = POINTS - _LANES  # as a mask it also shows the compiler that a loop stays in its block


def kick_error(step: float, peak: float) -> float:
    """Return how far the sine of the largest kick is from the kick, which order 2 cannot beat."""
    return float(step * peak) ** 2 / 6


@jit
def rotations(u: ComplexArray, step: float, kappa: float) -> tuple[FloatArray, ComplexArray]:
    """Return c and s for each sample of u, which has shape (polarisations, samples)."""
    polarizations, size = u.shape
    c, s = np.empty(size), np.empty((polarizations, size), np.complex128)
    for n in range(size):
        square = 0.0
        for p in range(polarizations):
            square += u[p, n].real ** 2 + u[p, n].imag ** 2
        c[n] = -kappa * step * step * square
    # Taylor series in −κ|q|²: they vectorise, serve both signs of κ and need no case for q = 0.
    sinc = np.empty(size)
    for n in range(size):
        even = odd = 1.0
        for k in range(22, 0, -2):
            even = 1 + even * c[n] * (1 / (k * (k - 1)))
            odd = 1 + odd * c[n] * (1 / (k * (k + 1)))
        c[n], sinc[n] = even, odd * step
    for p in range(polarizations):
        for n in range(size):
            s[p, n] = u[p, n] * sinc[n]
    return c, s


@inlined
def kicked(column: Column, kick: Kick, kappa: float, pols: Polarizations) -> Column:
    """Return a column after a kick. One polarisation ignores the last entry of each."""
    (x, y, z), (c, s1, s2) = column, kick
    if len(pols) == 1:
        return scaled(x, c) + s1 * y, scaled(y, c) + scaled(s1.conjugate(), -kappa) * x, z
    # x + s·z/(1 + c) equals (x + x')/(1 + c), which costs less.
    new, back = scaled(x, c) + s1 * y + s2 * z, -kappa / (1 + c)
    back1, back2 = scaled(s1.conjugate(), back), scaled(s2.conjugate(), back)
    return new, y + back1 * (x + new), z + back2 * (x + new)


@inlined
def get_column(blocks: FloatArray, m: int, pols: Polarizations) -> Column:
    z = get(blocks, m + 2 * BLOCK) if len(pols) == 2 else 0j
    return get(blocks, m), get(blocks, m + BLOCK), z


@inlined
def put_column(blocks: FloatArray, m: int, column: Column, pols: Polarizations) -> None:
    put(blocks, m, column[0])
    put(blocks, m + BLOCK, column[1])
    if len(pols) == 2:
        put(blocks, m + 2 * BLOCK, column[2])


@inner
def shift_and_kick(
    blocks: FloatArray, first: int, last: int, tangents: Kick, kappa: float, pols: Polarizations
) -> None:
    """Move z down by one place and kick it with x, from `first` to `last` in whole vectors.

    `tangents` has s/c for s. One polarisation is left 1/c too large, which saves a third.
    """
    c, g1, g2 = tangents
    kick = (1.0, g1, g2) if len(pols) == 1 else (c, scaled(g1, c), scaled(g2, c))
    for m in range(first & _WHOLE, (last + _LANES - 1) & _WHOLE):
        _, y, z = get_column(blocks, m + 1, pols)
        put_column(blocks, m, kicked((get(blocks, m), y, z), kick, kappa, pols), pols)


def magnitude(values: ComplexArray) -> FloatArray:
    """Return the length of the polarisation vector, which is axis −2, at each sample."""
    if values.shape[-2] == 1:
        return np.abs(values[..., 0, :])
    return np.sqrt((values.real**2 + values.imag**2).sum(axis=-2))
