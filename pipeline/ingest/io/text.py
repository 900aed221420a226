"""Text in any encoding and with any line end, as UTF-8 with line feeds, in blocks of whole lines."""

import codecs
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl
import pyarrow as pa

from ...core.encoding import STRAY_BYTES
from ...core.errors import InputError
from .. import limits
from ..ledger import LINE

BLOCK_BYTES = 8 * limits.MIB
_BLOCK_LINES = 500_000
_LONGEST_CELL = limits.MIB  # Of those with line ends in them. A quote that stays open for longer is a stray one.
_UTF8 = ("utf-8", "utf-8-sig")


@dataclass(frozen=True)
class Block:
    data: bytes  # Whole lines, each with its line feed.
    line: int  # The number of the first.
    count: int

    def lines(self) -> pl.DataFrame:
        """Columns "text" and LINE, blank lines included."""
        bounds = np.append(0, np.flatnonzero(np.frombuffer(self.data, np.uint8) == ord("\n")) + 1)
        text = pa.LargeStringArray.from_buffers(len(bounds) - 1, pa.py_buffer(bounds), pa.py_buffer(self.data))
        text.validate(full=True)
        return pl.DataFrame([pl.Series("text", text).str.strip_suffix("\n"), self.numbers()])

    def filled_lines(self) -> pl.DataFrame:
        """Without blank lines, and without the marks that joining and truncating files leave."""
        if self.data.isspace():
            return pl.DataFrame(schema={"text": pl.String, LINE: pl.Int64})
        return self.lines().with_columns(pl.col("text").str.strip_chars(" \t\ufeff\0\x1a")).filter(pl.col("text") != "")

    def numbers(self) -> pl.Series:
        return pl.int_range(self.line, self.line + self.count, eager=True).alias(LINE)


def to_utf8(chunks: Iterable[bytes], encoding: str, on_stray_bytes: Callable[[], None]) -> Iterator[bytes]:
    """Bytes that are not valid in a UTF-8 file are read as Western European, which leaves the rest intact."""
    decoder = codecs.getincrementaldecoder(encoding)("strict" if encoding in _UTF8 else "replace")
    after_return = False
    for index, chunk in enumerate(chunks):
        if not (index and encoding in _UTF8 and chunk.isascii() and not decoder.getstate()[0]):
            state = decoder.getstate()
            try:
                text = decoder.decode(chunk)
            except UnicodeError:
                on_stray_bytes()
                decoder.setstate(state)
                decoder.errors = STRAY_BYTES
                text = decoder.decode(chunk) if encoding in _UTF8 else chunk.decode(encoding, "replace")
            chunk = (text if index else text.lstrip("\ufeff")).encode(errors="replace")
        if after_return:
            chunk = chunk.removeprefix(b"\n")
        after_return = chunk.endswith(b"\r")
        yield chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in chunk else chunk
    if decoder.getstate()[0]:  # The file ends within a character.
        yield "\ufffd".encode()


def to_blocks(name: str, chunks: Iterable[bytes], *, skip: int, first_line: int, quoted: bool) -> Iterator[Block]:
    """Cut at line ends, after `skip` lines of header. If `quoted`, a line end between quotes is avoided."""
    rest, line = b"", first_line
    for chunk in chunks:
        while skip and chunk:
            _, found, chunk = chunk.partition(b"\n")
            skip -= len(found)
        cut = chunk.rfind(b"\n") + 1
        if len(rest) + (chunk.find(b"\n") if cut else len(chunk)) > limits.LINE_BYTES:
            raise InputError(
                f"{name}, line {line}: the line is longer than the limit of {limits.LINE_BYTES // limits.MIB} "
                "MiB. Check that this is a log, and --format."
            )
        if not cut:
            rest += chunk
            continue
        data, rest = b"".join((rest, memoryview(chunk)[:cut])), chunk[cut:]
        if quoted and b'"' in data and _count(data, '"') % 2 and (opened := _last_open_line(data)):
            data, rest = data[:opened], data[opened:] + rest
        for block in _bounded(data, line):
            line += block.count
            yield block
    if rest:
        data = rest.removesuffix(b"\n") + b"\n"
        yield Block(data, line, data.count(b"\n"))


def _bounded(data: bytes, line: int) -> Iterator[Block]:
    """Each line costs memory however short it is, so a block of very many is halved."""
    count = _count(data, "\n")
    if count <= _BLOCK_LINES:
        yield Block(data, line, count)
        return
    half = data.find(b"\n", len(data) // 2, -1) + 1 or data.rfind(b"\n", 0, -1) + 1
    for part in (data[:half], data[half:]):
        for block in _bounded(part, line):
            line += block.count
            yield block


def _count(data: bytes, letter: str) -> int:
    """Three times as quick as `bytes.count`, and other threads run meanwhile."""
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord(letter)))


def _last_open_line(data: bytes) -> int:
    """Where the last line with an unpaired quote begins, if that is near the end; else 0."""
    end = len(data)
    while end > max(len(data) - _LONGEST_CELL, 0):
        begin = data.rfind(b"\n", 0, end - 1) + 1
        if data.count(b'"', begin, end) % 2:
            return begin
        end = begin
    return 0
