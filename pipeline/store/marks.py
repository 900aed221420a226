"""How far a growing log has been read, told by content and position so that names and packing do not matter."""

import hashlib
import io
import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import IO, Any

from pydantic import BaseModel

from ..ingest import limits

_HEAD_BITS = 12
_TAIL_BYTES = 64 * 1024
_CHUNK_BYTES = limits.MIB
_LINES_IN_A_ROW = 200  # A quote that stays open for longer is a stray one.


class Mark(BaseModel):
    length: int  # In bytes, unpacked.
    lines: int
    head: str  # Digests of the first bytes, and of the last before `length`.
    tail: str


def digest(data: bytes) -> str:
    return hashlib.blake2b(data, digest_size=12).hexdigest()


def head_digests(head: bytes) -> list[str]:
    """Of the first 1, 2, 4, ... bytes, so that a few look-ups find every mark that a file could continue."""
    return [digest(head[: 1 << bits]) for bits in range(min(len(head).bit_length(), _HEAD_BITS + 1))]


def seek_mark(file: IO[bytes], mark: Mark) -> bytes | None:
    """If the file holds what the mark was made of, stand just after it and return its last bytes."""
    begin = file.seek(max(mark.length - _TAIL_BYTES, 0))
    tail = file.read(mark.length - begin)
    if digest(tail) != mark.tail:
        return None
    if not tail.endswith(b"\n") and file.read(1) not in (b"", b"\r", b"\n"):
        return None  # What passed for a whole last line went on.
    file.seek(mark.length)
    return tail


@dataclass
class WholeLines:
    """The rest of a file without a last row that is still being written. It keeps count for the next mark."""

    file: Any
    closed: bool  # The file is packed, so nothing more will be added to its last line.
    quiet: bool  # It has not changed for a while.
    quoted: bool  # A row may have line ends between quotes.
    length: int = 0
    lines: int = 0
    tail: bytes = b""
    waiting: bool = False  # Something was left for the next run.

    def __iter__(self) -> Iterator[bytes]:
        rest = b""
        while chunk := self.file.read(_CHUNK_BYTES):
            data = rest + chunk
            # An overlong line is passed on, for the reader to refuse.
            cut = len(data) if len(rest) > limits.LINE_BYTES else self._end_of_rows(data)
            rest = data[cut:]
            if cut:
                yield self._counted(data[:cut])
        if rest and (self.closed or ((self.quiet or not self.length) and _is_json_object(rest))):
            yield self._counted(rest)
        else:
            self.waiting = bool(rest.strip())

    def mark(self, head: bytes) -> Mark:
        return Mark(
            length=self.length, lines=self.lines, head=head_digests(head[: self.length])[-1], tail=digest(self.tail)
        )

    def _counted(self, data: bytes) -> bytes:
        self.length += len(data)
        self.lines += data.count(b"\n")
        self.tail = (self.tail + data[-_TAIL_BYTES:])[-_TAIL_BYTES:]
        return data

    def _end_of_rows(self, data: bytes) -> int:
        cut = end = data.rfind(b"\n") + 1
        if self.quoted and not self.quiet and b'"' in data and data.count(b'"', 0, cut) % 2:
            for _ in range(_LINES_IN_A_ROW):
                begin = data.rfind(b"\n", 0, end - 1) + 1
                if data.count(b'"', begin, end) % 2:
                    before = data[begin : data.find(b'"', begin)].rstrip(b" ")
                    return begin if before[-1:] in (b"", b",", b";", b"\t", b"|") else cut
                end = begin
        return cut


class Joined(io.RawIOBase):
    """Chunks of bytes, read as a file."""

    def __init__(self, chunks: Iterable[bytes]) -> None:
        self._chunks = filter(None, chunks)
        self._rest = b""

    def read(self, size: int = -1) -> bytes:
        if size < 0:
            return b"".join(iter(lambda: self.read(_CHUNK_BYTES), b""))
        data = self._rest or next(self._chunks, b"")
        self._rest = data[size:]
        return data[:size]


def after_zeros(file: Any) -> Iterator[bytes]:
    """A writer that keeps its offset when its file is truncated leaves zeros where the old lines were."""
    chunks = iter(lambda: file.read(_CHUNK_BYTES), b"")
    yield next((text for chunk in chunks if (text := chunk.lstrip(b"\0"))), b"")
    yield from chunks


def _is_json_object(line: bytes) -> bool:
    """Unlike a row of cells, an object shows by itself that it is whole."""
    try:
        return isinstance(json.loads(line), dict)
    except (ValueError, RecursionError):
        return False
