"""What a person does to a store between runs: verifying it, and making it forget a source or a period."""

import os
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from fnmatch import fnmatchcase

from ..config import Config
from ..core.addresses import is_url, redacted
from ..core.errors import InputError, suggest
from ..core.units import NS
from ..core.wording import moment
from ..core.workers import LOCAL
from ..ingest.io.spill import record_time
from ..ingest.ledger import Ledger
from . import damage, lock, manifest, parts
from .dating import rows_between
from .folder import Folder
from .manifest import Source
from .parts import Part
from .run import Store, opened, store_path


@dataclass(frozen=True)
class Verification:
    parts: int
    rows: int
    sources: dict[str, int]  # The rows stored of each log, by the file that last added to it.
    corrected: int  # Rows that a later version has replaced.
    faults: dict[str, str]  # "damaged" or "missing", by the part's name.
    gaps: tuple[tuple[float, float, int], ...]  # From when to when rows are lost, and how many.

    @property
    def sound(self) -> bool:
        return not (self.faults or self.gaps)


def verify(config: Config, *, repair: bool = False) -> Verification:
    """Check every part. To repair is to drop the bad ones and read the logs again."""
    with _existing(config) as store:
        known = store.manifest
        faults = damage.among(store.folder, known.parts())
        if repair:
            damage.drop(store.folder, known, faults)
            store.ingest(config, LOCAL, time.time())
            faults = {}
    sources: dict[str, int] = {}
    every = [source for collection in known.collections.values() for source in collection.sources.values()]
    for source in every:
        sources[redacted(source.name)] = sources.get(redacted(source.name), 0) + source.rows
    gaps = tuple((gap.first / NS, gap.last / NS, gap.missing) for c in known.collections.values() for gap in c.gaps)
    corrected = sum(source.corrected for source in every)
    return Verification(len(list(known.parts())), sum(sources.values()), sources, corrected, faults, gaps)


def forget(config: Config, patterns: Sequence[str], since: int | None, until: int | None, *, dry_run: bool) -> int:
    """Remove the records of these sources, or of all, that begin in this time, and return how many they are.

    The marks stay, so that a file which is still there is not read again.
    """
    if not patterns and since is None and until is None:
        raise InputError("Say what to forget, with --source, --since or --until.")
    begin, end = -(2**63) if since is None else since, 2**63 - 1 if until is None else until
    if begin >= end:
        raise InputError("--until must lie after --since.")
    with _existing(config) as store:
        folder, collections = store.folder, store.manifest.collections.values()
        every = [source for collection in collections for source in collection.sources.values()]
        for pattern in patterns:
            if not any(_matches(source.name, pattern) for source in every):
                raise InputError(f'--source: the store has no log "{pattern}". {suggest("", {s.name for s in every})}')
            for collection in collections if since is None and until is None else ():
                _require_one_log(pattern, collection.sources.values())
        chosen = [s for s in every if not patterns or any(_matches(s.name, pattern) for pattern in patterns)]
        rows = rows_between(folder, (part for source in chosen for part in source.parts), begin, end)
        if dry_run:
            return rows
        for source in chosen:
            source.keep([rest for part in source.parts for rest in _outside(folder, part, begin, end)])
            if since is None and until is None:
                source.ledger, source.expired, source.reading.rows = Ledger(), 0, 0
        for collection in () if patterns else collections:
            collection.gaps = [gap for gap in collection.gaps if gap.last < begin or gap.first >= end]
        store.commit()
        manifest.sweep(folder, store.manifest)
    return rows


def _require_one_log(pattern: str, sources: Iterable[Source]) -> None:
    """Logs that were rotated away are still known by the name that they were read under."""
    named = [each for each in sources if each.parts and _matches(each.name, pattern)]
    if len(named) > 1 and len({each.name for each in named}) == 1 and not set(pattern) & set("*?["):
        newest = max(min(part.first for part in each.parts) for each in named)
        raise InputError(
            f'--source: {len(named):,} logs were read as "{pattern}", the newest from {moment(newest / NS, "UTC")} '
            "(UTC) on. Add --since or --until, or end the name with * to forget them all."
        )


def _matches(name: str, pattern: str) -> bool:
    """By its path, a glob, its folder or archive, or its last part."""
    whole = redacted(pattern) if is_url(pattern) else os.path.abspath(os.path.expanduser(pattern))
    name = redacted(name)
    inside = name.startswith((f"{whole.rstrip('/')}/", whole + os.sep))
    return inside or name == whole or fnmatchcase(name, whole) or fnmatchcase(os.path.basename(name), pattern)


def _outside(folder: Folder, part: Part, begin: int, end: int) -> list[Part]:
    if part.last < begin or part.first >= end:
        return [part]
    if begin <= part.first and part.last < end:
        return []
    return parts.write(folder, [parts.read(folder, part).remove(record_time().is_between(begin, end, "left"))])


@contextmanager
def _existing(config: Config) -> Iterator[Store]:
    path = store_path(config)
    if manifest.load(Folder.at(path)) is None:
        raise InputError(f"There is no store at {path}. `queuecast run` makes one.")
    try:
        with opened(path) as store:
            yield store
    except lock.Busy:
        raise InputError(f"A run is using the store at {path}. Try again when it has ended.") from None
