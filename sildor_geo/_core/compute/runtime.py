"""Compilation of hot loops, and the limit on BLAS threads."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

import numba
import scipy.linalg  # noqa: F401  (its own BLAS must be loaded before it can be limited)
from threadpoolctl import ThreadpoolController


def compiled(
    *, reorder: bool = False, inline: bool = False, scalar: bool = False
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compile a function of finite numbers to machine code that releases the GIL.

    `reorder` lets sums be regrouped, which vectorises dot products. Leave it off where
    rounding must preserve an ordering. `inline` saves the cost of calls in an inner loop.
    So does `scalar` for a function of plain numbers, and it takes less time to compile.
    """
    flags = {"nnan", "nsz", "contract"} | ({"reassoc"} if reorder else set())
    options: dict[str, Any] = {"nogil": True, "fastmath": flags, "error_model": "numpy"}
    options["inline"] = "always" if inline else "never"
    options["forceinline"] = scalar

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # no writable folder: compile once per process instead
            return numba.njit(**options)(function)

    return decorate


_controller = cache(ThreadpoolController)
_lock = threading.Lock()
_holders: list[Any] = []


def _in_passing(function: Callable[[], Any]) -> Any:
    # threadpoolctl lets only the thread that set a limit change it, until that thread ends.
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


def _limit() -> Any:
    return _controller().limit(limits=1, user_api="blas")


@contextmanager
def single_threaded() -> Iterator[None]:
    """Hold BLAS to one thread; chains and blocks are the units of parallel work.

    Some libraries have one setting for the process, which only the last task to leave may
    restore. Others have one per thread, which each task sets for itself.
    """
    with _lock:
        _holders.append(None if _holders else _in_passing(_limit))
    try:
        with _limit():
            yield
    finally:
        with _lock:
            if (limit := _holders.pop()) is not None:
                _in_passing(limit.restore_original_limits)
