from concurrent.futures import ThreadPoolExecutor

import numba
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from sildor_geo._core.compute import runtime


def blas_threads():
    return [lib["num_threads"] for lib in threadpool_info() if lib["user_api"] == "blas"]


@pytest.fixture
def two_threads():
    """CI starts with one thread, which would leave nothing to restore."""
    limit = runtime._in_passing(lambda: threadpool_limits(2, "blas"))
    yield
    runtime._in_passing(limit.restore_original_limits)


@pytest.mark.usefixtures("two_threads")
def test_the_thread_limit_survives_tasks_that_overlap():
    before = blas_threads()
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as two:
        for first, second in ((one, two), (two, one)):
            a, b = runtime.single_threaded(), runtime.single_threaded()
            first.submit(a.__enter__).result()
            second.submit(b.__enter__).result()
            first.submit(a.__exit__, None, None, None).result()
            assert set(second.submit(blas_threads).result()) == {1}
            second.submit(b.__exit__, None, None, None).result()
            assert blas_threads() == before


def test_compiling_needs_no_writable_cache():
    # Code without a file has nowhere to be cached, as in a read-only installation.
    namespace = {}
    exec(compile("def double(x): return 2 * x", "<nowhere>", "exec"), namespace)
    function = runtime.compiled()(namespace["double"])
    assert isinstance(function, numba.core.dispatcher.Dispatcher)
    assert function(21) == 42
