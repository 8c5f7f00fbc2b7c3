"""`transform`: the whole nonlinear spectrum of any waveform, with its energy balance."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from channel.common.checks import ComplexArray, check_size
from channel.common.diagnostics import Diagnostic, collect_warnings, distinct, messages, warn
from channel.units import SolitonUnits
from nftlink.lab.analysis import Analysis
from nftlink.lab.lam_grid import lam_grid
from nftlink.lab.normalization import normalized
from transceiver.nft import Solitons, Spectrum, find_solitons, forward_nft
from transceiver.nft.discrete.winding import wind
from transceiver.nft.forward.fast import polynomials
from transceiver.nft.forward.on_axis import energy_density
from transceiver.nft.fourier import CosineSeries
from transceiver.nft.grids import Grid
from transceiver.nft.kicks import magnitude
from transceiver.nft.solitons import no_solitons

MAX_STEPS = 2**21
"""The most samples, counted after a strong signal is refined until its kicks are small."""

_KICK = 0.1  # the largest |u|·step at which the eigenvalue search works, so the measure of the work
_SMALL = 2**15  # steps or points up to which extra accuracy costs no time that anyone notices
_SETTLED, _UNBALANCED = 1e-6, 1e-3  # shares of the energy: the table's last digit, and its third
_SEARCH_STEPS, _SEARCH_WORK = 2**19, 2**23  # steps, and steps × eigenvalues: some seconds
_LEAST_AREA = 1.3  # no focusing signal has an eigenvalue below ∫|u|dt = π/2; this leaves a margin

UNBALANCED = Diagnostic(
    "unbalanced-energy",
    "points",
    "{share:.2%} of the energy is unaccounted for.",
    "Widen {option.lam_min} and {option.lam_max}, raise {option.points}, or sample the signal more "
    "finely.",
)
ENERGY_IN_EIGENVALUES = Diagnostic(
    "energy-in-eigenvalues",
    None,
    "{share:.2%} of the energy is unaccounted for.",
    "It is likely in eigenvalues, which are not searched for here.",
)
SEARCH_LEFT_OUT = Diagnostic(
    "search-left-out",
    "all_eigenvalues",
    "The search for {count} eigenvalues in {samples:,} samples would take long, and was left out.",
    "Transform a shorter part, or insist with {option.all_eigenvalues}.",
)
# The transforms name settings that `transform` chooses by itself. By code, what its user can do.
_ADVICE = {
    "coarse-steps": ("tol", "Give {option.tol}, or sample the signal more finely."),
    "rounding": ("tol", "Raise {option.tol}."),
    "short-window": (
        "t",
        "Transform a longer part, which --t-min and --t-max choose on the command line.",
    ),
}


def transform(
    t: ArrayLike,
    u: ArrayLike,
    *,
    units: SolitonUnits | None = None,
    kappa: int | None = None,
    lam_min: float | None = None,
    lam_max: float | None = None,
    points: int | None = None,
    tol: float | None = None,
    all_eigenvalues: bool = False,
) -> Analysis:
    """Return the continuous spectrum, the eigenvalues and the energy balance of a waveform.

    Parameters
    ----------
    t, u
        Uniform times, and samples of shape (n,), or (2, n) for two polarisations.
    units
        From `Fiber.units`. With them t is in seconds and u in √W; without, both are normalised.
    kappa
        +1 focusing, −1 defocusing. By default +1, or that of `units`.
    lam_min, lam_max, points
        The λ grid. What is left out follows from the signal.
    tol
        The relative error to aim for.
    all_eigenvalues
        Search for the eigenvalues however long that takes.

    Examples
    --------
    >>> t = np.linspace(-20, 20, 512)
    >>> found = transform(t, 1.25 / np.cosh(t))
    >>> print(found.solitons.eigenvalues.imag.round(6), f"{found.continuous_energy:.6f}")
    [0.75] 0.125000
    """
    grid, signal, kappa = normalized(t, u, units, kappa)
    steps = _steps(grid, signal)
    energy = grid.step * float((magnitude(signal) ** 2).sum())
    options = {"kappa": kappa, "tol": tol, "order": 6 if steps <= _SMALL else 4}
    with collect_warnings() as found:
        lam = lam_grid(grid, signal, lam_min, lam_max, points)
        may_refine = points is None and steps <= _SMALL
        spectrum, share = _settled_spectrum(grid, signal, lam, options, energy, may_refine)
        solitons = _discrete(grid, signal, kappa, steps, tol, all_eigenvalues)
    analysis = Analysis(spectrum, solitons, kappa, energy, share, units, [])
    if abs(missing := analysis.unaccounted_energy) > _UNBALANCED * energy:
        kind = ENERGY_IN_EIGENVALUES if solitons is None and missing > 0 else UNBALANCED
        found.append(kind(share=missing / energy))
    warn(*(found := distinct(map(_with_own_advice, found))))
    return replace(analysis, warnings=messages(found), diagnostics=tuple(found))


def _with_own_advice(diagnostic: Diagnostic) -> Diagnostic:
    setting, advice = _ADVICE.get(diagnostic.code, (diagnostic.setting, diagnostic.advice))
    return replace(diagnostic, setting=setting, advice=advice)


def _steps(t: Grid, u: ComplexArray) -> int:
    """Return the samples once the kicks are small, or refuse that much work."""
    refinement = min(float(magnitude(u).max()) * t.step / _KICK, 1e9)
    steps = max(t.size, math.ceil(refinement * t.size))
    advice = "Transform a shorter part, which --t-min and --t-max choose on the command line"
    advice += "." if steps == t.size else ", or check the units: the signal is very strong."
    check_size("This waveform", steps, MAX_STEPS, advice)
    return steps


def _settled_spectrum(
    t: Grid, u: ComplexArray, lam: Grid, options: dict[str, Any], energy: float, may_refine: bool
) -> tuple[Spectrum, float]:
    """Return the continuous spectrum and its energy, on ever finer grids until that settles.

    An eigenvalue near the axis makes a peak that is narrower than the signal's length suggests.
    """

    def on(lam: Grid) -> tuple[Spectrum, float, list[Diagnostic]]:
        with collect_warnings() as found:
            rows = u if len(u) == 2 else u[0]
            spectrum = forward_nft(t.points, rows, lam.points, manakov=len(u) == 2, **options)
        density = energy_density(spectrum.b, spectrum.r, options["kappa"])
        return spectrum, float(np.trapezoid(density, dx=lam.step)) / np.pi, found

    spectrum, share, found = on(lam)
    while may_refine and lam.size <= _SMALL:
        finer = Grid(lam.start, (lam.end - lam.start) / (2 * lam.size - 1), 2 * lam.size)
        refined = on(finer)
        if abs(refined[1] - share) <= _SETTLED * energy:
            break
        lam, (spectrum, share, found) = finer, refined
    warn(*found)
    return spectrum, share


def _discrete(
    t: Grid, u: ComplexArray, kappa: int, steps: int, tol: float | None, unbounded: bool
) -> Solitons | None:
    """Return the eigenvalues, or None if they are not searched for."""
    area = t.step * float(magnitude(u).sum())
    if kappa < 0 or area < _LEAST_AREA:
        return no_solitons(len(u) == 2, 0.0)
    if not unbounded and steps * area > _SEARCH_WORK:
        count = None
        if steps <= _SEARCH_STEPS:
            cells = t.resampled(steps)
            count = wind(polynomials(CosineSeries(u).resampled(steps), cells.step, 1.0)[0, 0]).count
        if count is None or count * steps > _SEARCH_WORK:
            warn(
                SEARCH_LEFT_OUT(count="the" if count is None else f"about {count}", samples=t.size)
            )
            return None
    return find_solitons(t.points, u if len(u) == 2 else u[0], tol=tol, manakov=len(u) == 2)
