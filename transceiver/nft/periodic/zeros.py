"""Aberth's iteration for all the zeros that a contour has counted, double ones too.

Notes
-----
Inside the contour, f′/f is Σ 1/(z − zₖ) over the zeros there, plus the Cauchy integral of f′/f.
With that integral and the other estimates taken off, each estimate sees one zero alone, and
Newton's step goes to it. That is slow at a double zero, so two estimates that are close see a
quadratic, which their two values of f′/f determine, and go to its roots.
"""

from dataclasses import dataclass

import numpy as np

from channel.common.checks import ComplexArray, FloatArray, IntArray
from channel.common.jit import jit
from transceiver.nft.periodic.contour import Contour
from transceiver.nft.periodic.harmonics import Harmonics
from transceiver.nft.periodic.monodromy import Monodromy, characteristic

LOCATED = 1e-4
"""A step below which only rounding keeps an estimate moving, as it does at a fourfold zero."""

_SETTLED = 2e-14  # of the rectangle's size: a hundred roundings of z
_PATIENCE = 5  # steps below `LOCATED` that fail to shrink
_MOST_IDLE = 60  # rounds in which no estimate settles; ten are usual before the first does
_ISOLATED = 0.25  # the squared distance within a pair, over that to the next estimate


@dataclass(frozen=True)
class Estimates:
    """Places of zeros, the function that each belongs to, and the size of its last step."""

    z: ComplexArray
    function: IntArray
    steps: FloatArray


def spread(
    contour: Contour, signal: Harmonics, kappa: int, rng: np.random.Generator
) -> ComplexArray:
    """Return a guess for each zero: like those of the strongest harmonic alone, but not symmetric.

    A plane wave has its zeros where √(z² + κ·A²) is whole, with z counted from its own place.
    """
    strongest = np.abs(signal.values).argmax()
    place, power = -signal.orders[strongest], kappa * abs(signal.values[strongest]) ** 2
    ends = np.array([contour.corner.real, contour.opposite.real])
    low, high = np.sign(ends - place) * np.sqrt(np.maximum((ends - place) ** 2 + power, 0))
    shares = np.concatenate([(np.arange(count) + 0.5) / count for count in contour.counts])
    roots = low + shares * (high - low)
    z = place + np.sign(roots) * np.sqrt(roots**2 - power + 0j)
    z += (-1.0) ** np.arange(z.size) * rng.uniform(0.2, 0.4, z.size) * (0.6 + 0.8j)
    return np.clip(z.real, ends[0] + 0.3, ends[1] - 0.3) + 1j * z.imag


def find_zeros(
    monodromy: Monodromy,
    levels: FloatArray,
    contour: Contour,
    guesses: ComplexArray,
    rng: np.random.Generator,
) -> Estimates:
    """Return the zeros of each level's function, from as many guesses as were counted."""
    function = np.repeat(np.arange(levels.size), contour.counts)
    z, steps, strikes = guesses.copy(), np.full(guesses.size, np.inf), np.zeros(guesses.size)
    settled = _SETTLED * contour.size
    active, idle = np.arange(z.size), 0
    while active.size and idle < _MOST_IDLE:
        here, own = z[active], function[active]
        value, slope = characteristic(monodromy(here), levels[own])
        with np.errstate(all="ignore"):
            newton = np.where(value == 0, 0, value / slope)
            new = _aberth(z, active, own, newton, contour)
        z[active] = new = _kept_inside(here, new, contour, rng)
        # At a false rest the plain Newton step is not small.
        size = np.fmax(np.abs(new - here), np.abs(newton))
        strikes[active] += (size < LOCATED) & (size >= steps[active])
        steps[active] = size
        moving = size > np.where(strikes[active] < _PATIENCE, settled, LOCATED)
        active, idle = active[moving], idle + 1 if moving.all() else 0
    return Estimates(z, function, steps)


