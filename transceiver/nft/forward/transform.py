"""`forward_nft`: the continuous nonlinear spectrum of a sampled signal."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
from numpy.typing import ArrayLike

from channel.common.checks import ComplexArray, FloatArray, complex_array, one_of
from channel.common.diagnostics import Diagnostic, warn
from channel.common.phasors import phasors
from transceiver.nft.ends import check_ends
from transceiver.nft.forward import above_axis, direct, fast
from transceiver.nft.forward.floors import SMALL_A, WEAK_B, Floors
from transceiver.nft.forward.levels import level_sizes, phase_correction
from transceiver.nft.forward.norms import distance, share_of_b, sizes
from transceiver.nft.fourier import CosineSeries
from transceiver.nft.grids import Grid, as_batch, map_batch, uniform_grid
from transceiver.nft.kicks import kick_error, magnitude
from transceiver.nft.richardson import COARSE, Accuracy, Causes, Probe, extrapolate
from transceiver.nft.spectrum import Spectrum

Scatter = Callable[[ComplexArray, float, FloatArray, float], ComplexArray]
METHODS: dict[str, Scatter] = {"direct": direct.scatter, "fast": fast.scatter}

POLE = Diagnostic(
    "pole",
    "lam",
    "r and rho have a pole at or next to λ = {lam:.4g}, where |a| = {modulus:.0e}, and a relative "
    "error of about {error:.1e}. That of a and b is only {rest:.1e}.",
    "Use b, or keep lam away from there.",
)

_FEW_POINTS = 256  # below this many λ points the direct method is the quicker
_MAX_AREA = 300.0  # a defocusing |a| is up to e^∫|u|, and its square must not overflow
_MAX_FFT_AREA = 10.0  # past it, an FFT may round away four digits of a defocusing a's least values


def forward_nft(
    t: ArrayLike,
    u: ArrayLike,
    lam: ArrayLike,
    *,
    method: str = "auto",
    order: int = 4,
    tol: float | None = None,
    kappa: int = 1,
    manakov: bool = False,
) -> Spectrum:
    """Return the nonlinear spectrum of u at the points `lam`.

    Parameters
    ----------
    t : array_like, shape (samples,)
        A uniform grid, in normalised units. It may fall, and may have been rounded. Each sample
        stands for the cell round it, and u is zero outside.
    u : array_like, shape (..., samples), or (..., 2, samples) with `manakov`
        The signal. Leading axes are a batch.
    lam : array_like, shape (points,)
        Any points on or above the real axis. Above it a always exists, but b and rho only where
        u decays faster than ``exp(−2·Im λ·t)``, and r where it rises faster than ``exp(2·Im λ·t)``.
        They are NaN where the samples do not fix them. `find_solitons` gives b at eigenvalues.
    method : {"auto", "direct", "fast"}
        "direct" costs O(N·M) and "fast" O(N log² N + M); "auto" picks the quicker. Above the
        axis the method is always "direct".
    order : {2, 4, 6}
        The order of the error in the step, which fixes the work.
    tol : float, optional
        A relative L2 error to reach, in place of `order`.
    kappa : {1, -1}
        +1 focusing, −1 defocusing.
    manakov : bool
        Take axis −2 of u as the two polarisations.

    Returns
    -------
    Spectrum
        a, b, r and rho at `lam`, with an estimate of their error.

    Warns
    -----
    AccuracyWarning
        If the estimate misses `tol` or, without one, passes 2 %.

    Examples
    --------
    A·sech t has b(0) = −sin(πA):

    >>> t = np.linspace(-25, 25, 501)
    >>> print(f"{forward_nft(t, 0.25 / np.cosh(t), [0.0]).b[0].real:.8f}")
    -0.70710678

    sech t has a = (λ − j/2)/(λ + j/2), and decays too slowly to have a b at λ = j:

    >>> above = forward_nft(t, 1 / np.cosh(t), [1j])
    >>> print(f"{above.a[0].real:.5f} {above.b[0].real}")
    0.33333 nan
    """
    one_of("method", method, ["auto", *METHODS])
    one_of("kappa", kappa, [1, -1])
    accuracy, (grid, rising) = Accuracy(order, tol, probed=True), uniform_grid("t", t)
    signals, batch = as_batch("u", u, "t", grid.size, manakov, rising)
    points = _points(lam)
    one = _above_axis if np.iscomplexobj(points) else partial(_on_axis, method=method)
    results = map_batch(
        partial(one, grid, lam=points, accuracy=accuracy, kappa=float(kappa)), signals
    )
    with np.errstate(invalid="ignore"):  # NaN stands for what does not exist
        a, b, r = split(np.array([values for values, _ in results]))
        rho = b / a
    shape = (*batch, 2, -1) if manakov else (*batch, -1)
    estimates = [estimate for _, estimate in results if estimate is not None]
    return Spectrum(
        lam=points,
        a=a.reshape(*batch, -1),
        b=b.reshape(shape),
        r=r.reshape(shape),
        rho=rho.reshape(shape),
        error_estimate=max(estimates, default=None),
        kappa=int(kappa),
    )


def _points(lam: ArrayLike) -> np.ndarray:
    """Return a copy of the points, which is complex only if one lies above the axis."""
    points = complex_array("lam", lam, np.inf)
    if points.ndim != 1:
        raise ValueError(f"lam must be a vector of points, not shape {points.shape}.")
    if (lowest := points[points.imag.argmin()]).imag < 0:
        raise ValueError(f"lam must lie on or above the real axis, but one point is {lowest}.")
    return (points if points.imag.any() else points.real).copy()


def _above_axis(
    grid: Grid, u: ComplexArray, lam: ComplexArray, accuracy: Accuracy, kappa: float
) -> tuple[ComplexArray, float | None]:
    """Return the rows a, b and c and their error, with a warning if that is too large."""
    modulus = magnitude(u)
    _check_area(grid.step * float(modulus.sum()), kappa)
    values, causes, error = above_axis.transform(grid, u, lam, accuracy, kappa)
    check_ends(modulus)
    accuracy.report("forward_nft", causes)
    return values, error if accuracy.least_levels > 1 else None


def _on_axis(
    grid: Grid, u: ComplexArray, lam: FloatArray, method: str, accuracy: Accuracy, kappa: float
) -> tuple[ComplexArray, float | None]:
    """Return the rows of `transform` and their error, with a warning if that is too large."""

    def judged(judge_r: bool) -> tuple[ComplexArray, Causes]:
        values, error, others = transform(grid, u, lam, method, accuracy, kappa, judge_r)
        return values, {COARSE: error} | others(values)

    values, causes = judged(True)
    check_ends(magnitude(u))
    error, least = sum(causes.values()), int(np.abs(values[0]).argmin())
    share = share_of_b(values)
    if 3 * error > 1 and share < WEAK_B:
        causes = {cause: part * share for cause, part in causes.items()}
    elif not accuracy.accepts(error) and abs(values[0, least]) < SMALL_A:
        values, causes = judged(False)
        if error > 2 * (rest := sum(causes.values())):  # then r's is the larger part
            warn(POLE(lam=lam[least], modulus=abs(values[0, least]), error=error, rest=rest))
    accuracy.report("forward_nft", causes)
    return values, error if accuracy.least_levels > 1 else None


def transform(
    grid: Grid,
    u: ComplexArray,
    lam: FloatArray,
    method: str,
    accuracy: Accuracy,
    kappa: float,
    judge_r: bool = True,
) -> tuple[ComplexArray, float, Callable[[ComplexArray], Causes]]:
    """Return the rows a, b and c for one signal, their steps' error, and a way to their others.

    An error is the largest of a, b and, with `judge_r`, r.
    """
    modulus, series = magnitude(u), CosineSeries(u)
    peak = float(modulus.max())
    method = choose_method(method, grid.step * float(modulus.sum()), lam.size, kappa)
    size, probe_size, growth = level_sizes(grid, series, peak, lam, method, accuracy)
    scatter = _scatterer(grid, series, lam, METHODS[method], kappa)

    @cache
    def floors() -> Floors:  # a link never asks for them
        aliasing = series.edge_and_peak(grid.step)[0]
        return Floors.of(modulus, grid.step, lam, aliasing, size, method == "fast" and kappa < 0)

    def rest(values: ComplexArray) -> Causes:
        _, b_size, r_size = sizes(values)
        return floors().relative(values[0], b_size, r_size if judge_r else np.inf)

    probe = Probe(scatter(probe_size), size / probe_size) if probe_size else None
    values, error = extrapolate(
        lambda refinement: scatter(size * refinement),
        accuracy,
        growth,
        partial(distance, count=3 if judge_r else 2),
        lambda values: sum(rest(values).values()),
        probe=probe,
    )
    if error is None:
        error = kick_error(grid.resampled(size).step, peak)
    return values, error, rest


def choose_method(name: str, area: float, points: int, kappa: float) -> str:
    """Return the method's name, for a signal with this ∫|u| and so many λ points."""
    _check_area(area, kappa)
    if name != "auto":
        return name
    return "direct" if points < _FEW_POINTS or (kappa < 0 and area > _MAX_FFT_AREA) else "fast"


