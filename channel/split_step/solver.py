"""Runs a frame along a route, on one core or, if the frame is long, on several."""

import math
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from channel.common.checks import ComplexArray, FloatArray, IntArray
from channel.common.phasors import phasors
from channel.common.threads import worker_count
from channel.polarization import WavePlates
from channel.split_step import kernels
from channel.split_step.route import Route
from channel.split_step.survey import EDGE

if TYPE_CHECKING:
    from channel.fiber import Fiber

_BLOCK_SAMPLES = 2**13  # a block and its tables fit the second-level cache
_THREAD_SAMPLES = 2**16  # with less work than this each, threads mostly wait for each other
_CALL_SAMPLES = 2**24  # work between returns to Python, where Ctrl-C is heard
_NO_BLOCKS = np.zeros(1, np.int64)


class Arrival(NamedTuple):
    """A field after its route, and the largest share of its energy that reached the band's edge."""

    field: ComplexArray
    spread_to_edge: float


class Solver:
    """The tables for frames of one size in one fibre. Threads may share it."""

    def __init__(
        self, fiber: "Fiber", samples: int, sample_rate_hz: float, plates: WavePlates
    ) -> None:
        rows = next(n for n in range(math.isqrt(samples // 2) or 1, 0, -1) if samples % n == 0)
        columns = samples // rows
        frequency = np.fft.fftfreq(samples, 1 / sample_rate_hz).reshape(columns, rows).T.copy()
        delayed = frequency if len(plates.rotations) else frequency[:0]
        self._shape = rows, columns
        self._edge = math.ceil(EDGE * columns)
        self._sample_rate_hz = sample_rate_hz
        self._rotations = plates.rotations
        self._twiddles = phasors(np.outer(np.arange(rows), np.arange(columns)) / -samples)
        self._turns_per_km = fiber.dispersion_phase(frequency) / (2 * np.pi * fiber.length_km)
        self._plate_delay = phasors(plates.delay_s / 2 * delayed)

    def run(
        self, field: ComplexArray, route: Route, rng: np.random.Generator | None = None
    ) -> Arrival:
        """Send a (polarisation, time) `field` along `route`, whose noise `rng` draws."""
        rows, columns = self._shape
        # Spare columns keep the stride off a power of two, which the cache handles badly.
        frame = np.zeros((len(field), rows, columns + 4), np.complex128)
        samples = frame[..., :columns]
        samples[:] = field.reshape(samples.shape)
        kernels.transform_columns(frame, 0, columns, 1.0)
        at_edge = self._travel(frame, route, rng)
        kernels.transform_columns(frame, 0, columns, -1.0)
        return Arrival(samples.reshape(field.shape), self._spread(field, route, at_edge))

    def _travel(
        self, frame: ComplexArray, route: Route, rng: np.random.Generator | None
    ) -> FloatArray:
        """Move `frame` in place. Return the energy at the band's edge in each stage."""
        rows, columns = self._shape
        gaps_km, usual_km = _with_usual(route.gaps_km)
        usual_turn = phasors(usual_km * self._turns_per_km)
        tables = kernels.Tables(
            self._twiddles, self._turns_per_km, usual_km, usual_turn, self._plate_delay, self._edge
        )
        threads = max(1, min(worker_count(), frame.size // _THREAD_SAMPLES))
        row_parts, column_parts = _blocks(rows, columns, threads), _blocks(columns, rows, threads)
        at_edge = np.zeros((threads, gaps_km.size))

        def advance(start: int, stop: int, along: IntArray, down: IntArray, thread: int) -> None:
            kernels.advance(
                frame,
                along,
                down,
                tables,
                gaps_km[start:stop],
                route.strengths[start:stop],
                self._rotations,
                route.first_plate[start : stop + 1],
                at_edge[thread, start:stop],
            )

        # One thread does many stages in a call. Several must meet after rows and after columns.
        passes, stride = [(row_parts, column_parts)], max(1, _CALL_SAMPLES // frame.size)
        if threads > 1:
            idle = [_NO_BLOCKS] * threads
            passes, stride = [(row_parts, idle), (idle, column_parts)], 1
        pauses = np.union1d(np.arange(0, gaps_km.size, stride), np.flatnonzero(route.noise))
        with ThreadPoolExecutor(threads) as pool:
            for start, stop in pairwise([*pauses, gaps_km.size]):
                if route.noise[start] and rng is not None:
                    power = route.noise[start] * self._sample_rate_hz
                    kernels.add_noise(frame, columns, power, rng)
                for along, down in passes:
                    others = [
                        pool.submit(advance, start, stop, along[i], down[i], i)
                        for i in range(1, threads)
                    ]
                    advance(start, stop, along[0], down[0], 0)
                    for other in others:
                        other.result()
        return at_edge.sum(axis=0)

    def _spread(self, field: ComplexArray, route: Route, at_edge: FloatArray) -> float:
        """Discount what lay at the edge from the start, the amplifiers' noise, and the scatter."""
        rows, columns = self._shape
        bins = len(field) * rows * (columns - 2 * self._edge)
        energy = kernels.energy(field.flatten())
        if bins <= 0 or energy == 0:
            return 0.0
        expected = at_edge[0] + bins * route.noise.sum() * self._sample_rate_hz
        return float(at_edge.max() - expected * (1.5 + 20 / math.sqrt(bins))) / energy


def _with_usual(gaps_km: FloatArray) -> tuple[FloatArray, float]:
    """Give one value to the gaps that differ from the median by rounding alone, and return it."""
    usual = np.isclose(gaps_km, np.sort(gaps_km)[gaps_km.size // 2], rtol=1e-9, atol=0)
    usual_km = float(gaps_km[usual].mean())
    return np.where(usual, usual_km, gaps_km), usual_km


def _blocks(lines: int, length: int, threads: int) -> list[IntArray]:
    """Cut `lines` of `length` samples into blocks, alike for any `threads`, and share them."""
    cuts = np.append(np.arange(0, lines, max(8, _BLOCK_SAMPLES // length // 8 * 8)), lines)
    ends = [(cuts.size - 1) * thread // threads for thread in range(threads + 1)]
    return [cuts[first : last + 1] for first, last in pairwise(ends)]
