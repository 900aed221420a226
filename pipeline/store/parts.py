"""The store's Parquet files. Each holds records of one source and one day, and never changes."""

import io
import re
import uuid
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, timedelta

import polars as pl
from pydantic import BaseModel

from ..core import atomic
from ..core.units import DAY, HOUR, NS
from ..ingest.io.spill import record_time, regrouped
from .folder import Folder, StoreError
from .marks import digest

FOLDER = "records"
DAY_NS = DAY * NS
_NAME = re.compile(rf"{FOLDER}/day=\d{{4}}-\d\d-\d\d/queuecast-[0-9a-f]{{32}}\.parquet")
_ROWS = 1_000_000
_MERGED_AT = 4  # Parts of like size.


class Damaged(StoreError):
    def __init__(self, path: str, fault: str) -> None:
        super().__init__(f"{path} is {fault}. Restore it from a backup, or run `queuecast verify --repair`.")
        self.path, self.fault = path, fault

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        """It may be raised on a worker."""
        return Damaged, (self.path, self.fault)


class Part(BaseModel):
    name: str
    rows: int
    first: int  # The earliest and the latest time at which a record begins,
    last: int
    until: int  # and the latest at which one ends.
    hours: int  # Bit n is set if a record begins in hour n of the day, in UTC.
    jobs: bool  # Some record has a job id.
    checksum: str = ""  # Of the file. Release 1.0 wrote none.

    @property
    def day(self) -> int:
        return self.first // DAY_NS


def record_end() -> pl.Expr:
    """The latest time that a record states."""
    return pl.coalesce("end", "start", "arrival")


def is_part(name: str) -> bool:
    return _NAME.fullmatch(name) is not None


def is_own(name: str) -> bool:
    return is_part(name) or atomic.is_draft(name.rpartition("/")[2])


def write(folder: Folder, batches: Iterable[pl.DataFrame]) -> list[Part]:
    """Names are random, so that work done twice, as after the loss of a worker, cannot collide."""
    written = []
    for table in regrouped(batches, _ROWS):
        days = table.with_columns(__day__=record_time() // DAY_NS)
        written += [_write_day(folder, day) for day in days.partition_by("__day__", include_key=False)]
    return written


def read(folder: Folder, part: Part) -> pl.DataFrame:
    return _parsed(folder, part, _checked(folder, part))


def check(folder: Folder, part: Part) -> None:
    """Raise `Damaged` unless the part is sound."""
    data = _checked(folder, part)
    if not part.checksum:
        _parsed(folder, part, data)
        part.checksum = digest(data)


def _checked(folder: Folder, part: Part) -> bytes:
    if (data := folder.read(part.name)) is None:
        raise Damaged(folder.path(part.name), "missing")
    if part.checksum and digest(data) != part.checksum:
        raise Damaged(folder.path(part.name), "damaged")
    return data


def _parsed(folder: Folder, part: Part, data: bytes) -> pl.DataFrame:
    with suppress(pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
        if (table := pl.read_parquet(io.BytesIO(data))).height == part.rows:
            return table
    raise Damaged(folder.path(part.name), "damaged")


def by_day(parts: Iterable[Part]) -> dict[int, list[Part]]:
    days = defaultdict(list)
    for part in parts:
        days[part.day].append(part)
    return dict(days)


def compact(folder: Folder, parts: list[Part]) -> list[Part]:
    """Merge each day's last small parts, so that frequent runs leave few files and rewrite each record few times."""
    kept = []
    for own in by_day(parts).values():
        cut, rows = len(own) - 1, own[-1].rows
        while cut and own[cut - 1].rows <= 2 * rows and rows + own[cut - 1].rows <= _ROWS:
            cut -= 1
            rows += own[cut].rows
        if len(own) - cut >= _MERGED_AT:
            own[cut:] = write(folder, (read(folder, part) for part in own[cut:]))
        kept += own
    return kept


def _write_day(folder: Folder, table: pl.DataFrame) -> Part:
    time = record_time()
    first, last, until, hours = table.select(
        first=time.min(),
        last=time.max(),
        until=record_end().max(),
        hours=(time // (HOUR * NS) % 24).unique().implode(),
    ).row(0)
    day = date(1970, 1, 1) + timedelta(days=first // DAY_NS)
    name = f"{FOLDER}/day={day}/queuecast-{uuid.uuid4().hex}.parquet"
    data = io.BytesIO()
    table.write_parquet(data, compression="zstd", compression_level=1)
    folder.write({name: data.getvalue()})
    return Part(
        name=name,
        rows=table.height,
        first=first,
        last=last,
        until=until,
        hours=sum(1 << hour for hour in hours),
        jobs=table["job"].count() > 0,
        checksum=digest(data.getvalue()),
    )
