"""Let a dask worker process reuse the memory that a task frees.

Dask starts its workers with ``MALLOC_TRIM_THRESHOLD_=65536``. That also stops glibc from adapting
to large arrays, so each temporary is fetched from the system anew, one page fault per 4 kB.
On a cluster of two processes, a cube of 18,000 cells then takes twice as long. Without glibc, or
with other settings than dask's, nothing is changed.
"""

import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

# The numbers of two of `mallopt`'s options.
TRIM, MMAP = -1, -3
# The thresholds that dask leaves, and those up to which glibc would adapt by itself.
FRUGAL, ADAPTED = {TRIM: 2**16, MMAP: 2**17}, {TRIM: 2**26, MMAP: 2**25}

_lock = threading.Lock()
_holders: list[None] = []


@cache
def _glibc() -> Any:
    library = ctypes.CDLL(None) if sys.platform == "linux" else None
    return library if hasattr(library, "gnu_get_libc_version") else None


def _as_dask_left_it() -> bool:
    """Whether nobody has chosen thresholds of their own."""
    return (
        os.environ.get("MALLOC_TRIM_THRESHOLD_") == str(FRUGAL[TRIM])
        and "MALLOC_MMAP_THRESHOLD_" not in os.environ
        and "glibc.malloc" not in os.environ.get("GLIBC_TUNABLES", "")
    )


@contextmanager
def reusing_memory() -> Iterator[None]:
    """Raise the thresholds of a worker process; the last task to leave puts dask's back."""
    if not _as_dask_left_it() or (library := _glibc()) is None:
        yield
        return
    with _lock:
        _holders.append(None)
        for option, size in ADAPTED.items():
            library.mallopt(option, size)
    try:
        yield
    finally:
        with _lock:
            _holders.pop()
            if not _holders:
                for option, size in FRUGAL.items():
                    library.mallopt(option, size)
