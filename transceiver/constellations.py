"""Gray-coded PSK, QAM and APSK with unit mean power."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from channel.common.checks import ComplexArray, complex_array, one_of

Bits = NDArray[np.uint8]
Labels = NDArray[np.uint8]


def _gray_places(count: int) -> NDArray[np.int64]:
    """Return the place in a row of `count` that has each label, so neighbours differ in one bit."""
    places = np.arange(count)
    return np.argsort(places ^ (places >> 1))


def _psk(size: int) -> ComplexArray:
    return np.exp(2j * np.pi * _gray_places(size) / size).round(15)


def _qam(size: int) -> ComplexArray:
    rows = 1 << (size.bit_length() - 1) // 2
    columns = size // rows
    x, y = np.meshgrid(*(2 * _gray_places(n) - (n - 1) for n in (columns, rows)), indexing="ij")
    if columns > rows > 2:
        # A cross has no Gray code. Folding a Gray rectangle's ends over comes close (Smith, 1975).
        half = rows // 2
        end, outer = np.abs(x) > 3 * half, np.abs(y) > half
        new_x = np.where(outer, np.abs(x) - 2 * half, 4 * half - np.abs(x))
        new_y = np.where(outer, 4 * half - np.abs(y), np.abs(y) + 2 * half)
        x, y = np.where(end, np.sign(x) * new_x, x), np.where(end, np.sign(y) * new_y, y)
    return (x + 1j * y).ravel()


def _apsk(size: int) -> ComplexArray:
    """Gray PSK on Gray-coded rings, spaced as the quantiles of a Gaussian's modulus."""
    rings = 1 << (size.bit_length() - 3) // 2
    radii = np.sqrt(-np.log1p(-(_gray_places(rings) + 0.5) / rings))
    return np.outer(radii, _psk(size // rings)).ravel()


CONSTELLATIONS: dict[str, Callable[[], ComplexArray]] = {
    "bpsk": partial(_psk, 2),
    "qpsk": partial(_qam, 4),
    **{f"{size}psk": partial(_psk, size) for size in (8, 16, 32, 64)},
    **{f"{size}qam": partial(_qam, size) for size in (4, 8, 16, 32, 64, 128, 256)},
    **{f"{size}apsk": partial(_apsk, size) for size in (64, 128, 256)},
}


class Constellation:
    """A named set of `points`. A point's index is its label, whose binary digits are its bits.

    >>> qpsk = Constellation("qpsk")
    >>> qpsk.to_bits(0.9 * qpsk.to_symbols([0, 1, 1, 1])).tolist()
    [0, 1, 1, 1]
    """

    def __init__(self, name: str) -> None:
        self.name = name.lower() if isinstance(name, str) else name
        one_of("constellation", self.name, CONSTELLATIONS)
        points = CONSTELLATIONS[self.name]()
        self.points: ComplexArray = points / np.sqrt(np.mean(np.abs(points) ** 2))
        self.bits_per_symbol = points.size.bit_length() - 1

    def __repr__(self) -> str:
        return f"Constellation({self.name!r})"

    def to_symbols(self, bits: ArrayLike) -> ComplexArray:
        """Map bits along the last axis to points, most significant bit first."""
        return self.points[self._labels_of(bits)]

    def to_bits(self, symbols: ArrayLike) -> Bits:
        """Return the bits of the nearest points, along the last axis."""
        labels = self._nearest(complex_array("symbols", symbols))
        return self._bits_of(labels).reshape(*labels.shape[:-1], -1)

    def _labels_of(self, bits: ArrayLike) -> Labels:
        array = np.atleast_1d(bits)
        if array.size == 0 or not np.isin(array, (0, 1)).all():
            raise ValueError("bits must be one or more values that are 0 or 1.")
        if array.shape[-1] % self.bits_per_symbol:
            raise ValueError(
                f"bits has {array.shape[-1]} values on its last axis, which is no multiple of the "
                f"{self.bits_per_symbol} that a {self.name} symbol carries."
            )
        groups = array.astype(np.uint8).reshape(*array.shape[:-1], -1, self.bits_per_symbol)
        return np.packbits(groups, axis=-1)[..., 0] >> np.uint8(8 - self.bits_per_symbol)

    def _bits_of(self, labels: Labels) -> Bits:
        return np.unpackbits(labels[..., None], axis=-1)[..., 8 - self.bits_per_symbol :]

    def _nearest(self, symbols: ComplexArray) -> Labels:
        labels, least = np.zeros(symbols.shape, np.uint8), np.full(symbols.shape, np.inf)
        for label, point in enumerate(self.points):  # memory stays that of the symbols
            distance = (symbols.real - point.real) ** 2 + (symbols.imag - point.imag) ** 2
            labels[distance < least] = label
            np.minimum(least, distance, out=least)
        return labels
