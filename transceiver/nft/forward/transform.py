"""`forward_nft`: the continuous nonlinear spectrum of a sampled signal."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from channel.common.checks import ComplexArray, FloatArray, complex_array, one_of
from channel.common.diagnostics import Diagnostic, warn
from transceiver.nft.ends import check_ends
from transceiver.nft.forward import above_axis, on_axis
from transceiver.nft.forward.floors import SMALL_A, WEAK_B
from transceiver.nft.forward.norms import share_of_b
from transceiver.nft.grids import Grid, as_batch, map_batch, uniform_grid
from transceiver.nft.kicks import magnitude
from transceiver.nft.richardson import COARSE, Accuracy, Causes
from transceiver.nft.spectrum import Spectrum

POLE = Diagnostic(
    "pole",
    "lam",
    "r and rho have a pole at or next to λ = {lam:.4g}, where |a| = {modulus:.0e}, and a relative "
    "error of about {error:.1e}. That of a and b is only {rest:.1e}.",
    "Use b, or keep lam away from there.",
)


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
    one_of("method", method, ["auto", *on_axis.METHODS])
    one_of("kappa", kappa, [1, -1])
    accuracy, (grid, rising) = Accuracy(order, tol, probed=True), uniform_grid("t", t)
    signals, batch = as_batch("u", u, "t", grid.size, manakov, rising)
    points = _points(lam)
    one = _above_axis if np.iscomplexobj(points) else partial(_on_axis, method=method)
    results = map_batch(
        partial(one, grid, lam=points, accuracy=accuracy, kappa=float(kappa)), signals
    )
    with np.errstate(invalid="ignore"):  # NaN stands for what does not exist
        a, b, r = on_axis.split(np.array([values for values, _ in results]))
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
    on_axis.check_area(grid.step * float(modulus.sum()), kappa)
    values, causes, error = above_axis.transform(grid, u, lam, accuracy, kappa)
    check_ends(modulus)
    accuracy.report("forward_nft", causes)
    return values, error if accuracy.least_levels > 1 else None


def _on_axis(
    grid: Grid, u: ComplexArray, lam: FloatArray, method: str, accuracy: Accuracy, kappa: float
) -> tuple[ComplexArray, float | None]:
    """Return the rows a, b and c and their error, with a warning if that is too large."""

    def judged(judge_r: bool) -> tuple[ComplexArray, Causes]:
        values, error, others = on_axis.transform(grid, u, lam, method, accuracy, kappa, judge_r)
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
