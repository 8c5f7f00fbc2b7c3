"""Eigenvalues and their constants at zero step, and how far each can be trusted.

Notes
-----
To first order, a change δu of the signal moves an eigenvalue by ∫(χ₁·δu·φ₂ − χ₂·δu*·φ₁)dt/a′.
Beyond the window φ and χ are plane waves, so there it follows from a′ and the norming constants
of the signal and of its mirror image.

The steps split a repeated eigenvalue by a root of h², which no series in h² describes. But the
polynomial that has the parts as its roots is such a series, and is extrapolated in their place.
"""

import math
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from channel.common.checks import MAX_SAMPLES, ComplexArray, FloatArray, IntArray
from channel.common.diagnostics import Diagnostic
from transceiver.nft.discrete.aberth import SETTLED, polish
from transceiver.nft.discrete.jost import KickTrain
from transceiver.nft.eigenvalue_sets import largest_component
from transceiver.nft.forward.floors import ROUNDING, SHORT_WINDOW, UNDERSAMPLED
from transceiver.nft.fourier import CosineSeries
from transceiver.nft.grids import Grid
from transceiver.nft.richardson import COARSE, EPSILON, Accuracy, extrapolate

_MOST_GROWTH = 16  # five levels, which are order 10
_UNSTEADY = 0.05  # a gap that the last level changes by more than this share has no quick series
_LARGEST_CLUSTER = 4  # the roots of a longer polynomial lose more digits than its series gains
_MATCHING_POINTS = 1024  # enough to come near the peak of any eigenfunction
_WIDEST_GAP = 1.0  # between them, times Im λ: over it an error grows by e²


@dataclass(frozen=True)
class Doubts:
    """What the samples leave unknown of a signal, each as an area."""

    aliasing: float
    before: float
    after: float

    @property
    def total(self) -> float:
        return self.aliasing + self.before + self.after


@dataclass(frozen=True)
class Refined:
    """The discrete spectrum at zero step."""

    eigenvalues: ComplexArray
    log_b: ComplexArray  # of its larger component
    jones: ComplexArray  # b over that component, with a row for each polarisation
    log_slope: ComplexArray  # of a
    errors: dict[Diagnostic, FloatArray]  # of each eigenvalue, by cause
    clustered: bool  # whether the gap between some of them is set by the step


def refine(
    grid: Grid, series: CosineSeries, size: int, lam: ComplexArray, tol: float, doubts: Doubts
) -> Refined:
    """Follow the eigenvalues `lam` of `size` kicks through finer steps, until they meet `tol`."""
    levels: list[ComplexArray] = []
    unsettled: list[FloatArray] = []

    def level(refinement: int) -> ComplexArray:
        cells = grid.resampled(size * refinement)
        guess = levels[-1][0] if levels else lam
        if len(levels) > 1:
            guess = guess + (guess - levels[-2][0]) / 4
        rows, steps = _measure(KickTrain(series.resampled(cells.size), cells.step), cells, guess)
        if levels:
            _align(rows, levels[0], levels[-1])
        levels.append(rows)
        unsettled.append(steps * (steps > SETTLED))
        return rows

    def distance(rows: ComplexArray, other: ComplexArray) -> float:
        return _largest(rows[0], other[0]) / float(np.abs(rows[0]).max())

    growth = min(_MOST_GROWTH, MAX_SAMPLES / size)
    rows, error = extrapolate(level, Accuracy(4, tol), growth, distance)
    mirrored = _mirrored_log_b(levels[0], series, grid.resampled(size))
    errors = _floors(levels[-1], mirrored, grid.resampled(size << (len(levels) - 1)), doubts)
    errors[ROUNDING] += unsettled[-1] * np.abs(rows[0]).max()
    errors[COARSE] = np.full(lam.size, (error or 0.0) * np.abs(rows[0]).max())
    zeros = np.array([each[0] for each in levels])
    clusters = _clusters(zeros[-1], zeros[-2])
    if clusters:
        alone = np.setdiff1d(np.arange(lam.size), np.concatenate(clusters))
        errors[COARSE][alone] = _limit(zeros[:, alone])[1]
    for members in clusters:
        if members.size <= _LARGEST_CLUSTER:
            rows[0, members] = _cluster_limit(zeros[:, members], members, errors)
    return Refined(rows[0], rows[1], rows[4:], rows[2], errors, bool(clusters))


def _measure(train: KickTrain, cells: Grid, guess: ComplexArray) -> tuple[ComplexArray, FloatArray]:
    """Return the rows λ, ln b, ln a′, ln max|φχ| and b's direction, and the last step to each λ."""
    w, steps = polish(train, np.exp(2j * cells.step * guess))
    zeros = np.log(w) / (2j * cells.step)
    log_b, log_peak, *jones = np.transpose([_match(train, cells, zero) for zero in zeros])
    log_slope = np.log(2j * cells.step * w * train.a_and_slope(w)[1])
    return np.array([zeros, log_b, log_slope, log_peak, *jones]), steps


