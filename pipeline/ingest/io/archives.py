"""Compressed files and archives, told by content and read as streams. Nothing is unpacked to a named path."""

import bz2
import gzip
import io
import lzma
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any, Self, cast

import pyarrow as pa

from ...core.errors import InputError
from .. import limits
from .files import is_clutter

HEAD_BYTES = 256 * 1024
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile)


class Stream(io.RawIOBase):
    """Bytes whose start can be looked at first, and whose faults are reported under the file's name."""

    def __init__(self, name: str, inner: Any, count: Callable[[int], None], *, direct: bool = False) -> None:
        self.name = name
        self._inner = inner
        self._count = count
        self._direct = direct and inner.seekable() and inner.tell() == 0
        self.head = self._pull(HEAD_BYTES)
        self._unread = self.head

    def readable(self) -> bool:
        return True

    def read(self, size: int | None = -1) -> bytes:
        if size is None or size < 0:
            return b"".join(iter(lambda: self.read(limits.MIB), b""))
        if not self._unread:
            return self._pull(size)
        data, self._unread = self._unread[:size], self._unread[size:]
        return data + self._pull(size - len(data))

    @contextmanager
    def whole(self) -> Iterator[IO[bytes]]:
        """The same bytes in a file that can seek, for formats whose index is at the end."""
        if self._direct:
            self._count(self._inner.seek(0, io.SEEK_END) - len(self.head))
            self._inner.seek(0)
            yield self._inner
        else:
            with tempfile.SpooledTemporaryFile(16 * limits.MIB) as copy:
                shutil.copyfileobj(self, copy, limits.MIB)
                copy.seek(0)
                yield copy

    def _pull(self, size: int) -> bytes:
        parts = []
        with _reported(self.name):
            while size and (data := self._inner.read(size)):  # Pipes hand over less than is asked.
                parts.append(data)
                size -= len(data)
                self._count(len(data))
        return b"".join(parts)


def members(name: str, stream: IO[bytes], advance: Callable[[float], None] | None = None) -> Iterator[Stream]:
    """The plain files inside `stream`: itself, if it is one. Read each before asking for the next."""
    packed = 0

    def count_packed(size: int) -> None:
        nonlocal packed
        packed += size
        if advance:
            advance(size)

    unpacked = [0] * (limits.ARCHIVE_DEPTH + 1)

    def unpack(outer: Stream, depth: int) -> Iterator[Stream]:
        def count(size: int) -> None:
            unpacked[depth] += size
            if unpacked[depth] > max(limits.EXPANSION_ALLOWANCE, limits.EXPANSION * packed):
                raise InputError(
                    f"{name} unpacks to more than {limits.EXPANSION} times its size, which is the limit. "
                    "If it really is a log, unpack it first."
                )

        opener = _opener(outer.head)
        if opener is None:
            yield outer
            return
        if depth == limits.ARCHIVE_DEPTH:
            raise InputError(f"{name} is packed more than {depth} layers deep. Unpack it first.")
        with _reported(outer.name):
            for inner_name, inner in opener(outer):
                yield from unpack(Stream(inner_name, inner, count), depth + 1)

    return unpack(Stream(name, stream, count_packed, direct=True), 0)


def is_packed(head: bytes) -> bool:
    return _opener(head) is not None


def is_workbook(head: bytes) -> bool:
    """Workbooks are zip files too; the name of their first entry gives them away."""
    entries = (b"[Content_Types].xml", b"_rels/", b"docProps/", b"xl/", b"mimetypeapplication/vnd.oasis")
    return head.startswith(b"PK\x03\x04") and head[30:].startswith(entries)


def _opener(head: bytes) -> Callable[[Stream], Iterator[tuple[str, Any]]] | None:
    if head.startswith(b"\x1f\x8b"):
        return lambda outer: iter([(outer.name, gzip.GzipFile(fileobj=outer, mode="rb"))])
    if head.startswith(b"BZh") and head[4:10] in (b"1AY&SY", b"\x17rE8P\x90"):
        return lambda outer: iter([(outer.name, bz2.BZ2File(outer))])
    if head.startswith(b"\xfd7zXZ\x00"):
        return lambda outer: iter([(outer.name, lzma.LZMAFile(cast(IO[bytes], outer)))])
    if head.startswith((b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18")):
        # Arrow's reader, unlike the zstandard package's, notices a frame that is cut short.
        return lambda outer: iter([(outer.name, pa.CompressedInputStream(pa.PythonFile(outer, "r"), "zstd"))])
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")) and not is_workbook(head):
        return _zip_members
    return _tar_members if head[257:263] in (b"ustar\x00", b"ustar ") else None


def _zip_members(outer: Stream) -> Iterator[tuple[str, Any]]:
    with outer.whole() as file:
        try:
            archive = zipfile.ZipFile(file)
            for entry in sorted(archive.infolist(), key=lambda entry: entry.filename):
                if not entry.is_dir() and not is_clutter(entry.filename):
                    yield f"{outer.name}/{entry.filename}", archive.open(entry)
        except (RuntimeError, ValueError) as error:  # A password, an unknown method or a garbled index.
            raise zipfile.BadZipFile(error) from None


class _StrictHeader(tarfile.TarInfo):
    """tarfile takes a damaged or absent header for the archive's end, which would lose files silently."""

    @classmethod
    def frombuf(cls, buf: bytes | bytearray, encoding: str, errors: str) -> Self:
        try:
            return super().frombuf(buf, encoding, errors)
        except tarfile.HeaderError as error:
            if buf == bytes(tarfile.BLOCKSIZE):
                raise
            raise tarfile.ReadError(str(error)) from None


def _tar_members(outer: Stream) -> Iterator[tuple[str, Any]]:
    with tarfile.open(fileobj=outer, mode="r|", tarinfo=_StrictHeader) as archive:
        for entry in archive:
            if entry.isfile() and not is_clutter(entry.name):
                yield f"{outer.name}/{entry.name}", archive.extractfile(entry)
    while outer.read(limits.MIB):  # The checksum of the compression around it comes last.
        pass


@contextmanager
def _reported(name: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise InputError(f"{name} is truncated or damaged ({error}). Fetch or pack it again.") from None
