"""The stretch of the store that a run reports on."""

from collections.abc import Collection as Keys
from collections.abc import Iterable
from functools import partial

import polars as pl

from ..config import StoreSettings
from ..core import progress, wording
from ..core.errors import InputError
from ..core.units import NS
from ..core.workers import LOCAL, Workers
from ..ingest.assemble import pieces
from ..ingest.assemble.batches import LazyBatch, Load
from ..ingest.io.spill import record_time
from ..ingest.ledger import Ledger
from ..results import notices
from ..results.metrics import Notice
from ..visits.table import Log
from . import parts
from .dating import dated, rows_between
from .folder import Folder
from .manifest import Gap, Manifest, Source, total
from .parts import DAY_NS, Part

_END_OF_TIME = 2**63 - 1
_LOOK_BACK_ROWS = 3_000_000


def sources_of(manifest: Manifest, keys: Keys[str]) -> list[Source]:
    """In an order that does not depend on when each was delivered."""
    own = (source for key in keys for source in manifest.collections[key].sources.values())
    return sorted(own, key=lambda source: (source.origin, source.opening))


def window_log(
    folder: Folder, manifest: Manifest, keys: Keys[str], settings: StoreSettings, now: float, mentioned: str,
    workers: Workers,
) -> Log:  # fmt: skip
    """The jobs that began within the window before the newest visit did. Every other row is counted as outside it."""
    sources = sources_of(manifest, keys)
    if not sources:
        name = next((name for key in keys for name in manifest.collections[key].files), "The input")
        raise InputError(f"{name}: the log is empty, or has no whole row yet. Run again when it has rows.")
    every = sorted((part for source in sources for part in source.parts), key=lambda part: part.day)
    length = settings.window or settings.kept
    dating = dated(folder, every, now, length)
    future = (dating and dating.future) or _END_OF_TIME
    until = dating.newest + 1 if dating and length else future
    own = [part for part in every if part.first < until]
    since = dating.newest - int(length * NS) if dating and length else None
    if since is not None and since <= min(part.first for part in own):
        since = None
    wanted = own if since is None else _reaching(own, since, int((length or 0) * NS))

    assembly, loads = Ledger(), [partial(_read, folder, part, until) for part in wanted]
    batches = workers.map(_described, loads) if workers.scratch else LOCAL.map(lambda load: LazyBatch.of(load()), loads)
    batches = progress.track(batches, "Loading", len(wanted))
    found = pieces.into_pieces(batches, assembly, since=since, mentioned=mentioned, workers=workers)
    outside = assembly.set_aside.pop(pieces.OUTSIDE_WINDOW, 0) + _rows(own) - _rows(wanted)
    strays = rows_between(folder, every, until, future)
    ahead = rows_between(folder, every, future, _END_OF_TIME)

    # Warnings are about the logs that the window draws on, so that an old fault stops being reported.
    recent = total([each for each in sources if since is None or not each.parts or (each.reading.last or 0) >= since])
    ledger = total(sources)
    for account in (recent, ledger):
        account.merge(assembly)
        account.put_aside("in_future", ahead)
        account.put_aside("stray_date", strays)
    ledger.put_aside(pieces.OUTSIDE_WINDOW, outside + sum(source.expired for source in sources))
    gaps = [gap for key in keys for gap in manifest.collections[key].gaps]
    ledger.rows_read += sum(gap.missing for gap in gaps)
    ledger.put_aside("lost", sum(gap.missing for gap in gaps))
    if not found:
        ledger.require_rows()
    told = [*recent.notices(), *_other_mappings(manifest, keys, since)]
    told += [notices.STRAY_DATES(rows=strays, newest=wording.moment(until / NS, "UTC"))] if strays else []
    told += _gaps([gap for gap in gaps if since is None or gap.last >= since])
    return Log(found, ledger.summary(), tuple(told), ledger.servers, ledger.timezone)


def _read(folder: Folder, part: Part, until: int) -> pl.DataFrame:
    table = parts.read(folder, part)
    return table if part.last < until else table.filter(record_time() < until)


def _described(load: Load) -> LazyBatch:
    return LazyBatch.of(load(), load)


def _gaps(gaps: list[Gap]) -> list[Notice]:
    if not gaps:
        return []
    first, last = (wording.moment(t / NS, "UTC") for t in (min(g.first for g in gaps), max(g.last for g in gaps)))
    return [notices.STORE_GAP(rows=sum(gap.missing for gap in gaps), first=first, last=last)]


def _rows(some: Iterable[Part]) -> int:
    return sum(part.rows for part in some)


def look_back(window: int) -> int:
    return min(window, DAY_NS)


def _reaching(own: list[Part], since: int, window: int) -> list[Part]:
    """The window's parts, and enough before it to show which of its rows belong to jobs that began earlier."""
    earlier = [part for part in own if part.jobs and part.last < since]
    reach, rows = since - look_back(window), 0
    for day, some in reversed(parts.by_day(earlier).items()):
        rows += _rows(some)
        if rows <= _LOOK_BACK_ROWS:
            reach = min(reach, day * DAY_NS)
    return [part for part in own if part.last >= (reach if part.jobs else since)]


def _other_mappings(manifest: Manifest, keys: Keys[str], since: int | None) -> list[Notice]:
    """Said for as long as rows read under an earlier mapping fall within the window."""
    others = (
        part for key, collection in manifest.collections.items() if key not in keys for part in collection.parts()
    )
    if not (rows := _rows(part for part in others if since is None or part.last >= since)):
        return []
    return [notices.MAPPING_CHANGED(rows=rows)]
