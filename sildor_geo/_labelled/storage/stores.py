"""Put a store in place so that no failure loses the old one or passes off a partial one."""

import glob
import json
import os
import re
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import fsspec
import zarr
from fsspec.implementations.local import LocalFileSystem

COMPLETE = "sildor_complete"
# An empty group in a Dataset's store, which says that no chunk was left out for being empty. An
# attribute would pass into copies that xarray writes, of which it is not true.
EVERY_CHUNK = "sildor_every_chunk"
# An array in that group, whose one chunk is empty.
CANARY = "empty"
ROOT_FILES = (".zmetadata", ".zattrs", "zarr.json", ".zgroup")
# Holds the identity of an unfinished write, and one empty file per finished block.
_PROGRESS = ".sildor-progress"
# These have no folders, and asking for one may create a bucket.
_OBJECT_STORES = {"s3", "s3a", "gs", "gcs", "az", "abfs", "abfss", "oss"}


@contextmanager
def quietly() -> Iterator[None]:
    """Silence Zarr's remarks on the progress folder, and on consolidating format 3."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", f"Object at {_PROGRESS}|Consolidated metadata is")
        yield


@dataclass(frozen=True)
class Location:
    """A store's folder on any fsspec file system."""

    fs: Any
    path: str
    url: str
    options: Mapping[str, Any]

    @classmethod
    def of(
        cls, store: str | os.PathLike[str], options: Mapping[str, Any] | None = None
    ) -> "Location":
        """Resolve a path or URL."""
        if not isinstance(store, str | os.PathLike) or not os.fspath(store):
            raise TypeError(f"store must be a path or URL, not {store!r}.")
        url, given = os.fspath(store), dict(options or {})
        if re.match(r"[a-z][a-z0-9]+:/[^/]", url) and not url.startswith("file:"):
            raise ValueError(f"{url} is a URL that pathlib has spoiled; pass it as text.")
        if "://" in url:
            # Zarr holds a file system of its own, and neither would see the other's changes.
            given["use_listings_cache"] = False
        try:
            fs, path = fsspec.core.url_to_fs(url, **given)
        except ImportError as error:
            raise ImportError(
                f"{url} needs a further package ({error}). Install it with: pip install "
                "'sildor-geo[cloud]'"
            ) from error
        # Replacing a link would leave the store it points to behind.
        path = os.path.realpath(path) if isinstance(fs, LocalFileSystem) else path.rstrip("/")
        return cls(fs, path, url.rstrip("/"), given)

    @property
    def local(self) -> bool:
        """Whether folders can be renamed in one step."""
        return isinstance(self.fs, LocalFileSystem)

    def beside(self, suffix: str) -> "Location":
        """A sibling folder."""
        return Location(
            self.fs, f"{self.path}.sildor-{suffix}", f"{self.url}.sildor-{suffix}", self.options
        )

    def store(self) -> Any:
        """What zarr and xarray open."""
        if self.local:
            return self.path
        return zarr.storage.FsspecStore.from_url(self.url, storage_options=dict(self.options))

    @property
    def has_folders(self) -> bool:
        """Whether this is not an object store."""
        protocols = [self.fs.protocol] if isinstance(self.fs.protocol, str) else self.fs.protocol
        return not _OBJECT_STORES & set(protocols)

    def make_folder(self, path: str) -> None:
        """Make a folder, on a file system that has them."""
        if self.has_folders:
            self.fs.makedirs(path, exist_ok=True)

    @contextmanager
    def staged(self) -> Iterator[str]:
        """A local folder whose files end up here; zarr makes many requests for each array."""
        if self.local:
            yield self.path
            return
        with tempfile.TemporaryDirectory() as folder:
            yield folder
            files = [file for file in Path(folder).rglob("*") if file.is_file()]
            names = [f"{self.path}/{file.relative_to(folder).as_posix()}" for file in files]
            self._make_parents(names)
            self.fs.pipe(dict(zip(names, map(Path.read_bytes, files), strict=True)))

    def _make_parents(self, files: list[str]) -> None:
        for parent in {file.rsplit("/", 1)[0] for file in files}:
            self.make_folder(parent)

    def has_group(self, name: str) -> bool:
        """Whether the store holds this group; a static web host lists no folders."""
        return any(self.read(f"{name}/{file}") is not None for file in (".zgroup", "zarr.json"))

    def has_parts(self) -> bool:
        """Whether a fit's or a cube's groups are here, whatever became of the top files."""
        return self.has_group("posterior") or self.has_group(EVERY_CHUNK)

    def read(self, name: str) -> bytes | None:
        """The content of one of the store's files, if it is there."""
        self.fs.invalidate_cache()
        try:
            return self.fs.cat_file(f"{self.path}/{name}")
        except (FileNotFoundError, NotADirectoryError):
            return None

    def _write(self, name: str, content: bytes) -> None:
        self.make_folder(f"{self.path}/{_PROGRESS}")
        self.fs.pipe_file(f"{self.path}/{_PROGRESS}/{name}", content)

    def attrs(self) -> dict[str, Any] | None:
        """The root attributes: empty if they are garbled, and None if this is not a Zarr group."""
        try:
            if (text := self.read("zarr.json")) is not None:
                return json.loads(text).get("attributes", {})
            return (
                None if self.read(".zgroup") is None else json.loads(self.read(".zattrs") or "{}")
            )
        except ValueError:
            return {}

    def unfinished(self) -> bool:
        """Whether a write began here and did not end."""
        self.fs.invalidate_cache()
        return self.fs.exists(f"{self.path}/{_PROGRESS}") and not (self.attrs() or {}).get(COMPLETE)

    def occupied(self) -> bool:
        """Whether anything but an empty folder is here."""
        self.fs.invalidate_cache()
        return self.fs.isfile(self.path) or bool(self._entries())

    def _entries(self) -> list[str]:
        """What the folder holds, without the marker that stands for it on an object store."""
        names = self.fs.ls(self.path, detail=False) if self.fs.exists(self.path) else []
        return [name for name in names if name.rstrip("/") != self.path]

    def identity(self) -> str | None:
        """What an unfinished write was writing, once its arrays were laid out."""
        return (self.read(f"{_PROGRESS}/identity") or b"").decode() or None

    def begin(self) -> None:
        """Clear the folder, and mark it as an unfinished write."""
        if self.occupied():
            self.remove()
        if not self.has_folders and self.fs.exists(self.path):
            # Zarr takes a folder's marker for a member without a name, and descends for ever.
            with suppress(FileNotFoundError):
                self.fs.rm_file(f"{self.path}/")
        self._write("begun", b"")

    def laid_out(self, identity: str) -> None:
        """Record that blocks of this content may now be written."""
        self._write("identity", identity.encode())

    def mark(self, block: str) -> None:
        """Record that a block is written in full."""
        self._write(block, b"")

    def marked(self) -> set[str]:
        """The blocks written so far."""
        self.fs.invalidate_cache()
        return {
            name.rsplit("/", 1)[-1] for name in self.fs.ls(f"{self.path}/{_PROGRESS}", detail=False)
        }

    def finish(self) -> None:
        """Consolidate the metadata and mark the store complete."""
        with quietly():
            zarr.consolidate_metadata(self.store())
            zarr.open_group(self.store(), mode="r+").attrs[COMPLETE] = 1
            zarr.consolidate_metadata(self.store())
        self._delete(f"{self.path}/{_PROGRESS}")

    def _delete(self, path: str) -> None:
        """Delete a file or folder. fsspec would take brackets for a pattern, and delete others."""
        if self.local or not glob.has_magic(path):
            self.fs.rm(path, recursive=True)
            return
        found = self.fs.find(path, withdirs=True, detail=True)
        for name in sorted(found, reverse=True):
            if found[name]["type"] != "directory":
                self.fs.rm_file(name)
            elif self.has_folders and self.fs.exists(name):
                self.fs.rmdir(name)

    def remove(self) -> None:
        """Delete the folder; it stops looking like a store first, and like ours last."""
        if self.occupied():
            self._write("begun", b"")
            for name in (f"{_PROGRESS}/identity", *ROOT_FILES):
                if self.fs.exists(f"{self.path}/{name}"):
                    self.fs.rm_file(f"{self.path}/{name}")
            for entry in self._entries():
                if not entry.rstrip("/").endswith(_PROGRESS):
                    self._delete(entry)
        if self.fs.exists(self.path):
            self._delete(self.path)

    def move_to(self, other: "Location") -> None:
        """Move the folder. Where that takes many steps, one of the two is whole at each."""
        other.remove()
        if self.local:
            os.rename(self.path, other.path)  # noqa: PTH104
            return
        other.begin()
        files = self.fs.find(self.path)
        roots = [f"{self.path}/{name}" for name in ROOT_FILES]
        for batch in ([f for f in files if f not in roots], *([f] for f in roots if f in files)):
            copies = [other.path + file.removeprefix(self.path) for file in batch]
            self._make_parents(copies)
            if any(map(glob.has_magic, batch)):
                for file, copy in zip(batch, copies, strict=True):
                    self.fs.cp_file(file, copy)
            elif batch:
                self.fs.copy(batch, copies)
        if not self.unfinished():
            self._delete(f"{other.path}/{_PROGRESS}")
        self.remove()

    def whole(self) -> bool:
        """Whether a Zarr group is here, with no write to it unfinished."""
        return self.attrs() is not None and not self.unfinished()

    def current(self) -> "Location":
        """The store here, or the old one if a replacement was cut short after setting it aside."""
        old = self.beside("old")
        replaced = not self.whole() and old.whole() and (self.unfinished() or not self.occupied())
        return old if replaced else self


def claim(final: Location, identity: str | None, overwrite: bool) -> Location:
    """Choose the folder to write in, which may hold part of the same content already."""
    old = final.beside("old")
    if final.current() is not final:
        old.move_to(final)
    elif final.whole():
        old.remove()
    work = final
    if final.unfinished():
        if final.identity() not in (None, identity) and not overwrite:
            raise FileExistsError(
                f"{final.path} is an incomplete store of a different fit, grid or options, or its "
                "source has changed. Resume with the same ones, choose another path, or pass "
                "overwrite=True."
            )
    elif final.occupied():
        if final.attrs() is None and not final.has_parts():
            raise FileExistsError(
                f"{final.path} exists and is not a Zarr store; choose another path."
            )
        if not overwrite:
            raise FileExistsError(
                f"{final.path} exists already; pass overwrite=True to replace it."
            )
        work = final.beside("new")
    if identity is None or work.identity() != identity or not work.unfinished():
        work.begin()
    return work


def commit(work: Location, final: Location) -> None:
    """Finish a write, and only then give up the store it replaces."""
    if work is final:
        final.finish()
        return
    final.move_to(final.beside("old"))
    work.move_to(final)
    final.finish()
    final.beside("old").remove()
