"""Runs a frame along a route, on one core or, if the frame is long, on several."""

import math
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from channel.common.checks import ComplexArray, IntArray
from channel.common.threads import worker_count
from channel.polarization import WavePlates
from channel.split_step import kernels
from channel.split_step.route import Route
from channel.split_step.survey import EDGE

if TYPE_CHECKING:
    from channel.fiber import Fiber

_BLOCK_SAMPLES = 2**14  # a block and its tables fit the second-level cache
_THREAD_SAMPLES = 2**15  # with less work than this each, threads mostly wait for each other
_CALL_SAMPLES = 2**24  # work between returns to Python, where Ctrl-C is heard
_NO_BLOCKS = np.zeros(1, np.int64)


class Arrival(NamedTuple):
    """A field after its route, and the largest share of its energy that spread to the band's edge."""

    field: ComplexArray
    spread_to_edge: float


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
        self._edge = math.ceil(EDGE * columns)
        self._sample_rate_hz = sample_rate_hz
        self._rotations = plates.rotations
        self._row_cuts, self._column_cuts = _cuts(rows, columns), _cuts(columns, rows)
        self._tables = (
            kernels.phasors(np.outer(np.arange(rows), np.arange(columns)) / -samples),
            fiber.dispersion_phase(frequency) / (2 * np.pi * fiber.length_km),
            kernels.phasors(plates.delay_s / 2 * delayed),
        )

    def run(
        self, field: ComplexArray, route: Route, rng: np.random.Generator | None = None
    ) -> Arrival:
        """Send a (polarisation, time) `field` along `route`, whose noise `rng` draws."""
        rows, columns = self._shape
        # Spare columns keep the stride off a power of two, which the cache handles badly.
        frame = np.zeros((len(field), rows, columns + 4), np.complex128)
        samples = frame[..., :columns]
        samples[:] = field.reshape(samples.shape)
        kernels.transform_columns(frame, 0, columns, True)
        stages = route.gaps_km.size
        threads = max(1, min(worker_count(), field.size // _THREAD_SAMPLES))
        row_parts, column_parts = (
            _share(self._row_cuts, threads),
            _share(self._column_cuts, threads),
        )
        at_edge = np.zeros((threads, stages))

        def advance(start: int, stop: int, row_cuts: IntArray, cuts: IntArray, thread: int) -> None:
            kernels.advance(
                frame,
                row_cuts,
                cuts,
                self._tables,
                route.gaps_km[start:stop],
                route.strengths[start:stop],
                self._rotations,
                route.first_plate[start : stop + 1],
                self._edge,
                at_edge[thread, start:stop],
            )

        # One thread does rows and columns of many stages in a call; several must meet after each.
        passes = [(row_parts, column_parts)]
        pauses = np.arange(0, stages, max(1, _CALL_SAMPLES // field.size))
        if threads > 1:
            passes = [(row_parts, [_NO_BLOCKS] * threads), ([_NO_BLOCKS] * threads, column_parts)]
            pauses = np.arange(stages)
        with ThreadPoolExecutor(threads) as pool:
            for start, stop in pairwise([*np.union1d(pauses, np.flatnonzero(route.noise)), stages]):
                if route.noise[start] and rng is not None:
                    # White Gaussian noise is the same in any orthonormal basis, half-way included.
                    deviation = math.sqrt(route.noise[start] * self._sample_rate_hz / 2)
                    samples += rng.normal(0, deviation, (len(field), rows, 2 * columns)).view(
                        complex
                    )
                for along, down in passes:
                    others = [
                        pool.submit(advance, start, stop, along[i], down[i], i)
                        for i in range(1, threads)
                    ]
                    advance(start, stop, along[0], down[0], 0)
                    for other in others:
                        other.result()
        kernels.transform_columns(frame, 0, columns, False)
        return Arrival(
            samples.reshape(field.shape), self._spread(field, route, at_edge.sum(axis=0))
        )

    def _spread(self, field: ComplexArray, route: Route, at_edge: np.ndarray) -> float:
        """Discount what lay at the edge from the start, the amplifiers' noise, and their scatter."""
        rows, columns = self._shape
        bins = len(field) * rows * (columns - 2 * self._edge)
        energy = kernels.energy(field.ravel())
        if bins <= 0 or energy == 0:
            return 0.0
        expected = at_edge[0] + bins * route.noise.sum() * self._sample_rate_hz
        return float(at_edge.max() - expected * (1.5 + 20 / math.sqrt(bins))) / energy


def _cuts(lines: int, length: int) -> IntArray:
    """Group `lines` of `length` samples into blocks. The worker count has no say in it."""
    return np.append(np.arange(0, lines, max(8, _BLOCK_SAMPLES // length // 8 * 8)), lines)


def _share(cuts: IntArray, threads: int) -> list[IntArray]:
    ends = [(cuts.size - 1) * thread // threads for thread in range(threads + 1)]
    return [cuts[first : last + 1] for first, last in pairwise(ends)]
