"""The lengths of a frame that the split step can take in lanes, which is the quick way."""

import math

import scipy.fft

LANES = 16
RADICES = 4, 2, 3, 5, 7, 11, 13


def radices_of(samples: int) -> list[int]:
    """Return the radix of each pass, or none if so many samples do not fit the lanes.

    The last is even, as vectors are completed in pairs. So is the first if it can be, for threads.
    """
    left, found = samples // LANES, []
    for radix in RADICES:
        while left > 0 and left % radix == 0:
            left //= radix
            found.append(radix)
    fits = LANES * math.prod(found) == samples and samples % (2 * LANES) == 0
    return found[1:] + found[:1] if fits else []


def quick_length(samples: int) -> int:
    """Return a length that fits the lanes, of `samples` or a few more."""
    return 2 * LANES * int(scipy.fft.next_fast_len(math.ceil(samples / (2 * LANES)), real=True))
