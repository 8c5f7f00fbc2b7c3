"""The warning and the error that say a number cannot be trusted."""

import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

_PACKAGES = ("channel", "transceiver", "nftlink")
_collector: ContextVar[list[str] | None] = ContextVar("collector", default=None)


class AccuracyWarning(UserWarning):
    """A result is known to be poor. The message names the setting to change."""


class ConvergenceError(RuntimeError):
    """An iteration failed, so there is no result."""


def warn(message: str) -> None:
    """Issue an `AccuracyWarning` at the user's line, or hand it to `collect_warnings`."""
    collected = _collector.get()
    if collected is not None:
        collected.append(message)
        return
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in _PACKAGES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Gather the messages of `warn` in a list. Unlike `catch_warnings`, this is thread-safe."""
    collected: list[str] = []
    token = _collector.set(collected)
    try:
        yield collected
    finally:
        _collector.reset(token)


def distinct(messages: Iterable[str]) -> list[str]:
    """Keep the first of the messages that differ in their figures only."""
    first: dict[str, str] = {}
    for message in messages:
        first.setdefault(re.sub(r"[-+]?\d[\d.,]*(e[-+]?\d+)?", "#", message), message)
    return list(first.values())
