"""Run dask tasks on whichever scheduler is active, with one progress bar."""

import sys
from collections.abc import Sequence
from typing import Any

import dask
from dask.callbacks import Callback
from dask.delayed import Delayed
from tqdm import tqdm


def _client() -> Any:
    """The dask.distributed client that would run a computation, if any."""
    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "gather") else None


def run(tasks: Sequence[Delayed], label: str, progress: bool | None) -> list[Any]:
    """Compute the tasks. By default the bar shows on a terminal and in notebooks."""
    if not isinstance(progress, bool | None):
        raise ValueError(f"progress must be True, False or None, not {progress!r}.")
    if progress is None:
        progress = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    if not progress or not tasks:
        return list(dask.compute(*tasks))
    with tqdm(total=len(tasks), desc=label, unit="step", leave=False) as bar:
        if (client := _client()) is not None:
            from distributed import as_completed

            futures = client.compute(list(tasks))
            for future in as_completed(futures):
                if future.status == "error":
                    future.result()
                bar.update()
            return client.gather(futures)
        keys = {task.key for task in tasks}
        with Callback(posttask=lambda key, *_: bar.update(key in keys)):
            return list(dask.compute(*tasks))
