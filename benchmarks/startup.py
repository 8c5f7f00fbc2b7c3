"""What a user waits for in a fresh process: the import, the compiler, the default run."""

import json
import os
import tempfile
import time
from collections.abc import Callable

from benchmarks.measure import peak_memory, python
from benchmarks.servers import release_folder
from benchmarks.tables import NONE, Row, duration, megabytes, table, verdict

_RUN = ("-m", "nftlink", "run", "--json")
_REFERENCE_SNR_DB = 24.9
_TRANSFORMS = """
import numpy as np, nftlink as n
t, lam = np.linspace(-20, 20, 512), np.linspace(-8, 8, 801)
u = 2.2 / np.cosh(t)
wave = n.inverse_nft(t, lam, b=n.forward_nft(t, u, lam).b, solitons=n.find_solitons(t, u))
assert abs(wave.u - u).max() < 1e-2
"""
_HEADER = ("Work", "Time", "Target")


def _check(output: str) -> None:
    if abs((snr := json.loads(output)["snr_db"]) - _REFERENCE_SNR_DB) > 1:
        raise ArithmeticError(f"The reference link gives {snr:.1f} dB, not {_REFERENCE_SNR_DB}.")


def _seconds(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def _row(work: str, seconds: float, most: float | None = None) -> Row:
    return [work, duration(seconds), verdict(f"≤ {most:g} s", seconds <= most) if most else ""]


def compile_section() -> str:
    def first(call: Callable[[dict[str, str]], object]) -> float:
        with tempfile.TemporaryDirectory() as cache:
            return _seconds(lambda: call(os.environ | {"NUMBA_CACHE_DIR": cache}))

    run = first(lambda env: _check(python(*_RUN, env=env)))
    old, target = NONE, ""
    if folder := release_folder():  # -P keeps this repository out of the path
        path = {"PYTHONPATH": folder}
        seconds = first(lambda env: _check(python("-P", *_RUN, env=env | path)))
        old, target = duration(seconds), verdict("≤ 0.1.0", run <= seconds)
    transforms = first(lambda env: python("-c", _TRANSFORMS, env=env))
    rows = [
        ["`nftlink run`, the first time", duration(run), target],
        ["The same in 0.1.0", old, ""],
        _row("`forward_nft`, `find_solitons` and `inverse_nft`, the first time", transforms),
    ]
    return table(_HEADER, rows)


def _import_seconds(statement: str) -> float:
    code = f"import time; t = time.perf_counter(); {statement}; print(time.perf_counter() - t)"
    return min(float(python("-c", code)) for _ in range(5))


def section() -> str:
    run = min(_seconds(lambda: _check(python(*_RUN))) for _ in range(3))
    rows = [
        _row("`import nftlink`", _import_seconds("import nftlink"), 1.5),
        _row("`from nftlink import simulate`", _import_seconds("from nftlink import simulate")),
        _row("`nftlink run`, compiled", run, 15),
    ]
    memory = []
    for bursts in (64, 256, 1024):
        output, peak = peak_memory(*_RUN, "--set", f"bursts={bursts}")
        _check(output)
        memory.append([str(bursts), megabytes(peak), verdict("< 1 GB", peak < 1e9)])
    header = ("Bursts in `nftlink run`", "Peak memory of the process", "Target")
    return f"{table(_HEADER, rows)}\n\n{table(header, memory)}"
