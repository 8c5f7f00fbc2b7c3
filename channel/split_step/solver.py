"""Runs a frame along a route."""

import math
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from channel.common.checks import ComplexArray, IntArray
from channel.polarization import WavePlates
from channel.split_step import kernels
from channel.split_step.route import Route

if TYPE_CHECKING:
    from channel.fiber import Fiber

_BLOCK_SAMPLES = 2**14  # a block and its tables fit the second-level cache
_CALL_SAMPLES = 2**24  # work between returns to Python, where Ctrl-C is heard


class Solver:
    """The tables for frames of one size in one fibre. Threads may share it."""

    def __init__(
        self, fiber: "Fiber", samples: int, sample_rate_hz: float, plates: WavePlates
    ) -> None:
        rows = next(n for n in range(math.isqrt(samples), 0, -1) if samples % n == 0)
        columns = samples // rows
        frequency = np.fft.fftfreq(samples, 1 / sample_rate_hz).reshape(columns, rows).T.copy()
        delayed = frequency if len(plates.rotations) else frequency[:0]
        self._shape = rows, columns
        self._sample_rate_hz = sample_rate_hz
        self._rotations = plates.rotations
        self._cuts = _cuts(rows, columns), _cuts(columns, rows)
        self._tables = (
            np.exp(-2j * np.pi / samples * np.outer(np.arange(rows), np.arange(columns))),
            fiber.dispersion_phase(frequency) / (2 * np.pi * fiber.length_km),
            np.exp(1j * np.pi * plates.delay_s * delayed),
        )

    def run(
        self, field: ComplexArray, route: Route, rng: np.random.Generator | None = None
    ) -> ComplexArray:
        """Return a (polarisation, time) `field` after `route`, whose noise `rng` draws."""
        rows, columns = self._shape
        # Spare columns keep the stride off a power of two, which the cache handles badly.
        frame = np.zeros((len(field), rows, columns + 4), np.complex128)
        samples = frame[..., :columns]
        samples[:] = field.reshape(samples.shape)
        kernels.transform_columns(frame, 0, columns, True)
        stages = route.gaps_km.size
        pauses = np.arange(0, stages, max(1, _CALL_SAMPLES // field.size))
        for start, stop in pairwise([*np.union1d(pauses, np.flatnonzero(route.noise)), stages]):
            if route.noise[start] and rng is not None:
                # White Gaussian noise is the same in any orthonormal basis, half-way included.
                noise = rng.standard_normal((len(field), rows, 2 * columns))
                noise *= math.sqrt(route.noise[start] * self._sample_rate_hz / 2)
                samples += noise.view(np.complex128)
            kernels.advance(
                frame,
                *self._cuts,
                self._tables,
                route.gaps_km[start:stop],
                route.strengths[start:stop],
                self._rotations,
                route.first_plate[start : stop + 1],
            )
        kernels.transform_columns(frame, 0, columns, False)
        return samples.reshape(field.shape)


def _cuts(lines: int, length: int) -> IntArray:
    """Group `lines` of `length` samples into blocks. The worker count has no say in it."""
    return np.append(np.arange(0, lines, max(8, _BLOCK_SAMPLES // length // 8 * 8)), lines)