def _kept_inside(
    here: ComplexArray, new: ComplexArray, contour: Contour, rng: np.random.Generator
) -> ComplexArray:
    """Return `new`, with each step across the contour cut to half the way there.

    The Cauchy integral is blurred next to the contour, and can hold an estimate where no zero is.
    Such a one starts afresh.
    """
    if (astray := ~(contour.depth(new) > contour.clearance)).any():
        start, end = here[astray], new[astray]
        low, high = (start + contour.corner) / 2, (start + contour.opposite) / 2
        real = np.fmin(np.fmax(end.real, low.real), high.real)
        end = real + 1j * np.fmin(np.fmax(end.imag, low.imag), high.imag)
        diagonal, (x, y) = contour.opposite - contour.corner, rng.uniform(0.1, 0.9, (2, end.size))
        anywhere = contour.corner + x * diagonal.real + 1j * y * diagonal.imag
        new[astray] = np.where(contour.depth(end) > contour.clearance, end, anywhere)
    return new


def _aberth(
    z: ComplexArray, active: IntArray, function: IntArray, newton: ComplexArray, contour: Contour
) -> ComplexArray:
    """Return the next place of each active estimate, whose f/f′ is `newton`."""
    here, bounds = z[active], np.concatenate([[0], np.cumsum(contour.counts)])
    known, nearest, isolated = np.zeros_like(here), active.copy(), np.zeros(active.size, bool)
    _add_cauchy(here, function, contour.nodes, contour.charges, known)
    _add_others(z, active, function, bounds, known, nearest, isolated)
    gap = here - z[nearest]
    shared = newton / (1 - newton * known)  # Newton's step with the nearest left in
    new = here - newton / (1 - newton * (known + np.where(nearest == active, 0, 1 / gap)))

    partner = np.minimum(np.searchsorted(active, nearest), active.size - 1)
    paired = isolated & isolated[partner] & (active[partner] == nearest)
    paired &= nearest[partner] == active
    half, other = gap / 2, shared[partner]
    shift = half * (shared + other) / (shared - other - gap)
    # Both take the same root, each on its own side.
    factor = np.sqrt((half - shift) * (half - shift - 2 * shared) / half**2)
    factor = np.where(active < nearest, factor, factor[partner])
    # Two estimates at one place could never part again.
    least = _SETTLED / 8 * contour.size / np.abs(half)
    root = half * np.where(np.abs(factor) < least, least, factor)
    return np.where(paired, here - half + shift + root, new)


@jit
def _add_cauchy(
    z: ComplexArray,
    function: IntArray,
    nodes: ComplexArray,
    charges: ComplexArray,
    sums: ComplexArray,
) -> None:
    for m in range(z.size):
        real, imag, own = 0.0, 0.0, charges[function[m]]
        for n in range(nodes.size):
            term = own[n] * _inverse(nodes[n] - z[m])
            real, imag = real + term.real, imag + term.imag
        sums[m] += complex(real, imag)


@jit
def _add_others(
    z: ComplexArray,
    active: IntArray,
    function: IntArray,
    bounds: IntArray,
    sums: ComplexArray,
    nearest: IntArray,
    isolated: np.ndarray,
) -> None:
    """Add Σ 1/(zᵢ − zⱼ) without the nearest j. Note that j, and whether it is far the nearest."""
    for m in range(active.size):
        i, least, second = active[m], np.inf, np.inf
        for j in range(bounds[function[m]], bounds[function[m] + 1]):
            gap, farther = z[i] - z[j], j
            square = gap.real * gap.real + gap.imag * gap.imag
            if j != i and square < least:
                farther, nearest[m], square, least = nearest[m], j, least, square
            if farther != i:
                sums[m] += _inverse(z[i] - z[farther])
                second = square if square < second else second
        isolated[m] = least < _ISOLATED * second


@jit
def _inverse(x: complex) -> complex:
    """Return 1/x, without the branches and the exception of a complex division."""
    scale = 1 / (x.real * x.real + x.imag * x.imag)
    return complex(x.real * scale, -x.imag * scale)
