"""Working arrays that each thread reuses from one tile of targets to the next.

Dask's worker processes return freed memory to the system at once. Allocating these anew for
every tile then costs more in page faults than the prediction itself.
"""

import math
import threading

import numpy as np

_local = threading.local()


def scratch(name: str, *shape: int, dtype: type = float) -> np.ndarray:
    """An uninitialised array, valid until this thread next asks for `name`, in one dtype."""
    size, buffers = math.prod(shape), vars(_local)
    if name not in buffers or not size <= len(buffers[name]) <= 4 * size + 2**16:
        buffers[name] = np.empty(size, dtype)
    return buffers[name][:size].reshape(shape)