def _check_area(area: float, kappa: float) -> None:
    if kappa < 0 and area > _MAX_AREA:
        raise ValueError(
            f"u is too strong for kappa=-1: a and b would overflow (∫|u| = {area:.3g})."
        )


def _scatterer(
    grid: Grid, series: CosineSeries, lam: FloatArray, method: Scatter, kappa: float
) -> Callable[[int], ComplexArray]:
    """Return the function from a number of kicks to the rows a, b and c that they give."""
    correction = phase_correction(grid, series.samples, lam, kappa)

    def scatter(size: int) -> ComplexArray:
        cells = grid.resampled(size)
        matrix = method(series.resampled(size), cells.step, lam, kappa)
        values = _first_column_and_row(matrix, phasors(-cells.start / np.pi * lam), kappa)
        values[0] *= phasors(correction(cells.step))
        return values

    return scatter


def split(values: ComplexArray) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
    """Return a, b and r = −c/a from the rows of `transform`, each keeping the rows' axis."""
    count = values.shape[-2] // 2
    a = values[..., :1, :]
    return a, values[..., 1 : count + 1, :], values[..., count + 1 :, :] / -a


def energy_density(b: ComplexArray, r: ComplexArray, kappa: float) -> FloatArray:
    """Return −κ·ln|a|², in the form that keeps its digits for both weak and strong signals."""
    return np.log1p(magnitude(np.atleast_2d(r if kappa > 0 else b)) ** 2)


def _first_column_and_row(matrix: ComplexArray, lead: ComplexArray, kappa: float) -> ComplexArray:
    """Return the rows a, b, c for the signal's true start, completing c by cofactors."""
    count = len(matrix)
    values = np.empty((2 * count + 1, lead.size), np.complex128)
    values[0] = matrix[0, 0]
    np.multiply(matrix[0, 1:], lead, out=values[1 : count + 1])
    if count == 1:
        np.multiply(values[1].conj(), -kappa, out=values[2])
    else:
        values[3] = matrix[1, 0] * lead.conj()
        values[4] = (
            kappa * ((matrix[0, 1] * matrix[1, 2] - matrix[0, 2] * matrix[1, 1]) * lead).conj()
        )
    return values
