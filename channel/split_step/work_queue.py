"""Counters that compiled threads share, to hand out blocks of work without the interpreter.

A pass of the split step takes less time than waking a sleeping thread does, so a thread that is
ahead waits actively. It waits only for blocks that another thread has begun. If that takes long,
the cores are busy with other programs, and it leaves the rest of the work to that thread.
"""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from channel.common.checks import IntArray
from channel.common.jit import COMPILED, jit

_TAKEN, _DONE, _ABANDONED = 0, 16, 32  # a cache line or more apart
_PATIENCE = 2**17  # looks at the counters: about a millisecond, in which several blocks get done


def share(work: Callable[[IntArray], None], pool: ThreadPoolExecutor, threads: int) -> None:
    """Run `work` on this thread and on others, all with the same counters.

    If one fails or is interrupted, the rest stop rather than wait for its block.
    """
    counters = np.zeros(_ABANDONED + 1, np.int64)

    def work_or_abandon() -> None:
        try:
            work(counters)
        except BaseException:
            counters[_ABANDONED] = 1
            raise

    try:
        others = [pool.submit(work_or_abandon) for _ in range(1, threads)]
        work(counters)
        for other in others:
            other.result()
    finally:
        counters[_ABANDONED] = 1


def _place(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(array.data, [arguments[1]])


def _atomic_count(typing: Any, counters: Any, index: Any, expected: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place, old = _place(context, builder, signature, arguments), arguments[2]
        outcome = builder.cmpxchg(place, old, builder.add(old, old.type(1)), "seq_cst", "seq_cst")
        return builder.extract_value(outcome, 1)

    return numba.boolean(counters, numba.int64, numba.int64), build


def _atomic_load(typing: Any, counters: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_place(context, builder, signature, arguments), "acquire", 8)

    return numba.int64(counters, numba.int64), build


_lock = threading.Lock()


def _locked_count(counters: IntArray, index: int, expected: int) -> bool:
    """Add 1 to a counter if it has the `expected` value, and return whether it had."""
    with _lock:
        had = bool(counters[index] == expected)
        counters[index] += had
        return had


# Intrinsics exist only in compiled code.
_count_from: Any = intrinsic(_atomic_count) if COMPILED else _locked_count
_load: Any = intrinsic(_atomic_load) if COMPILED else np.take


@jit
def next_block(counters: IntArray, first: int, second: int, stages: int) -> tuple[int, int]:
    """Return the stage and the number in it of a block that nobody has, once it may begin.

    A stage has two passes, of `first` and `second` blocks, and each waits for the one before.
    The stage is −1 when the thread should leave.
    """
    for _ in range(_PATIENCE):
        taken = _load(counters, _TAKEN)
        stage, block = taken // (first + second), taken % (first + second)
        if stage >= stages or _load(counters, _ABANDONED):
            break
        earlier = taken - (block if block < first else block - first)
        if _load(counters, _DONE) >= earlier and _count_from(counters, _TAKEN, taken):
            return stage, block
    return -1, 0


@jit
def finish_block(counters: IntArray) -> None:
    """Count one more block as done."""
    while not _count_from(counters, _DONE, _load(counters, _DONE)):
        pass
