"""Telling, by its records, whether a file that continues no mark is another version of a known log.

A shorter copy, an export made again with more rows, and a file cut at either end all share a stretch of records with
the log that they came from. Separate requests that happen to look alike do not.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from ...ingest.io.spill import record_time
from .. import parts
from ..folder import Folder
from ..manifest import Source
from ..parts import Part

_LEAST_SHARED = 3
_MOSTLY_DISTINCT = 0.9
_NEARLY_ALL = 0.99


@dataclass
class Overlap:
    """Counts of records over the days that both have. The inside is the time that both cover, less its edges."""

    shared: int = 0
    shared_kinds: int = 0  # Without repeats.
    shared_inside: int = 0
    old_inside: int = 0
    new_inside: int = 0
    compared: int = 0
    repeats: int = 0


def clues(source: Source) -> set[str]:
    """Only logs with one of these in common are compared: a path, a first record, a last record, or all their text."""
    found = {"path": source.name, "opening": source.opening, "closing": source.closing}
    found["text"] = source.mark.tail if source.mark else ""
    return {f"{kind} {value}" for kind, value in found.items() if value}


def could_overlap(old: Source, new: Source) -> bool:
    if not (old.parts and new.parts and clues(old) & clues(new)):
        return False
    firsts, lasts, _ = zip(_span(old), _span(new), strict=True)
    return bool(max(firsts) <= min(lasts))


def compare(folder: Folder, old: Source, new: Source) -> Overlap:
    firsts, lasts, ends = zip(_span(old), _span(new), strict=True)
    inside = (record_time() > max(firsts)) & (record_time() < min(lasts)) & (parts.record_end() < min(ends))
    old_days, new_days = parts.by_day(old.parts), parts.by_day(new.parts)
    found = Overlap()
    for day in old_days.keys() & new_days.keys():
        before, now = (_keys(folder, days[day], inside) for days in (old_days, new_days))
        shared = now.join(before, on=["hash", "repeat"], how="semi")
        found.shared += shared.height
        found.shared_kinds += int((shared["repeat"] == 0).sum())
        found.shared_inside += int(shared["inside"].sum())
        found.old_inside += int(before["inside"].sum())
        found.new_inside += int(now["inside"].sum())
        found.compared += before.height + now.height
        found.repeats += sum(int((keys["repeat"] > 0).sum()) for keys in (before, now))
    return found


def is_same_log(old: Source, new: Source, found: Overlap) -> bool:
    fewer, more = sorted((found.old_inside, found.new_inside))
    # Where many records repeat, as under a coarse clock, two servers' logs share most of theirs by chance.
    coarse = found.repeats > (1 - _MOSTLY_DISTINCT) * found.compared
    if coarse and old.name != new.name and found.shared_inside < _NEARLY_ALL * more:
        return False
    if old.opening == new.opening and found.shared in (old.rows, new.rows):
        return True
    if found.shared == old.rows and found.shared_kinds > 1:
        return True
    return found.shared_inside >= max(_LEAST_SHARED, fewer / 2)


def beyond(folder: Folder, old: Source, new: Source) -> list[Part]:
    """Parts with the records of `new` that `old` lacks. Of identical ones, that is as many as it has more."""
    old_days = parts.by_day(old.parts)
    added = []
    for day, own in parts.by_day(new.parts).items():
        added += parts.write(folder, _unknown(folder, old_days[day], own)) if day in old_days else own
    return added


def _unknown(folder: Folder, old: list[Part], new: list[Part]) -> Iterator[pl.DataFrame]:
    before, now = (_keys(folder, own, pl.lit(True)) for own in (old, new))
    unknown = now.join(before, on=["hash", "repeat"], how="left", maintain_order="left")["inside_right"].is_null()
    for part in new:
        yield parts.read(folder, part).filter(unknown.head(part.rows))
        unknown = unknown.slice(part.rows)


def _span(source: Source) -> tuple[int, int, int]:
    own = source.parts
    return min(part.first for part in own), max(part.last for part in own), max(part.until for part in own)


def _keys(folder: Folder, own: list[Part], inside: pl.Expr) -> pl.DataFrame:
    """Each record's hash, and how many identical ones came before it. Never stored: Polars may change its hash."""
    tables = (parts.read(folder, part) for part in own)
    keys = pl.concat(table.select(hash=_hash(table), inside=inside) for table in tables)
    return keys.with_columns(repeat=pl.int_range(pl.len(), dtype=pl.UInt32).over("hash"))


def _hash(table: pl.DataFrame) -> pl.Expr:
    """An empty cell adds nothing, so that a column that only one version has makes no difference where it is empty."""
    total = pl.lit(0, pl.UInt64)
    for name, kind in table.schema.items():
        cell = pl.col(name).cast(pl.String) if kind in (pl.Categorical, pl.Enum) else pl.col(name)
        mixed = cell.hash().xor(pl.lit(name).hash()).hash()
        total += pl.when(cell.is_null()).then(pl.lit(0, pl.UInt64)).otherwise(mixed)
    return total
