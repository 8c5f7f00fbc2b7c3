"""The workers of a Dask distributed cluster."""

import logging
import time
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

from nftlink.sweeps.tasks import Outcome, Task, drain, reason, run_task

CONNECT_TIMEOUT_S = 10.0
_RECOUNT_S = 2.0


class DaskPool:
    """A cluster, by its scheduler's address or a Client. Workers may come and go."""

    def __init__(self, scheduler: Any) -> None:
        try:
            import distributed
        except ImportError:
            raise ValueError(
                "A scheduler needs Dask, which is not installed. Install nftlink's `dask` extra: "
                'pip install "dask[distributed]".'
            ) from None
        self._killed = distributed.KilledWorker
        self._own_client = isinstance(scheduler, str)
        if isinstance(scheduler, distributed.Client):
            if scheduler.status != "running":
                raise ValueError(f"scheduler is a Client that is {scheduler.status}.")
            self._client = scheduler
        elif self._own_client and scheduler.strip():
            try:
                self._client = distributed.Client(
                    scheduler.strip(), timeout=CONNECT_TIMEOUT_S, set_as_default=False
                )
            except (OSError, ValueError, RuntimeError) as error:
                raise ValueError(
                    f"No Dask scheduler answers at {scheduler} ({error}). Start one with "
                    "`dask scheduler`, and give the address that it prints."
                ) from None
        else:
            raise ValueError(
                "scheduler must be an address such as tcp://host:8786, or a Dask Client, "
                f"not {scheduler!r}."
            )
        self._tasks: dict[Any, Task] = {}
        self._ended: SimpleQueue[Any] = SimpleQueue()
        self._threads, self._counted = -1, -_RECOUNT_S

    def window(self) -> int:
        if time.monotonic() - self._counted >= _RECOUNT_S:
            threads = sum(self._ask("nthreads").values())
            if self._threads and not threads:
                logging.getLogger("nftlink").warning("The scheduler has no workers. Waiting.")
            self._threads, self._counted = threads, time.monotonic()
        # The surplus hides the network's delay, and shows an adaptive cluster that there is work.
        return 2 * self._threads + 8

    def submit(self, tasks: list[Task]) -> None:
        futures = self._ask("map", run_task, tasks, pure=False) if tasks else []
        for future, task in zip(futures, tasks, strict=True):
            self._tasks[future] = task
            future.add_done_callback(self._ended.put)

    def collect(self) -> list[tuple[Task, Outcome]]:
        futures = list(drain(self._ended))
        good = [future for future in futures if future.status == "finished"]
        outcomes = {}
        with suppress(Exception):  # one round trip for all; `_outcome` finds which one failed
            outcomes = dict(zip(good, self._client.gather(good), strict=True))
        return [(self._tasks.pop(f), outcomes.get(f) or self._outcome(f)) for f in futures]

    def close(self) -> None:
        if self._own_client:
            self._client.close()
        elif self._tasks:
            with suppress(ConnectionError):
                self._ask("cancel", list(self._tasks))

    def _outcome(self, future: Any) -> Outcome:
        try:
            return future.result()
        except self._killed:
            return "Several workers died on this frame. If memory ran out, give each one more."
        except Exception as error:
            if future.status != "error":
                raise _lost(error) from None
            raise ValueError(
                f"The cluster cannot run the sweep: {reason(error)}. Install this version of "
                "nftlink on the scheduler and on every worker."
            ) from None

    def _ask(self, method: str, *arguments: Any, **options: Any) -> Any:
        try:
            return getattr(self._client, method)(*arguments, **options)
        except Exception as error:  # Dask raises many types, down to a bare Exception
            raise _lost(error) from None


def _lost(error: Exception) -> ConnectionError:
    return ConnectionError(
        f"The Dask scheduler went away or dropped the tasks ({type(error).__name__})."
    )
