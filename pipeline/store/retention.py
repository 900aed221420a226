"""Removing old days. It cannot be undone, so whatever looks like a mistake in a log or a config removes nothing."""

from collections.abc import Collection as Keys

from ..config import StoreSettings
from ..core import wording
from ..core.units import DAY, NS
from ..results import notices
from ..results.metrics import Notice
from .dating import Dating
from .manifest import Counted, Manifest
from .parts import DAY_NS
from .window import look_back

# Judgements: how far the logs may move on between runs. Batches come unevenly, and a backlog must be caught up with.
_PACE = 2
_SLACK = 3 * DAY


def expire(
    manifest: Manifest, keys: Keys[str], settings: StoreSettings, dating: Dating | None, now: float
) -> list[Notice]:
    """Unlist the whole days that lie further before the newest credible visit than `retention`."""
    if dating is None:
        return []
    newest = min(dating.newest, int(now * NS))
    before = manifest.counted = manifest.counted or Counted(newest=min(dating.bulk, newest), at=now)
    plausible = (newest - before.newest) / NS <= _PACE * max(now - before.at, 0) + _SLACK
    if plausible and newest != before.newest:
        manifest.counted = Counted(newest=newest, at=now)
    if settings.retention and not settings.kept:
        return [notices.RETENTION_DOUBTED(length=wording.duration(settings.retention))]
    if not settings.kept:
        return []
    window = int((settings.window or settings.kept) * NS)
    horizon = (newest - max(int(settings.kept * NS), window + look_back(window))) // DAY_NS * DAY_NS
    if not (days := {part.day for part in manifest.parts() if part.first < horizon}):
        return []
    if not plausible:
        leap, since = wording.duration((newest - before.newest) / NS), wording.date(before.newest / NS + DAY, "UTC")
        return [notices.RETENTION_HELD(days=wording.counted(len(days), "day"), leap=leap, since=since)]
    _remove_before(manifest, keys, horizon)
    return []


def _remove_before(manifest: Manifest, keys: Keys[str], horizon: int) -> None:
    manifest.horizon = horizon
    for key, collection in list(manifest.collections.items()):
        collection.gaps = [gap for gap in collection.gaps if gap.first >= horizon]
        for number, source in list(collection.sources.items()):
            source.expired += sum(part.rows for part in source.parts if part.first < horizon)
            source.parts = [part for part in source.parts if part.first >= horizon]
            if not source.parts and (source.expired or source.name not in collection.files):
                del collection.sources[number]
        if key not in keys and not collection.sources:
            del manifest.collections[key]
