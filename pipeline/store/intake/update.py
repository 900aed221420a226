"""Bringing the store up to date with the logs, each line exactly once."""

import json
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from ...core import progress
from ...core.units import HOUR
from ...core.workers import Workers
from ...ingest.spec import InputSpec
from ...results import notices
from ...results.metrics import Notice
from .. import marks
from ..folder import Folder
from ..manifest import Collection, Manifest, Seen, total
from .delivery import Bookmark, Hints, Reader, Receipt
from .listing import Listed, list_input
from .register import Register

PATIENCE = HOUR  # For a file that may still be being written, packed or uploaded.
_CHECKPOINT_SECONDS = 300


def mapping_key(spec: InputSpec) -> str:
    """A digest of all that decides which records a line becomes. Settings that later versions add do not alter it."""
    settings = spec.model_dump(mode="json", exclude={"paths", "max_unreadable"}, exclude_defaults=True)
    return marks.digest(json.dumps(settings, sort_keys=True).encode())


@dataclass
class Intake:
    folder: Folder
    manifest: Manifest
    commit: Callable[[], None]  # Called now and then, so that a long first run that is killed keeps its work.
    workers: Workers
    now: float
    notices: list[Notice] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)

    def update(self, specs: Sequence[InputSpec], own: tuple[str, ...]) -> None:
        """A file that cannot be read is added to `faults`. The others are still taken: rotation will not wait."""
        alike = defaultdict(list)
        for spec in specs:
            alike[mapping_key(spec)].append(spec)
        for key, group in alike.items():
            collection = self.manifest.collections.setdefault(key, Collection())
            files, missing = list_input([path for spec in group for path in spec.paths], own)
            if missing and not collection.sources and not files:
                raise missing[0]
            self.notices += [notices.INPUT_MISSING(error=error) for error in missing]
            self._update(collection, max(group, key=lambda spec: spec.max_unreadable), files)

    def _update(self, collection: Collection, spec: InputSpec, files: list[Listed]) -> None:
        seen = collection.files
        changed = [file for file in files if not file.stamp or file.stamp != seen.get(file.key, Seen()).stamp]
        fingerprints = frozenset(filter(None, (file.fingerprint for file in seen.values())))
        failed: list[tuple[Listed, Receipt]] = []
        checkpoint, register = time.monotonic(), Register(self.folder, collection.sources)
        with progress.task("Reading", sum(file.size for file in changed)) as advance:
            while changed:
                hints = _hints(collection)
                reader = Reader(self.folder, spec, self.manifest.horizon, _bookmarks(collection), fingerprints, hints)
                receipts = self.workers.map(reader, [(file.path, self._is_quiet(file)) for file in changed])
                again = []
                for file, receipt in zip(changed, receipts, strict=True):
                    if receipt.error:
                        failed.append((file, receipt))
                    elif sum(map(register.enter, receipt.deliveries)) == len(receipt.deliveries):
                        self._note_read(collection, file, receipt)
                        advance(file.size)
                    else:
                        again.append(file)
                    if time.monotonic() > checkpoint + _CHECKPOINT_SECONDS:
                        _require_readable(collection, spec)
                        self.commit()
                        checkpoint = time.monotonic()
                if _hints(collection) != hints:
                    again += [file for file, _ in failed]
                    failed = []
                changed = again
        for file, receipt in failed:
            self._note_failed(collection, file, receipt)
        collection.files = {file.key: seen[file.key] for file in files}
        _require_readable(collection, spec)

    def _is_quiet(self, file: Listed) -> bool:
        return file.modified is not None and self.now - file.modified > PATIENCE

    def _note_read(self, collection: Collection, file: Listed, receipt: Receipt) -> None:
        collection.files[file.key] = Seen(stamp=receipt.fingerprint and file.stamp, fingerprint=receipt.fingerprint)
        if receipt.waiting and self._is_quiet(file):
            self.notices.append(notices.LINE_WAITING(file=file.path))

    def _note_failed(self, collection: Collection, file: Listed, receipt: Receipt) -> None:
        since = collection.files.get(file.key, Seen()).failing_since or self.now
        collection.files[file.key] = Seen(failing_since=since)
        if receipt.hopeless or not collection.sources or self._is_quiet(file) or self.now - since > PATIENCE:
            self.faults.append(str(receipt.error))
        else:
            self.notices.append(notices.FILE_WAITING(file=file.path, excerpt=str(receipt.error)))


def _bookmarks(collection: Collection) -> dict[str, list[Bookmark]]:
    by_head = defaultdict(list)
    for number, source in collection.sources.items():
        if source.mark:
            by_head[source.mark.head].append(Bookmark(number, source.mark, source.reading.model_copy(), source.lost))
    return dict(by_head)


def _hints(collection: Collection) -> Hints:
    readings = [source.reading for source in collection.sources.values()]
    orders = {reading.day_first for reading in readings} - {None}
    tables = (reading.columns for reading in reversed(readings) if reading.format in ("csv", "tsv"))
    named = (columns for columns in tables if not all(name.isdigit() for name in columns))
    return Hints(orders.pop() if len(orders) == 1 else None, tuple(next(named, ())))


def _require_readable(collection: Collection, spec: InputSpec) -> None:
    total(list(collection.sources.values())).require_readable(spec.max_unreadable)
