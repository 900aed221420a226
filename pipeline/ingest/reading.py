"""Reading logs: streams become records, and records a visit table."""

import io
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import IO, Any

import polars as pl

from ..core import progress
from ..core.addresses import redacted
from ..core.errors import InputError
from ..core.workers import LOCAL, Threads, Workers
from ..results import notices
from ..visits.table import Log
from .assemble.batches import LazyBatch
from .assemble.pieces import into_pieces
from .columns.mapping import map_rows
from .columns.stamps import AmbiguousDates
from .formats.registry import format_of
from .formats.typed_tables import frame_batches
from .io import archives
from .io.files import STDIN, File, list_files, open_file
from .io.source import Source
from .io.spill_file import SharedFiles, put
from .ledger import Ledger, Reading
from .products import catalog
from .spec import InputSpec

_HOPELESS_ROWS = 200_000  # With this many unreadable, and most of those read, the rest is not awaited.


def read_log(specs: Sequence[InputSpec], *, workers: Workers = LOCAL, mentioned: str = "") -> Log:
    """A station or class whose name stands in `mentioned` is never folded into another."""
    ledger = Ledger()
    shared = SharedFiles(workers.scratch) if workers.scratch else None
    log = _log(read_inputs(specs, ledger, workers=workers, shared=shared), ledger, mentioned, workers)
    if shared:
        shared.clear()
    return log


def log_from_table(frame: Any, spec: InputSpec | None = None, *, mentioned: str = "") -> Log:
    """A Polars, Arrow or pandas table, read through the same mapping as a file."""
    spec, name, ledger = spec or InputSpec(), "the table", Ledger()
    rows = frame.collect() if isinstance(frame, pl.LazyFrame) else pl.DataFrame(frame)
    reading = ledger.files[name] = Reading(format="table", rows=rows.height)
    stream = archives.Stream(name, io.BytesIO(), lambda size: None)
    source = Source(stream, spec, ledger, reading, position="row")
    if product := catalog.stated(spec):
        source.adopt(product)
    records = list(_watched(map_rows(source, frame_batches(rows)), source))
    ledger.require_readable(spec.max_unreadable)
    return _log(records, ledger, mentioned)


def read_records(
    name: str,
    stream: IO[bytes],
    spec: InputSpec,
    ledger: Ledger,
    *,
    lines_left_out: int = 0,
    after: int | None = None,
    advance: progress.Advance | None = None,
    threads: Threads = LOCAL,
) -> Iterator[pl.DataFrame]:
    """One file's records, packed or not, in bounded batches. Its rows are counted in `ledger` at the end.

    To read on in a growing file, give its `header_of` and then the new lines. `lines_left_out` lay between
    the two, and the latest visit among them began at `after`. Call `ledger.require_readable` afterwards.
    """
    own = Ledger()
    reading = own.files[name] = Reading(last=after)
    try:
        for member in archives.members(name, stream, advance):
            source = Source(member, spec, own, reading, threads, lines_left_out)
            if source.head.strip() or len(member.head) == archives.HEAD_BYTES:
                format = format_of(source)
                reading.format = format.name
                yield from _watched(format.read(source), source)
    finally:
        reading.rows = own.rows_read
        ledger.merge(own)


@dataclass(frozen=True)
class Header:
    """What must come before a later part of a growing file for it to be read alone."""

    format: str
    data: bytes
    lines: int
    product: str | None = None  # A later part may lack the marks by which it was recognised.


def header_of(name: str, head: bytes, spec: InputSpec) -> Header | None:
    """None unless the file grows line by line. `head` is its first `archives.HEAD_BYTES`, unpacked."""
    source = Source(archives.Stream(name, io.BytesIO(head), lambda size: None), spec, Ledger())
    if archives.is_packed(head) or not source.head.strip():
        return None
    format = format_of(source)
    if format.header_lines is None or source.spec.record_start or source.encoding.startswith(("utf-16", "utf-32")):
        return None
    if b"\r" in head and b"\n" not in head:
        return None
    lines = format.header_lines(source)
    product = source.product.name if source.product and not spec.product else None
    return Header(format.name, b"".join(head.splitlines(keepends=True)[:lines]), lines, product)


