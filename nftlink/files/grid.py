"""The uniform grid behind a time column, which may have been rounded."""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from channel.common.checks import FloatArray
from nftlink.files.contents import Array, flag

_JITTER = 1e-3  # of a step: what summing steps in floating point may leave
_WAY_OUT = (
    f"Mend the file; or, if no sample is missing, use {flag('time_variable', 'none')} "
    f"with {flag('sample_rate_hz')}."
)


@dataclass(frozen=True)
class Grid:
    """Times start + n·step. Any step within `slack` of this one explains the column as well."""

    start: float
    step: float
    slack: float = 0.0


def fit_grid(column: Array, place: Callable[[int], str]) -> Grid:
    """Return the grid that rounds to `column`, or say where the column leaves every grid.

    Each value stands for the interval that rounds to it, and a grid must pass through all of
    them. This finds a lost sample even where the rounding is coarser than the step.

    >>> fit_grid(np.round(np.arange(200) / 64, 2), str).step
    0.015625
    """
    t = column.astype(float)
    index = np.arange(len(t), dtype=float)
    mean = (t[-1] - t[0]) / index[-1]
    drift = np.abs(t - t[0] - mean * index)
    if mean > 0 and drift.max() <= 1e-7 * mean:
        return Grid(t[0], mean)

    steps = np.diff(t)
    usual = float(np.quantile(steps, 0.5, method="lower"))
    if mean <= 0 or usual < 0:
        raise _uneven(t, int(np.argmax(steps < 0 if (steps < 0).any() else steps == 0)), place)
    half_digit, float_error = _rounding(t, column.dtype)
    jumps = np.abs(steps - usual) > 0.75 * usual
    # Rounding as coarse as the step makes jumps all along; just a few are lost or doubled rows.
    if jumps.sum() > 3:
        jumps &= np.maximum(half_digit[1:], half_digit[:-1]) < usual
    if usual > 0 and 0 < jumps.sum() <= max(3, len(t) / 100):
        raise _uneven(t, int(np.argmax(jumps)), place, usual)

    margin = half_digit + float_error + _JITTER * mean
    low, high = t - margin, t + margin
    most = _steepest(low, high, index)
    least = _steepest(-high, -low, index)
    if most is None or least is None or least >= 0:
        usual = usual or mean
        odd = np.abs(steps - usual) > 2 * (margin[1:] + margin[:-1])
        odd = odd if odd.any() else np.abs(steps - usual) > margin[1:] + margin[:-1]
        if odd.any():
            raise _uneven(t, int(np.argmax(odd)), place, usual)
        raise ValueError(
            f"the time is not uniform: it is furthest off at {place(int(drift.argmax()))}, by "
            f"{drift.max() / mean:.2g} steps. {_WAY_OUT}"
        )
    step = _likeliest(-least, most, mean)
    first, last = (low - step * index).max(), (high - step * index).min()
    start = t[0] if first <= t[0] <= last else (first + last) / 2
    return Grid(start, step, max(most - step, step + least))


def _rounding(t: FloatArray, dtype: np.dtype) -> tuple[FloatArray, float]:
    """Return half a unit of each value's last digit, and what floating point may add to it."""
    some = np.concatenate([t[:200], t[:: len(t) // 200 + 1], t[-200:]])
    written = [Decimal(f"{value:.14e}").normalize().as_tuple() for value in some if value]
    digits = max(len(number.digits) for number in written)
    finest = 10.0 ** min(int(number.exponent) for number in written)
    decade = np.floor(np.log10(np.maximum(np.abs(t), finest)) + 1e-12)
    margin = np.maximum(10.0 ** (decade + 1 - digits), finest) / 2
    with np.errstate(over="ignore"):
        was_single = 7 <= digits <= 9 or (digits > 9 and (some.astype(np.float32) == some).all())
    precision = np.finfo(np.float32 if was_single or dtype == np.float32 else float).eps
    return margin, float(precision) * np.abs(t).max()


def _steepest(low: FloatArray, high: FloatArray, index: FloatArray) -> float | None:
    """Return the greatest slope of a line between `low` and `high`, or None if none fits."""
    slope = (high[-1] - low[0]) / index[-1]
    while True:
        line = slope * index
        below, above = int((low - line).argmax()), int((high - line).argmin())
        if low[below] - line[below] <= high[above] - line[above] + 1e-6 * abs(slope):
            return slope
        if above <= below:
            return None
        # The worst pair of points bounds the slope: Newton's method, done in a few rounds.
        bound = (high[above] - low[below]) / (above - below)
        if bound >= slope:
            return slope
        slope = bound


def _likeliest(least: float, most: float, through_ends: float) -> float:
    """Pick a step that fits: a round step or rate if that is no coincidence, else by the ends."""
    middle = (least + most) / 2
    for digits in range(int(np.log10(middle / max(most - least, 1e-15 * middle))) - 1):
        for step in (float(f"{middle:.{digits}e}"), 1 / float(f"{1 / middle:.{digits}e}")):
            if least <= step <= most:
                return step
    return through_ends if least <= through_ends <= most else middle


def _uneven(t: FloatArray, at: int, place: Callable[[int], str], usual: float = 0) -> ValueError:
    step = t[at + 1] - t[at]
    if step <= 0:
        what = "runs backwards" if step < 0 else "repeats"
    else:
        what = "has a gap" if step > 1.5 * usual else "is not uniform"
    return ValueError(
        f"the time {what} at {place(at + 1)}: it goes from {t[at]:.10g} to {t[at + 1]:.10g}"
        + (f", where the usual step is {usual:.6g}" if usual else "")
        + f". {_WAY_OUT}"
    )
