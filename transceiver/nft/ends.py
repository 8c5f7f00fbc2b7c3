"""What the ends of a window say about the signal or the spectrum beyond them."""

import numpy as np

from channel.common.checks import FloatArray
from channel.common.diagnostics import Diagnostic, warn
from channel.common.jit import inner, jit

CUT_PULSE = Diagnostic(
    "cut-pulse",
    "t",
    "u is cut off: it has {share:.0%} of its peak at an end of the window, and is taken as zero "
    "beyond.",
    "If it goes on, widen t.",
)

_FLAT = 1e-3  # the most that a plateau varies
_NOISY_FLAT = 0.1  # the same, if it does so from sample to sample
_CLEAR_FALL = 0.7  # over an eighth of the window: more than noise does by chance
_STEADY_FALL = 0.99  # the same, if no sample breaks the trend
_LEAST_LOBE_FALL = 0.2  # from lobe to lobe: as for 1/t, of which five more lobes hold most
_LEAST_TAPERED = 32  # samples: with fewer, the flank of a pulse looks like a taper to zero
_TAIL = 0.3  # of the peak: a sinc's side lobes stay below, and a burst before its taper does not


def without_noise(modulus: FloatArray, step: float, aliasing: float) -> FloatArray:
    """Return the modulus above the white noise whose spectrum has the height `aliasing`."""
    return np.maximum(modulus - 3 * aliasing / (step * np.sqrt(modulus.size)), 0)


def areas_outside(modulus: FloatArray, step: float) -> tuple[float, float]:
    """Estimate ∫|x| before the start of a grid, and after its end.

    An end that decays is continued geometrically. One that is flat or tapers to zero has
    nothing beyond it. Any other goes on for about as long as it takes to change.
    """
    ends, tail = (modulus, modulus[::-1].copy()), _TAIL * float(modulus.max())
    before, after = (max(_trend(end, tail), _side_lobes(end, tail)) for end in ends)
    return step * before, step * after


@jit
def _trend(end: FloatArray, tail: float) -> float:
    """Return the sum before the first sample, from the sixth of the window that follows it."""
    block = max(end.size // 32, 1)
    apart = min(4, (end.size - 1) // 2)  # blocks from the outer one to the inner, before the middle
    outer, inner = _stretch(end, 0, block)[0], _stretch(end, apart * block, block)[0]
    mean, low, high, change, steady = _stretch(end, 0, (max(apart, 1) + 1) * block)
    if outer == 0 or end[0] == end[1] == 0 or (_reaches_zero(end) and (steady or high > tail)):
        return 0.0
    if outer < (_STEADY_FALL if steady else _CLEAR_FALL) * inner:
        return block * outer / ((inner / outer) ** (1 / apart) - 1)
    if high - low <= (_NOISY_FLAT if 10 * change > high - low else _FLAT) * high:
        return 0.0
    return mean * min(mean / change / 3, end.size)  # for noise, half a sample


@inner
def _stretch(end: FloatArray, first: int, count: int) -> tuple[float, float, float, float, bool]:
    """Return the mean, least and largest value, the mean change, and whether none is a fall.

    One plain loop compiles many times sooner than numpy's reductions do.
    """
    total = low = high = end[first]
    changes, steady = 0.0, True
    for n in range(first + 1, first + count):
        total, low, high = total + end[n], min(low, end[n]), max(high, end[n])
        changes, steady = changes + abs(end[n] - end[n - 1]), steady and end[n] >= end[n - 1]
    return total / count, low, high, changes / max(count - 1, 1), steady


@inner
def _reaches_zero(end: FloatArray) -> bool:
    """Return whether it reaches zero in the last cell, as 5, 3, 1 does and 9, 3, 1 does not."""
    if end.size < _LEAST_TAPERED:
        return False
    return 3 * end[0] <= end[1] and end[2] * end[0] <= 0.6 * end[1] ** 2


@jit
def _side_lobes(end: FloatArray, tail: float) -> float:
    """Return the sum before an end that lies among side lobes, as a sinc's does, or else 0."""
    first = 0
    for n in range(1, end.size // 2 + 1):
        if n + 1 < end.size and end[n - 1] < end[n] >= end[n + 1]:
            if not first:
                first = n
                continue
            lobe, width = end[first], n - first
            is_lobe = width > 2 and 2 * _stretch(end, first, width)[1] < lobe < tail
            # A sine's half lobe averages 0.64 of its top, and its square's 0.5; a tail has less.
            if not is_lobe or _stretch(end, 0, first)[0] < 0.4 * lobe:
                return 0.0
            return 2 / np.pi * lobe * width / max(end[n] / lobe - 1, _LEAST_LOBE_FALL)
    return 0.0


def check_ends(modulus: FloatArray) -> None:
    """Warn if the window ends in the middle of a pulse, as opposed to in noise or a plateau."""
    end = max(modulus[0], modulus[-1])
    if end > 0.2 * modulus.max():  # a lower end is a tail, which `areas_outside` sees
        quietest = min(part.mean() for part in np.array_split(modulus, min(modulus.size, 16)))
        if end > 10 * quietest:  # noise stays well under ten times its mean
            warn(CUT_PULSE(share=end / modulus.max()))
