"""Parts that are damaged or missing: finding them, having the logs read again, and counting what stays lost."""

from collections.abc import Iterable

from . import parts
from .dating import rows_between
from .folder import Folder
from .manifest import Collection, Gap, Manifest
from .parts import Damaged, Part

# What one run checks beside the parts that it reads anyway.
_PATROL_PARTS = 200
_PATROL_ROWS = 5_000_000


def among(folder: Folder, own: Iterable[Part]) -> dict[str, str]:
    """What is wrong with each bad part, by its name. A sound one that release 1.0 wrote gets its checksum."""
    faults = {}
    for part in own:
        try:
            parts.check(folder, part)
        except Damaged as error:
            faults[part.name] = error.fault
    return faults


def patrol(folder: Folder, manifest: Manifest) -> dict[str, str]:
    """Every missing part, and the damaged ones among the next few in turn."""
    present = set(folder.names(parts.FOLDER))
    turn = sorted(manifest.parts(), key=lambda part: (part.name <= manifest.patrolled, part.name))
    due, rows = [part for part in turn if part.name not in present], 0
    for part in turn[:_PATROL_PARTS]:
        if rows < _PATROL_ROWS:
            due.append(part)
            rows, manifest.patrolled = rows + part.rows, part.name
    return among(folder, due)


def drop(folder: Folder, manifest: Manifest, names: Iterable[str]) -> None:
    """Unlist these parts, note the gaps, and have every file that may hold their records read again."""
    bad = set(names)
    for collection in manifest.collections.values():
        if not (lost := [part for part in collection.parts() if part.name in bad]):
            continue
        for source in collection.sources.values():
            # A merged source's file has records that are stored under others.
            source.lost |= bool(source.keep([part for part in source.parts if part.name not in bad])) or source.merged
        spans = [(part.first, part.last, part.rows) for part in lost]
        spans += [(gap.first, gap.last, gap.missing) for gap in collection.gaps]
        collection.gaps, collection.files = [], {}
        for first, last, rows in sorted(spans):
            if collection.gaps and first <= (gap := collection.gaps[-1]).last:
                gap.last, gap.missing = max(gap.last, last), gap.missing + rows
            else:
                collection.gaps.append(Gap(first=first, last=last, rows=0, missing=rows))
        for gap in collection.gaps:
            gap.rows = _rows_in(folder, collection, gap) + gap.missing


def recount(folder: Folder, manifest: Manifest) -> None:
    """Close the gaps that the logs have filled."""
    for collection in manifest.collections.values():
        for gap in collection.gaps:
            gap.missing = min(gap.missing, gap.rows - _rows_in(folder, collection, gap))
        collection.gaps = [gap for gap in collection.gaps if gap.missing > 0]


def _rows_in(folder: Folder, collection: Collection, gap: Gap) -> int:
    return rows_between(folder, collection.parts(), gap.first, gap.last + 1)