def _match(train: KickTrain, cells: Grid, lam: complex) -> list[complex]:
    """Match φ = Ψ·b where both are accurate. Return ln β, ln max|φχ| and b/β.

    β is the larger component of b, as the other may have no logarithm.
    """
    damping = max(lam.imag * cells.step, EPSILON)
    stride = max(1, min(cells.size // _MATCHING_POINTS, int(_WIDEST_GAP / damping)))
    phi, chi = train.phi(lam, stride), train.chi(lam, stride)
    n = int((np.abs(phi).sum(axis=0) * np.abs(chi).sum(axis=0)).argmax())
    b, t = train.weights(lam, stride, phi, chi, n), cells.start + n * stride * cells.step
    (phi_1, *phi_2), (chi_1, *chi_2) = np.abs(phi[:, n]), np.abs(chi[:, n])
    peak = phi_1 * math.hypot(*chi_2) + chi_1 * math.hypot(*phi_2)
    size = b[np.abs(b).argmax()]
    return [np.log(size) - 2j * lam * t, np.log(peak), *np.where(b == size, 1, b / size)]


def _align(rows: ComplexArray, first: ComplexArray, last: ComplexArray) -> None:
    """Keep a level to the `first` one's component of b, and to the `last` one's logarithms."""
    size = largest_component(rows[4:], first[4:] == 1)
    rows[1], rows[4:] = rows[1] + np.log(size), rows[4:] / size
    rows[1:4] -= 2j * np.pi * np.round((rows[1:4] - last[1:4]).imag / (2 * np.pi))


def _mirrored_log_b(rows: ComplexArray, series: CosineSeries, cells: Grid) -> FloatArray:
    """Return ln|b| of the mirror image of a level, which in one polarisation is −ln|b|."""
    if len(series.samples) == 1:
        return -rows[1].real
    image = KickTrain(series.resampled(cells.size)[:, ::-1].conj(), cells.step)
    return np.real([_match(image, cells.mirrored(), lam)[0] for lam in rows[0]])


def _floors(
    rows: ComplexArray, mirrored_log_b: FloatArray, cells: Grid, doubts: Doubts
) -> dict[Diagnostic, FloatArray]:
    """Return the errors of each eigenvalue that finer steps do not cure."""
    height, (log_b, log_slope, log_peak) = rows[0].imag, rows[1:4].real
    logs = [log_peak, mirrored_log_b + 2 * height * cells.start, log_b - 2 * height * cells.end]
    inside, before, after = np.exp(np.minimum(logs - log_slope, -2 * math.log(EPSILON)))
    return {
        # Aliasing is spread out, and meets about half the peak.
        UNDERSAMPLED: doubts.aliasing * inside / 2,
        SHORT_WINDOW: doubts.before * before + doubts.after * after,
        # That of a adds up at random over the kicks; that of w is divided by the step.
        ROUNDING: EPSILON * (math.sqrt(cells.size) * inside + 1 / cells.step),
    }


def _clusters(fine: ComplexArray, coarse: ComplexArray) -> list[IntArray]:
    """Return the groups of eigenvalues whose gaps differ much between two levels."""
    moves = fine - coarse
    linked = np.abs(moves[:, None] - moves) > _UNSTEADY * np.abs(fine[:, None] - fine)
    group = np.arange(fine.size)
    for first, second in np.argwhere(np.triu(linked)):
        group[group == group[second]] = group[first]
    return [np.flatnonzero(group == k) for k in np.flatnonzero(np.bincount(group) > 1)]


def _cluster_limit(
    zeros: ComplexArray, members: IntArray, errors: dict[Diagnostic, FloatArray]
) -> ComplexArray:
    """Return the limit of a cluster's zeros at each level, and correct its members' `errors`."""
    count, centre = members.size, zeros[-1].mean()
    polynomial, coarse = _limit(np.array([np.poly(level - centre) for level in zeros], complex))
    # An error of a zero is that of the polynomial over its slope there.
    slopes = np.abs(zeros[-1][:, None] - zeros[-1] + np.eye(count)).prod(axis=1)
    shifts = {cause: (error[members] * slopes).max() for cause, error in errors.items()}
    shifts[COARSE] = coarse
    shift, roots = sum(shifts.values()), np.roots(polynomial).astype(complex)
    blur, spread = shift ** (1 / count), np.abs(roots - roots.mean()).max()
    if spread <= 2 * blur:  # they cannot be told apart
        roots, error = np.full(count, roots.mean()), max(blur, spread)
    else:
        error = shift / np.abs(roots[:, None] - roots + np.eye(count)).prod(axis=1).min()
    for cause, part in shifts.items():
        errors[cause][members] = error * part / shift
    return centre + _paired(roots, zeros[-1] - centre)


def _paired(values: ComplexArray, near: ComplexArray) -> ComplexArray:
    """Return the few `values` in the order that puts them nearest to `near`."""
    return np.array(min(permutations(values), key=lambda order: np.abs(order - near).sum()))


def _limit(levels: ComplexArray) -> tuple[ComplexArray, float]:
    """Return the limit of all these levels, and its absolute error."""
    by_refinement = {2**k: level for k, level in enumerate(levels)}
    values, error = extrapolate(
        by_refinement.__getitem__, Accuracy(4, EPSILON), max(by_refinement), _largest
    )
    return values, error or 0.0


def _largest(values: ComplexArray, other: ComplexArray) -> float:
    return float(np.abs(values - other).max(initial=0))
