"""Run dask tasks on whichever scheduler is active, with one progress bar."""

import threading
import uuid
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from typing import Any

import dask
from dask.callbacks import Callback
from dask.delayed import Delayed
from tqdm import tqdm

from .._core.compute.allocator import reusing_memory
from .._core.compute.stopping import stopping_when
from .messages import cluster_worker
from .waiting import counting


class _PerThread(threading.local):
    """The name of whoever waits for this thread's next tasks."""

    def __init__(self) -> None:
        self.caller = uuid.uuid4().hex


_this_thread = _PerThread()
# The callers that have given up, as far as this process has been told.
_gone: set[str] = set()


def worker_memory() -> AbstractContextManager[None]:
    """For a task with large temporary arrays, in case it runs in a cluster's worker process."""
    worker = cluster_worker()
    # Only a nanny starts a process with dask's thresholds.
    return reusing_memory() if worker is not None and worker.nanny else nullcontext()


def _watched(caller: str, function: Callable[..., Any], *arguments: Any) -> Any:
    with stopping_when(lambda: caller in _gone), worker_memory():
        return function(*arguments)


def _give_up(caller: str) -> None:
    _gone.add(caller)


def stoppable(function: Callable[..., Any]) -> Any:
    """As `dask.delayed`, for a long task that should end when this thread's `run` is given up."""
    return dask.delayed(partial(_watched, _this_thread.caller, function))


def _client() -> Any:
    """The dask.distributed client that would run a computation, if any."""
    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "gather") else None


def on_every_worker(function: Callable[..., Any], *arguments: Any) -> list[Any]:
    """What each worker of the active cluster answers; nothing without a cluster."""
    client = _client()
    return [] if client is None else list(client.run(function, *arguments).values())


def run_here(tasks: Sequence[Delayed], label: str, progress: bool | None) -> list[Any]:
    """As `run`, but on threads if a cluster is active: for data that are in this process."""
    with nullcontext() if _client() is None else dask.config.set(scheduler="threads"):
        return run(tasks, label, progress)


def run(tasks: Sequence[Delayed], label: str, progress: bool | None) -> list[Any]:
    """Compute the tasks. By default the bar shows on a terminal and in notebooks."""
    try:
        with counting(label, len(tasks), progress) as bar:
            return list(dask.compute(*tasks)) if bar is None else _with_bar(tasks, bar)
    except BaseException:
        caller, _this_thread.caller = _this_thread.caller, uuid.uuid4().hex
        _give_up(caller)
        if (client := _client()) is not None:
            # The error at hand matters more than one from a cluster that has gone with it.
            with suppress(OSError, RuntimeError):
                client.run(_give_up, caller, on_error="ignore")
        raise


def _with_bar(tasks: Sequence[Delayed], bar: tqdm) -> list[Any]:
    if (client := _client()) is None:
        keys = {task.key for task in tasks}
        with Callback(posttask=lambda key, *_: bar.update(key in keys)):
            return list(dask.compute(*tasks))

    from distributed import as_completed

    futures = client.compute(list(tasks))
    try:
        for future in as_completed(futures):
            if future.status == "error":
                future.result()
            bar.update()
        return client.gather(futures)
    finally:
        # A notebook keeps the last traceback, and with it these futures and their work.
        for future in futures:
            future.release()
