"""The stretch of the store that a run reports on, and the older records that retention removes."""

from collections.abc import Collection as Keys
from collections.abc import Iterable

from ..config import StoreSettings
from ..core import progress
from ..core.errors import InputError
from ..core.units import NS
from ..core.workers import LOCAL
from ..ingest.assemble import pieces
from ..ingest.ledger import Ledger
from ..results import notices
from ..results.metrics import Notice
from ..visits.table import Log
from . import parts
from .folder import Folder
from .manifest import Manifest, Source, total
from .parts import DAY_NS, Part

_STRAY_SHARE = 0.01
_LOOK_BACK_ROWS = 3_000_000


def sources_of(manifest: Manifest, keys: Keys[str]) -> list[Source]:
    """In an order that does not depend on when each was delivered."""
    own = (source for key in keys for source in manifest.collections[key].sources.values())
    return sorted(own, key=lambda source: (source.origin, source.opening))


def credible(sources: Iterable[Source], now: float) -> list[Part]:
    """The parts by day, without a few rows from the far future: one wrong clock must not drag the window along."""
    every = sorted((part for source in sources for part in source.parts), key=lambda part: part.day)
    past = [part for part in every if part.day <= now * NS // DAY_NS + 1]
    rows, past_rows = (sum(part.rows for part in some) for some in (every, past))
    return past if past and rows - past_rows <= max(_STRAY_SHARE * rows, 1) else every


def expire(manifest: Manifest, keys: Keys[str], settings: StoreSettings, now: float) -> None:
    """Unlist the whole days that lie further before the newest visit than `retention`."""
    if settings.retention is None or not (own := credible(sources_of(manifest, keys), now)):
        return
    newest = min(max(part.last for part in own), int(now * NS))
    window = int((settings.window or settings.retention) * NS)
    horizon = (newest - max(int(settings.retention * NS), window + _look_back(window))) // DAY_NS * DAY_NS
    if horizon <= min(part.first for part in manifest.parts()):
        return
    manifest.horizon = horizon
    for key, collection in list(manifest.collections.items()):
        for number, source in list(collection.sources.items()):
            source.expired += sum(part.rows for part in source.parts if part.first < horizon)
            source.parts = [part for part in source.parts if part.first >= horizon]
            if not source.parts and (source.expired or source.name not in collection.files):
                del collection.sources[number]
        if key not in keys and not collection.sources:
            del manifest.collections[key]


def window_log(
    folder: Folder, manifest: Manifest, keys: Keys[str], settings: StoreSettings, now: float, mentioned: str = ""
) -> Log:
    """The jobs that began within the window before the newest visit did. Every other row is counted as outside it."""
    sources = sources_of(manifest, keys)
    if not sources:
        name = next((name for key in keys for name in manifest.collections[key].files), "The input")
        raise InputError(f"{name}: the log is empty, or has no whole row yet. Run again when it has rows.")
    own = credible(sources, now)
    length = settings.window or settings.retention
    since = None if length is None or not own else max(part.last for part in own) - int(length * NS)
    if since is not None and since <= min(part.first for part in own):
        since = None
    wanted = own if since is None else _reaching(own, since, int((length or 0) * NS))

    assembly = Ledger()
    batches = progress.track(LOCAL.map(lambda part: parts.read(folder, part), wanted), "Loading", len(wanted))
    found = pieces.into_pieces(
        batches,
        assembly,
        since=since,
        memory_rows=pieces.MEMORY_ROWS,
        piece_rows=pieces.PIECE_ROWS,
        mentioned=mentioned,
    )
    outside = assembly.set_aside.pop(pieces.OUTSIDE_WINDOW, 0) + _rows(own) - _rows(wanted)
    future = sum(source.rows for source in sources) - _rows(own)

    # Warnings are about the logs that the window draws on, so that an old fault stops being reported.
    recent = total([each for each in sources if since is None or not each.parts or (each.reading.last or 0) >= since])
    ledger = total(sources)
    for account in (recent, ledger):
        account.merge(assembly)
        account.put_aside("in_future", future)
    ledger.put_aside(pieces.OUTSIDE_WINDOW, outside + sum(source.expired for source in sources))
    if not found:
        ledger.require_rows()
    notices = (*recent.notices(), *_other_mappings(manifest, keys, since))
    return Log(found, ledger.summary(), notices, ledger.servers)


def _rows(some: Iterable[Part]) -> int:
    return sum(part.rows for part in some)


def _look_back(window: int) -> int:
    return min(window, DAY_NS)


def _reaching(own: list[Part], since: int, window: int) -> list[Part]:
    """The window's parts, and enough before it to show which of its rows belong to jobs that began earlier."""
    earlier = [part for part in own if part.jobs and part.last < since]
    reach, rows = since - _look_back(window), 0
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
