"""Reading what one file adds. This runs on any worker: it writes parts, and leaves it to others to list them."""

import io
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import chain
from typing import IO, Any, cast

import polars as pl

from ...core.addresses import redacted
from ...core.encoding import guess_encoding
from ...core.errors import InputError
from ...ingest.columns.stamps import AmbiguousDates
from ...ingest.io import archives
from ...ingest.io.files import open_file
from ...ingest.io.spill import record_time
from ...ingest.ledger import Ledger, Reading
from ...ingest.reading import Header, header_of, read_records
from ...ingest.spec import InputSpec
from .. import manifest, marks, parts
from ..folder import Folder, StoreError
from ..manifest import Source
from ..marks import Joined, Mark, WholeLines

_END_BYTES = 64 * 1024
_ZEROS = bytes(8)  # More than any encoding puts before a first letter.
_DELIMITED = ("csv", "tsv", "jmeter")
_FEW_LINES = 20
_MANY_UNREADABLE = 100


@dataclass(frozen=True)
class Bookmark:
    source: int
    mark: Mark
    reading: Reading
    lost: bool  # What lies before the mark must be read again.


@dataclass(frozen=True)
class Hints:
    """What the input's other files have shown, for one that cannot show it."""

    day_first: bool | None = None
    columns: tuple[str, ...] = ()  # A table that is truncated in place goes on without its header.


@dataclass(frozen=True)
class Delivery:
    """A plain file or a member of an archive, read whole or from a bookmark on."""

    source: Source
    continues: Bookmark | None = None  # The file begins with all that was read up to here.
    whole: bool = True


@dataclass
class Receipt:
    deliveries: list[Delivery] = field(default_factory=list)
    fingerprint: str | None = None  # None if the file must be looked at again.
    waiting: bool = False  # Its last line is not finished.
    error: str | None = None
    hopeless: bool = False  # More lines will not mend the error.


@dataclass(frozen=True)
class Reader:
    folder: Folder
    spec: InputSpec
    horizon: int | None
    bookmarks: dict[str, list[Bookmark]]  # By the digest of their head.
    fingerprints: frozenset[str]
    hints: Hints

    def __call__(self, task: tuple[str, bool]) -> Receipt:
        """The task is a path, and whether the file has been quiet for a while."""
        path, quiet = task
        if not self.folder.is_remote and not self.folder.exists(manifest.NAME):
            raise StoreError(
                f"A worker cannot see the store at {self.folder.address}. "
                "Put the store on object storage, or on a disk that every worker mounts at that path."
            )
        receipt = Receipt()
        try:
            with open_file(path) as file:
                self._read_file(path, file, quiet, receipt)
        except StoreError:
            raise
        except InputError as error:
            return Receipt(error=str(error), hopeless=receipt.hopeless)
        except OSError as error:
            return Receipt(error=f"{path}: {error.strerror or error}. Check the file, and the room in TMPDIR.")
        return receipt

    def _read_file(self, path: str, file: IO[bytes], quiet: bool, receipt: Receipt) -> None:
        head, size = file.read(_END_BYTES), file.seek(0, os.SEEK_END)
        file.seek(max(size - _END_BYTES, 0))
        receipt.fingerprint = marks.digest(b"%d:%b%b" % (size, head, file.read(min(size, _END_BYTES))))
        if receipt.fingerprint in self.fingerprints:
            return
        file.seek(0)
        packed = archives.is_packed(head)
        for member in archives.members(redacted(path), file):
            if member.head.startswith(_ZEROS):
                member = archives.Stream(member.name, Joined(marks.after_zeros(member)), lambda size: None)
            _Member(self, member, packed, quiet, receipt).read()
        file.seek(0)
        if file.read(len(head)) != head:
            raise InputError(f"{path} was replaced while it was read. Run again.")
        if receipt.waiting:
            receipt.fingerprint = None


