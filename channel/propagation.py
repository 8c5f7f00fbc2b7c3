"""Propagation of a batch of frames."""

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from channel.common.checks import ComplexArray, complex_array, positive_number, whole_number
from channel.common.threads import thread_map
from channel.polarization import NO_PLATES, WavePlates
from channel.split_step.route import lay_out
from channel.split_step.schemes import fourth_order, symmetric
from channel.split_step.solver import Solver

if TYPE_CHECKING:
    from channel.fiber import Fiber


def _frames(field: ArrayLike, manakov: bool) -> tuple[ComplexArray, tuple[int, ...]]:
    array = complex_array("field", field)
    if manakov and array.shape[-2:-1] != (2,):
        raise ValueError(f"field needs two polarisations on axis -2, but has shape {array.shape}.")
    return array.reshape(-1, 2 if manakov else 1, array.shape[-1]), array.shape


def _step(fiber: "Fiber", frame: ComplexArray, rate: float) -> float:
    spectrum = (abs(np.fft.fftshift(np.fft.fft(frame), -1)) ** 2).sum(0)
    spectrum = np.cumsum(np.maximum(spectrum - 3 * np.quantile(spectrum, 0.2), 0))
    low, high = np.searchsorted(spectrum, spectrum[-1] * np.array([5e-3, 1 - 5e-3]))
    mismatch = abs(fiber.beta2) * (np.pi * (high - low) / spectrum.size * rate * 1e-12) ** 2
    kerr = fiber.gamma_per_w_km * (abs(frame) ** 2).sum(0).max()
    return fiber.span_km / max(8, math.ceil(fiber.span_km * max(mismatch / 1.5, kerr / 0.01)))


def propagate(
    fiber: "Fiber",
    field: ArrayLike,
    rate: float,
    rng: np.random.Generator | int | None,
    manakov: bool,
) -> ComplexArray:
    frames, shape = _frames(field, manakov)
    rate = positive_number("sample_rate_hz", rate)
    generator = np.random.default_rng(rng)
    seeds = np.random.SeedSequence(generator.integers(2**63, size=2).tolist()).spawn(len(frames))
    plates = NO_PLATES
    if manakov and fiber.pmd_ps_per_sqrt_km:
        count = fiber.spans * math.ceil(fiber.span_km / fiber.pmd_plate_km)
        delay = fiber.pmd_ps_per_sqrt_km * 1e-12 * math.sqrt(fiber.length_km)
        plates = WavePlates.draw(count, delay, generator)
    solver = Solver(fiber, shape[-1], rate, plates)

    def send(index: int) -> ComplexArray:
        step = fiber.step_km or _step(fiber, frames[index], rate)
        scheme = symmetric(fiber.span, step)
        if fiber.tol:
            scheme = fourth_order(fiber.span, round(fiber.span_km / step))
        route = lay_out(fiber, scheme, manakov, len(plates.rotations), 16 * fiber.noise)
        return solver.run(frames[index], route, np.random.default_rng(seeds[index]))

    sent = np.array(list(thread_map(send, range(len(frames)))))
    return sent.reshape(shape) * math.sqrt(fiber.net_gain)


def back_propagate(
    fiber: "Fiber", field: ArrayLike, rate: float, steps: int | None, manakov: bool
) -> ComplexArray:
    frames, shape = _frames(field, manakov)
    rate = positive_number("sample_rate_hz", rate)
    solver = Solver(fiber, shape[-1], rate, NO_PLATES)

    def send(frame: ComplexArray) -> ComplexArray:
        if steps is None:
            step = _step(fiber, frame, rate)
        else:
            step = fiber.span_km / whole_number("steps_per_span", steps, 1)
        return solver.run(frame, lay_out(fiber, symmetric(fiber.span, step), manakov).backward())

    return np.array(list(thread_map(send, frames / math.sqrt(fiber.net_gain)))).reshape(shape)
