"""Notice a lost or truncated file of a store, which Zarr would read as fill values or as noise.

A cube may be too large to check when it is opened, so each chunk is checked as it is read. That
takes no list of chunks: all of them are written, even empty ones, and Blosc's header says how long
each is.
"""

import json
import os
from dataclasses import dataclass
from typing import Any

import zarr
from zarr.abc.store import ByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import LocalStore, WrapperStore

from .checksums import CHECKSUMS
from .stores import CANARY, EVERY_CHUNK, ROOT_FILES, Location, quietly

_METADATA = {*ROOT_FILES, ".zarray"}
_BLOSC_HEADER = 16


class DamageError(ValueError):
    """Part of a store is lost."""


def damaged(store: str | os.PathLike[str], what: str) -> DamageError:
    """The error that says where a store is damaged."""
    return DamageError(f"{store} is damaged: {what}. Copy it again, or write it anew.")


def check_root(location: Location) -> None:
    """Refuse a store that has lost or truncated a file at its top."""
    files = {name: text for name in ROOT_FILES if (text := location.read(name)) is not None}
    for name, text in files.items():
        try:
            json.loads(text)
        except ValueError as error:
            raise damaged(location.url, f"the file {name!r} is truncated or garbled") from error
    if "zarr.json" in files:
        return
    if not files and location.has_parts():
        raise damaged(location.url, "its top file, 'zarr.json' or '.zgroup', is missing")
    text = b"".join(files.values())
    if b"sildor_format_version" in text:
        # Another program's copy need not be consolidated.
        own = CHECKSUMS.encode() in text or location.has_group(EVERY_CHUNK)
        for name in (".zgroup", ".zattrs", *[".zmetadata"] * own):
            if name not in files:
                raise damaged(location.url, f"the file {name!r} is missing")


@dataclass(frozen=True)
class _Expected:
    """What is known of a store's chunks. Arrays are named by their paths."""

    url: str
    blosc: tuple[str, ...]
    every_chunk: bool
    edition: tuple[Any, ...]

    def check(self, key: str, chunk: Buffer | None) -> None:
        if chunk is None:
            if self.every_chunk:
                raise damaged(self.url, f"the chunk {key!r} is missing")
            return
        header = chunk[:_BLOSC_HEADER].to_bytes()
        # The header's last four bytes hold the length, which Blosc itself takes on trust.
        whole = len(header) == _BLOSC_HEADER and int.from_bytes(header[-4:], "little") <= len(chunk)
        if not header or (key.startswith(self.blosc) and not whole):
            raise damaged(self.url, f"the chunk {key!r} is truncated")


class CheckedStore(WrapperStore[Store]):
    """A store that raises an error for a lost or truncated chunk, in whichever process reads it."""

    def __init__(self, store: Store, expected: _Expected) -> None:
        super().__init__(store)
        self.inner, self.expected = store, expected
        self.path = expected.url  # xarray records this as the source

    def with_read_only(self, read_only: bool = False) -> "CheckedStore":
        return CheckedStore(self.inner.with_read_only(read_only), self.expected)

    def __enter__(self) -> "CheckedStore":
        return CheckedStore(self.inner.__enter__(), self.expected)

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        return self.expected.edition

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        found = await self.inner.get(key, prototype, byte_range)
        if byte_range is None and key.rsplit("/", 1)[-1] not in _METADATA:
            self.expected.check(key, found)
        return found


def checked_store(location: Location) -> tuple[CheckedStore, set[str]]:
    """The store to read from, and the paths of its groups and arrays. No chunk is read."""
    store = LocalStore(location.path) if location.local else location.store()
    store = store.with_read_only(True)
    with quietly():
        members = dict(zarr.open_group(store, mode="r").members(max_depth=None))
    blosc = tuple(
        f"{path}/"
        for path, member in members.items()
        if isinstance(member, zarr.Array)
        and not member.shards
        and any(type(codec).__name__.startswith("Blosc") for codec in member.compressors[-1:])
    )
    mark = members.get(EVERY_CHUNK)
    # A store that replaces another at one path must not share its dask keys.
    edition = (
        location.path if location.local else location.url,
        location.fs.info(location.path)["mtime"] if location.local else None,
        None if mark is None else mark.attrs.get("identity"),
    )
    # Another program's copy keeps the mark, but drops the empty chunks.
    canary: Any = members.get(f"{EVERY_CHUNK}/{CANARY}")
    every_chunk = mark is not None and (canary is None or canary.nchunks_initialized > 0)
    expected = _Expected(location.url, blosc, every_chunk, edition)
    return CheckedStore(store, expected), set(members)
