"""Turn paths into bytes: unpack archives and bring text to UTF-8."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

from ...._labelled.axes.names import plain
from ..reading import Reading
from .unpacking import Allowance

FilePath = str | os.PathLike[str]
Paths = FilePath | Iterable[FilePath]

_COMPRESSED: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
}
# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_TABLES = {".csv", ".tsv", ".dly", ".parquet", ".xlsx", ".gz", ".bz2", ".xz", ".zip"}


def contents(paths: Paths) -> Iterator[tuple[str, bytes]]:
    """Yield the name and unpacked bytes of each file, and of each table in a zip."""
    several = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    if not several:
        raise ValueError("The list of paths is empty; pass at least one file.")
    for path in several:
        file = Path(path).expanduser()
        try:
            yield from _unpack(file.name, file.read_bytes(), Allowance(file.name))
        except (EOFError, gzip.BadGzipFile, zipfile.BadZipFile, zlib.error, lzma.LZMAError) as e:
            raise ValueError(f"{file.name} is damaged or cut short ({e}); fetch it again.") from e
        except MemoryError:
            raise MemoryError(f"{file.name} does not fit in memory; split it.") from None


def file_stem(name: str) -> str:
    """A file's name without its ending, nor that of its compression."""
    return PurePosixPath(re.sub(r"(?i)\.(gz|bz2|xz)$", "", name)).stem


def is_workbook(data: bytes) -> bool:
    """Tell an xlsx workbook from any other zip."""
    if not data.startswith(b"PK\x03\x04"):
        return False
    return "xl/workbook.xml" in zipfile.ZipFile(io.BytesIO(data)).namelist()


def _unpack(name: str, data: bytes, allowance: Allowance) -> Iterator[tuple[str, bytes]]:
    opener = next((o for magic, o in _COMPRESSED.items() if data.startswith(magic)), None)
    if opener is not None:
        unpacked = allowance.read(lambda: opener(io.BytesIO(data)), len(data))
        yield from _unpack(name, unpacked, allowance)
        return
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{name} is an old or encrypted workbook; save it as xlsx or CSV.")
    if not data.startswith(b"PK\x03\x04"):
        yield name, data
        return
    archive = zipfile.ZipFile(io.BytesIO(data))
    if is_workbook(data):
        allowance.check(sum(member.file_size for member in archive.infolist()))
        yield name, data
        return
    members = [m for m in map(PurePosixPath, sorted(archive.namelist())) if not _is_leaflet(m)]
    tables = [m for m in members if m.suffix.lower() in _TABLES]
    tables = tables or [m for m in members if m.suffix.lower() in (".txt", ".dat")]
    if not tables or "mimetype" in archive.namelist():
        raise ValueError(f"{name} holds no CSV, TSV, Parquet, xlsx or .dly file.")
    entries = [archive.getinfo(str(member)) for member in tables]
    allowance.check(sum(entry.file_size for entry in entries))
    for member, entry in zip(tables, entries, strict=True):
        unpacked = allowance.read(partial(archive.open, entry), entry.file_size)
        yield from _unpack(member.name, unpacked, allowance)


def _is_leaflet(member: PurePosixPath) -> bool:
    """Spot what archives carry beside their data: Finder files, read-mes and dictionaries."""
    described = plain(member.stem).endswith(("readme", "columninfo", "tableinfo"))
    return described or member.name.startswith(".")


def to_utf8(name: str, data: bytes, reading: Reading) -> bytes:
    """Re-encode text as UTF-8 with no byte-order mark and with Unix line ends."""
    encoding = next((e for mark, e in _MARKS.items() if data.startswith(mark)), reading.encoding)
    start = data[:2000]
    if encoding is None and 10 * start.count(0) > len(start):
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if encoding is not None or not data.isascii():
        try:
            text = data.decode(encoding or "utf-8")
        except LookupError:
            raise ValueError(f"encoding={encoding!r} is not a known encoding.") from None
        except UnicodeDecodeError as error:
            if encoding is not None:
                raise ValueError(
                    f"{name} is not {encoding} text at byte {error.start}; "
                    "pass the right encoding=."
                ) from None
            text = _decode_legacy(name, data, reading)
        # Files joined end to end carry a mark in the middle.
        data = text.replace("\ufeff", "").encode()
    if (nul := data.find(0)) >= 0:
        line = data.count(b"\n", 0, nul) + 1
        raise ValueError(
            f"{name} is not a text table: line {line} holds a NUL character. Save it as CSV, "
            "or pass encoding= if it is UTF-16."
        )
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a")


def _decode_legacy(name: str, data: bytes, reading: Reading) -> str:
    text = data.decode(errors="surrogateescape")
    stray = re.compile("[\udc80-\udcff]")
    if len(re.findall("[\xa0-\ud7ff]", text)) > 2 * len(stray.findall(text)):
        # UTF-8 into which a few letters were pasted from another file.
        reading.note("Stray bytes in UTF-8 text were read as cp1252; if wrong, pass encoding=.")
        return stray.sub(lambda m: bytes([ord(m[0]) & 0xFF]).decode("cp1252", "replace"), text)
    encoding = "cp1252"
    # Western text has lone accented letters, on which detectors do worse than this default.
    if re.search(rb"[\x80-\xff]{4}", data) or re.search(rb"[\x81\x8d\x8f\x90\x9d]", data):
        from charset_normalizer import from_bytes

        lines = dict.fromkeys(line for line in data.splitlines() if not line.isascii())
        best = from_bytes(b"\n".join(list(lines)[:500])).best()
        encoding = best.encoding if best else "latin-1"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        raise ValueError(f"The encoding of {name} is unclear; pass encoding=.") from None
    reading.note(f"Text that is not UTF-8 was read as {encoding}; if wrong, pass encoding=.")
    return text