@dataclass(frozen=True)
class _Member:
    reader: Reader
    stream: archives.Stream
    packed: bool
    quiet: bool
    receipt: Receipt

    def read(self) -> None:
        head = self.stream.head
        header = header_of(self.stream.name, head, self.reader.spec)
        if header is None:
            self._deliver(Delivery(self._source(self.stream, self.reader.spec)))
            return
        candidates = [each for digest in marks.head_digests(head) for each in self.reader.bookmarks.get(digest, ())]
        with ExitStack() as stack:
            file: Any = self.stream
            bookmark = None
            if candidates:
                file = stack.enter_context(self.stream.whole())
                for candidate in sorted(candidates, key=lambda each: -each.mark.length):
                    if (tail := marks.seek_mark(file, candidate.mark)) is not None:
                        bookmark = candidate
                        if not bookmark.lost and self._read_on(file, header, bookmark, tail):
                            return
                        break
                file.seek(0)
            self._read_from_start(file, header, bookmark)

    def _read_on(self, file: IO[bytes], header: Header, bookmark: Bookmark, tail: bytes) -> bool:
        """False if the new lines alone are not read as the earlier ones were: a few rows can mislead a guess."""
        mark, earlier = bookmark.mark, bookmark.reading
        lines = WholeLines(file, self.packed, self.quiet, header.format in _DELIMITED, mark.length, mark.lines, tail)
        chunks = iter(lines)
        if first := next(chunks, b""):
            if mark.lines < header.lines:
                return False
            encoding = self.reader.spec.encoding or guess_encoding(self.stream.head)
            spec = self._spec(header, earlier).model_copy(update={"format": header.format, "encoding": encoding})
            try:
                text = Joined(chain([header.data, first], chunks))
                source = self._source(text, spec, lines_left_out=mark.lines - header.lines, after=earlier.last)
            except StoreError:
                raise
            except InputError:
                return False
            if source.reading.mapping and source.reading.mapping != earlier.mapping:
                return False
            if header.format in _DELIMITED and earlier.columns and source.reading.columns != earlier.columns:
                return False  # The file has a second header.
            self._require_mostly_readable(source)
            source.mark = lines.mark(self.stream.head)
            self.receipt.deliveries.append(Delivery(source, bookmark, whole=False))
        self.receipt.waiting |= lines.waiting
        return True

    def _read_from_start(self, file: IO[bytes], header: Header, bookmark: Bookmark | None) -> None:
        lines = WholeLines(file, self.packed, self.quiet, header.format in _DELIMITED)
        try:
            source = self._source(Joined(lines), self._spec(header, bookmark.reading if bookmark else Reading()))
        except InputError as error:
            undated = isinstance(error, AmbiguousDates)
            self.receipt.hopeless = not self.packed and not undated and lines.lines > _FEW_LINES
            raise
        self.receipt.waiting |= lines.waiting
        if lines.length:
            source.mark = lines.mark(self.stream.head)
            self._deliver(Delivery(source, bookmark))

    def _deliver(self, delivery: Delivery) -> None:
        self._require_mostly_readable(delivery.source)
        if delivery.source.ledger.rows_read:
            self.receipt.deliveries.append(delivery)

    def _require_mostly_readable(self, source: Source) -> None:
        """Otherwise a log whose layout has changed would be used up unnoticed, behind the good rows of the past."""
        if source.ledger.unreadable >= _MANY_UNREADABLE and 2 * source.ledger.unreadable > source.ledger.rows_read:
            self.receipt.hopeless = True
            manifest.total([source]).require_readable(self.reader.spec.max_unreadable)

    def _spec(self, header: Header, earlier: Reading) -> InputSpec:
        spec = self.reader.spec
        known: dict[str, object] = {"product": spec.product or header.product}
        if spec.day_first is None:
            known["day_first"] = earlier.day_first
        if header.format in ("csv", "tsv") and not header.lines and not spec.header:
            known["header"] = tuple(earlier.columns) or self.reader.hints.columns
        return spec.model_copy(update=known)

    def _source(self, text: io.RawIOBase, spec: InputSpec, **place: Any) -> Source:
        if spec.day_first is None:
            spec = spec.model_copy(update={"day_first": self.reader.hints.day_first})
        name, ledger = self.stream.name, Ledger()
        source = Source(name=name, ledger=ledger, reading=Reading())
        batches = read_records(name, cast(IO[bytes], text), spec, ledger, **place)
        source.parts = parts.write(self.reader.folder, _retained(batches, source, self.reader.horizon))
        source.reading = ledger.files.pop(name)
        return source


def _retained(batches: Iterable[pl.DataFrame], source: Source, horizon: int | None) -> Iterator[pl.DataFrame]:
    """The records that are not older than retention allows, noting in `source` how the log opens and closes."""
    for batch in batches:
        if not source.opening:
            source.opening, source.origin = _digest(batch, 0), batch.head(1).select(record_time()).item()
        source.closing = _digest(batch, -1)
        kept = batch if horizon is None else batch.filter(record_time() >= horizon)
        source.expired += batch.height - kept.height
        yield kept


def _digest(batch: pl.DataFrame, row: int) -> str:
    cells = sorted((name, cell) for name, cell in batch.row(row, named=True).items() if cell is not None)
    return marks.digest(repr(cells).encode())
