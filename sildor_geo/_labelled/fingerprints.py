"""Name an object by all that it holds, for use in a dask key.

Two results with one key are computed once, so a key that misses a field gives a wrong number. This
walks every field, and refuses a type that it does not know. Unlike a pickle, it does not depend on
how an array lies in memory, so a fit and its stored copy get the same name.
"""

import dataclasses
import enum
import hashlib
import types
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyproj


def fingerprint(*objects: Any) -> str:
    """The same in every process."""
    digest = hashlib.blake2b(digest_size=16)
    for part in _parts(objects):
        # With its length, so that no two sequences of parts run together alike.
        digest.update(len(part).to_bytes(8, "little"))
        digest.update(part)
    return digest.hexdigest()


def _parts(thing: Any) -> Iterator[bytes]:
    if isinstance(thing, np.generic):
        thing = thing.item()
    yield type(thing).__qualname__.encode()
    if isinstance(thing, np.ndarray):
        yield from _parts(thing.shape)
        if thing.dtype.kind in "biufM":
            yield from (thing.dtype.str.encode(), thing.tobytes())
        else:
            yield from _parts(thing.ravel().tolist())
    elif dataclasses.is_dataclass(thing) and not isinstance(thing, type):
        yield from _parts([getattr(thing, field.name) for field in dataclasses.fields(thing)])
    elif isinstance(thing, Mapping):
        yield from _parts([(key, thing[key]) for key in sorted(thing)])
    elif isinstance(thing, tuple | list):
        yield str(len(thing)).encode()
        for item in thing:
            yield from _parts(item)
    elif isinstance(thing, pyproj.CRS):
        yield thing.to_wkt().encode()
    elif isinstance(thing, types.FunctionType) and "<" not in thing.__qualname__:
        yield f"{thing.__module__}.{thing.__qualname__}".encode()
    elif thing is None or isinstance(thing, str | bytes | int | float | enum.Enum | np.dtype):
        yield repr(thing).encode()
    else:
        raise TypeError(f"A {type(thing).__name__} has no fingerprint.")