def read_inputs(
    specs: Sequence[InputSpec], ledger: Ledger, *, workers: Workers = LOCAL, shared: SharedFiles | None = None
) -> Iterator[pl.DataFrame | LazyBatch]:
    """The records of every file of every input. Workers leave theirs in `shared`, or else send them here."""
    if not specs or not all(spec.paths for spec in specs):
        raise InputError("There is no log to read. Name one, or give `paths` under [[inputs]] in the config.")
    listed = [(spec, list_files(spec.paths)) for spec in specs]
    sizes = [file.size for _, files in listed for file in files]
    with progress.task("Reading", None if None in sizes else sum(filter(None, sizes))) as advance:
        for spec, files in listed:
            own = Ledger()
            try:
                yield from _read_files(files, spec, own, workers, shared, advance)
                own.require_readable(spec.max_unreadable)
                _note_copies(own)
            finally:
                ledger.merge(own)


def _read_files(
    files: list[File], spec: InputSpec, ledger: Ledger, workers: Workers, shared: SharedFiles | None,
    advance: progress.Advance,
) -> Iterator[pl.DataFrame | LazyBatch]:  # fmt: skip
    undated: list[tuple[File, AmbiguousDates]] = []
    if isinstance(workers, Threads) or any(file.path == STDIN for file in files):
        threads = workers if isinstance(workers, Threads) else LOCAL
        for file in files:
            own, delivered = Ledger(), False
            try:
                with open_file(file.path) as stream:
                    name = "standard input" if file.path == STDIN else _shown(file.path, spec)
                    for records in read_records(name, stream, spec, own, advance=advance, threads=threads):
                        delivered = True
                        yield records
            except AmbiguousDates as error:
                if delivered or file.size is None or len(files) == 1:
                    raise
                undated.append((file, error))
                own = Ledger()
            finally:
                ledger.merge(own)
    else:
        # A worker has its own working folder.
        tasks = [
            (_shown(file.path, spec), file.path if "://" in file.path else os.path.abspath(file.path), spec)
            for file in files
        ]
        for file, read in zip(files, workers.map(partial(_read_whole, shared), tasks), strict=True):
            advance(file.size or 0)
            if isinstance(read, AmbiguousDates):
                undated.append((file, read))
            else:
                ledger.merge(read[1])
                yield from read[0]
    if undated:  # The input's other files may have shown the order of day and month.
        orders = {reading.day_first for reading in ledger.files.values()} - {None}
        if len(orders) != 1:
            raise undated[0][1]
        settled = spec.model_copy(update={"day_first": orders.pop()})
        yield from _read_files([file for file, _ in undated], settled, ledger, workers, shared, lambda size: None)


def _shown(path: str, spec: InputSpec) -> str:
    """As the user gave it, but for a URL's secrets."""
    home = os.path.expanduser("~/")
    tilde = path.startswith(home) and any(each.startswith("~/") for each in spec.paths)
    return f"~/{path.removeprefix(home)}" if tilde else redacted(path)


def _read_whole(
    shared: SharedFiles | None, task: tuple[str, str, InputSpec]
) -> tuple[list[LazyBatch], Ledger] | AmbiguousDates:
    (name, path, spec), ledger = task, Ledger()
    try:
        with open_file(path) as stream:
            records = read_records(name, stream, spec, ledger)
            return [LazyBatch.of(each, put(shared, each)[0] if shared else None) for each in records], ledger
    except AmbiguousDates as error:
        return error


def _watched(batches: Iterable[pl.DataFrame], source: Source) -> Iterator[pl.DataFrame]:
    """The same batches, stopping early at what no later row could mend."""
    ledger = source.ledger
    for records in batches:
        if ledger.unreadable > max(_HOPELESS_ROWS, ledger.rows_read / 2):
            ledger.require_readable(source.spec.max_unreadable)
        if records.height:
            began = (
                records["arrival"].fill_null(records["start"]) if records["arrival"].has_nulls() else records["arrival"]
            )
            source.reading.cover(began.min(), began.max())  # type: ignore[arg-type]
            yield records


def _note_copies(ledger: Ledger) -> None:
    seen: dict[tuple[int, int | None, int | None], str] = {}
    for name, reading in ledger.files.items():
        twin = seen.setdefault((reading.rows, reading.first, reading.last), name)
        if twin != name and reading.first != reading.last:
            ledger.note(notices.FILE_REPEATED(file=name, twin=twin))


def _log(records: Iterable[pl.DataFrame | LazyBatch], ledger: Ledger, mentioned: str, workers: Workers = LOCAL) -> Log:
    pieces = into_pieces(records, ledger, mentioned=mentioned, workers=workers)
    ledger.require_rows()
    return Log(pieces, ledger.summary(), ledger.notices(), ledger.servers, ledger.timezone)
