"""Norms of a, b and r = −c/a, from the rows a, b and c that a forward transform works on."""

from math import sqrt

from channel.common.checks import ComplexArray
from channel.common.jit import inner, jit
from transceiver.nft.forward.floors import NO_B
from transceiver.nft.richardson import ratio


def sizes(values: ComplexArray) -> tuple[float, float, float]:
    """Return the norms of a, b and r. Where b vanishes, as for pure solitons, a − 1 stands in."""
    a, b, r, a_change = _norms(values)
    return (a, b, r) if b > NO_B * a_change else (a, a_change, a_change)


def share_of_b(values: ComplexArray) -> float:
    """Return the size of b over that of a − 1."""
    return ratio(sizes(values)[1], _norms(values)[3])


def distance(values: ComplexArray, other: ComplexArray, count: int) -> float:
    """Return the largest relative distance among the first `count` of a, b and r."""
    return max(map(ratio, _distances(values, other)[:count], sizes(values)))


@inner
def _square(z: complex) -> float:
    return z.real**2 + z.imag**2


@jit
def _norms(values: ComplexArray) -> tuple[float, float, float, float]:
    polarizations, a, b, r, a_change = len(values) // 2, 0.0, 0.0, 0.0, 0.0
    for m in range(values.shape[1]):
        a += _square(values[0, m])
        a_change += _square(values[0, m] - 1)
    for p in range(1, polarizations + 1):
        for m in range(values.shape[1]):
            b += _square(values[p, m])
            r += _square(values[polarizations + p, m]) / _square(values[0, m])
    return sqrt(a), sqrt(b), sqrt(r), sqrt(a_change)


@jit
def _distances(values: ComplexArray, other: ComplexArray) -> tuple[float, float, float]:
    polarizations, a, b, r = len(values) // 2, 0.0, 0.0, 0.0
    for m in range(values.shape[1]):
        a += _square(values[0, m] - other[0, m])
    for p in range(1, polarizations + 1):
        for m in range(values.shape[1]):
            b += _square(values[p, m] - other[p, m])
            r += _square(
                _over_a(values, polarizations + p, m) - _over_a(other, polarizations + p, m)
            )
    return sqrt(a), sqrt(b), sqrt(r)


@inner
def _over_a(values: ComplexArray, row: int, m: int) -> complex:
    return values[row, m] * values[0, m].conjugate() * (1 / _square(values[0, m]))
