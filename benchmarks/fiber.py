"""The split step beside OptiCommPy's, and how its cost grows with the frame.

Run `python benchmarks/fiber.py`. A time counts only if its result is right. Compiling is excluded.
"""

import time
import tracemalloc
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from channel import Fiber
from channel.common.checks import ComplexArray
from channel.common.threads import use_workers, worker_count

SAMPLE_RATE_HZ = 200e9
STEP_KM = 0.5
FIBER = Fiber(spans=1, span_km=50, dispersion_ps_per_nm_km=17, amplification="none")
MOST_ERROR = 1e-3

Run = Callable[[], ComplexArray]


def signal(samples: int, polarizations: int = 1) -> ComplexArray:
    """Return a random field of 2 mW in 60 GHz, as (polarisation, time)."""
    spectrum = np.random.default_rng(1).standard_normal((polarizations, 2 * samples)).view(complex)
    field = np.fft.ifft(spectrum * (abs(np.fft.fftfreq(samples, 1 / SAMPLE_RATE_HZ)) < 30e9))
    return field * np.sqrt(2e-3 * samples) / np.linalg.norm(field)


def ours(field: ComplexArray, workers: int | None = None, tol: float | None = None) -> ComplexArray:
    """Propagate at `STEP_KM`, or to `tol` if it is given."""
    with use_workers(workers):
        step_km = None if tol else STEP_KM
        return FIBER.propagate(
            field, SAMPLE_RATE_HZ, step_km=step_km, tol=tol, manakov=len(field) == 2
        )


def opticommpy(field: ComplexArray) -> Run | None:
    """Return the peer's run of the same link at the same steps, or None without the peer."""
    try:
        from optic.models.channels import manakovSSF, ssfm
        from optic.utils import parameters
    except ImportError:
        return None
    link = parameters()
    link.Ltotal, link.Lspan, link.hz = FIBER.length_km, FIBER.span_km, STEP_KM
    link.alpha, link.gamma = FIBER.loss_db_per_km, FIBER.gamma_per_w_km
    link.D, link.Fc = FIBER.dispersion_ps_per_nm_km, 299_792_458e9 / FIBER.wavelength_nm
    link.Fs, link.amp, link.prgsBar, link.nlprMethod = SAMPLE_RATE_HZ, None, False, False
    if len(field) == 1:
        return lambda: ssfm(field[0], link)[None]
    return lambda: manakovSSF(field.T, link).T


def error(field: ComplexArray, truth: ComplexArray) -> float:
    """Return the relative L2 error, or stop if a time would not count."""
    value = float(np.linalg.norm(field - truth) / np.linalg.norm(truth))
    if not value < MOST_ERROR:
        raise SystemExit(f"A result is off by {value:.1e}, so its time does not count.")
    return value


def best_times(runs: Sequence[Run], rounds: int = 5) -> list[float]:
    """Return each run's best time. They take turns, so that a busy spell hits all alike."""
    best = [np.inf] * len(runs)
    for _ in range(rounds):
        for index, run in enumerate(runs):
            start = time.perf_counter()
            run()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def against_peer(samples: int, polarizations: int, target: float) -> str:
    """Time one case on all cores and on one, and the peer's."""
    field = signal(samples, polarizations)
    truth = ours(field, tol=1e-6)
    peer = opticommpy(field)
    runs = [partial(ours, field), partial(ours, field, 1)] + ([peer] if peer else [])
    results = [run() for run in runs]
    errors = [error(result, truth) for result in results]
    times = best_times(runs, rounds=5 if samples < 2**15 else 3)
    line = (
        f"{samples:>6} x {polarizations}: {1e3 * times[0]:.1f} ms ({1e3 * times[1]:.1f} on one "
        f"thread), error {errors[0]:.1e}; "
    )
    if peer is None:
        return line + "OptiCommPy is not installed, so there is no ratio"
    return line + (
        f"OptiCommPy {1e3 * times[2]:.0f} ms, error {errors[2]:.1e}, fields differ by "
        f"{error(results[0], results[2]):.1e}: {times[2] / times[0]:.1f}x "
        f"({times[2] / times[1]:.1f}x on one thread; target {target:g}x)"
    )


def scaling(sizes: tuple[int, ...] = (10_240, 102_400, 1_024_000)) -> list[str]:
    """Time and memory on one thread, for frames that repeat one short period."""
    period = signal(1024)
    truth = ours(period, tol=1e-6)
    runs, peaks = [], []
    for samples in sizes:
        runs.append(partial(ours, np.tile(period, samples // 1024), 1))
        tracemalloc.start()
        result = runs[-1]()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        error(result, np.tile(truth, samples // 1024))
    times = best_times(runs, rounds=3)
    lines = []
    for i, samples in enumerate(sizes):
        line = f"{samples:>9,} samples: {1e3 * times[i]:.0f} ms, {peaks[i] / 1e6:.1f} MB"
        if i:
            line += (
                f"; {times[i] / times[i - 1]:.1f}x the time (target 17x at most), "
                f"{peaks[i] / peaks[i - 1]:.1f}x the memory (11x)"
            )
        lines.append(line)
    return lines


def main() -> None:
    """Print every row."""
    start = time.perf_counter()
    ours(signal(64))
    print(f"First call, compiling or loading the kernels: {time.perf_counter() - start:.1f} s")
    steps = round(FIBER.length_km / STEP_KM)
    print(f"Split step, {steps} steps, {worker_count()} cores (samples x polarisations)")
    for case in ((4096, 1, 2), (65536, 1, 4), (4096, 2, 3), (65536, 2, 3)):
        print(against_peer(*case), flush=True)
    print("Ten times the samples", *scaling(), sep="\n")


if __name__ == "__main__":
    main()
