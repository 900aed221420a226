"""Telling, by its records, whether a file repeats part of a known log.

Copies, exports made again, and logs that were joined, split or cut all share a run of records with the log that they
came from. Separate requests that happen to look alike do not.
"""

from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ...ingest.columns.records import UNSTARTED
from ...ingest.io.spill import record_time
from ...ingest.ledger import RUNNING
from .. import parts
from ..folder import Folder
from ..manifest import Source
from ..parts import Part

# Judgements.
_LEAST_SHARED = 3
_LEAST_AMONG_STRANGERS = 10
_LEAST_UNDER_A_COARSE_CLOCK = 12
_MOSTLY_DISTINCT = 0.9
_NEARLY_ALL = 0.99
_PROBES = 24
_ALIGNMENTS = 100
_HELD_ROWS = 4_000_000
_NOT_COMPARED = ("user", "part_of", "revision", UNSTARTED, RUNNING)  # Release 1.0 stored none of these.
_SUBJECT = ("job", "station", "span", "event", "instance")
Hashes = NDArray[np.uint64]


class Keys:
    """Hashes of the records of parts, of which the latest few are held. Never stored: Polars may change its hash."""

    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        self._held: OrderedDict[str, tuple[pl.DataFrame, Hashes]] = OrderedDict()
        self._rows = 0

    def of(self, own: list[Part], column: str = "whole") -> pl.DataFrame:
        """With `column` as "hash", and how many records with that hash came before each."""
        keys = pl.concat(self._load(part)[0] for part in own).with_columns(hash=column)
        return keys.with_columns(repeat=pl.int_range(pl.len(), dtype=pl.UInt32).over("hash"))

    def meet(self, old: Source, new: Source) -> bool:
        """A cheap test: of two stretches of one log that overlap, one holds an end of the other."""
        old_days = parts.by_day(old.parts)
        pairs = ((one, other) for one in new.parts for other in old_days.get(one.day, ()))
        return any(
            self._holds_probe(one, other) or self._holds_probe(other, one)
            for one, other in pairs
            if one.first <= other.last and other.first <= one.last
        )

    def _holds_probe(self, part: Part, probed: Part) -> bool:
        ordered, keys = self._load(part)[1], self._load(probed)[0]
        rows = np.r_[0:3, np.linspace(0, keys.height - 1, _PROBES).astype(int), -3:0] % keys.height
        probes = np.concatenate([keys[column].to_numpy()[rows] for column in ("nameless", "visit")])
        return bool((ordered[np.searchsorted(ordered, probes) % len(ordered)] == probes).any())

    def _load(self, part: Part) -> tuple[pl.DataFrame, Hashes]:
        if part.name not in self._held:
            table = parts.read(self.folder, part).drop(_NOT_COMPARED, strict=False)
            nameless, subject = _hash(table.drop("job")), _hash(table.select(n for n in _SUBJECT if n in table))
            named = pl.col("job").is_not_null()
            keys = table.select(
                whole=_hash(table),
                nameless=nameless,
                subject=pl.when(named).then(subject),  # What the record is about, whatever it says of it.
                visit=pl.when(named).then(subject + record_time().hash()).otherwise(nameless),
                begin=record_time(),
                end=parts.record_end(),
            )
            self._held[part.name] = keys, np.sort(np.concatenate([keys["nameless"], keys["visit"]]))
            self._rows += keys.height
            while self._rows > _HELD_ROWS and len(self._held) > 2:
                self._rows -= self._held.popitem(last=False)[1][0].height
        self._held.move_to_end(part.name)
        return self._held[part.name]


@dataclass
class Overlap:
    """Counts of records over the days that both have. The inside is the time that both cover, less its edges."""

    column: str  # The hash that they were compared by.
    shared: int = 0
    shared_kinds: int = 0  # Without repeats.
    run_kinds: int = 0  # Of the records in which the one ends as the other begins, or that lie whole within it.
    shared_inside: int = 0
    old_inside: int = 0
    new_inside: int = 0
    compared: int = 0
    repeats: int = 0


def clues(source: Source) -> set[str]:
    """Logs with one of these in common are likely one: a path, a first record, a last record, or all their text."""
    found = {"path": source.name, "opening": source.opening, "closing": source.closing}
    found["text"] = source.mark.tail if source.mark else ""
    return {f"{kind} {value}" for kind, value in found.items() if value}


def compare(keys: Keys, old: Source, new: Source, column: str = "whole") -> Overlap:
    found = Overlap(column)
    if not (old.parts and new.parts):
        return found
    firsts, lasts, ends = zip(_span(old), _span(new), strict=True)
    inside = pl.col("begin").is_between(max(firsts), min(lasts), "none") & (pl.col("end") < min(ends))
    old_days, new_days = parts.by_day(old.parts), parts.by_day(new.parts)
    for day in old_days.keys() & new_days.keys():
        before, now = (keys.of(days[day], column).with_columns(inside=inside) for days in (old_days, new_days))
        shared = now.join(before, on=["hash", "repeat"], how="semi")
        found.shared += shared.height
        found.shared_kinds += int((shared["repeat"] == 0).sum())
        found.run_kinds += _run_kinds(before["hash"].to_numpy(), now["hash"].to_numpy()) if shared.height else 0
        found.shared_inside += int(shared["inside"].sum())
        found.old_inside += int(before["inside"].sum())
        found.new_inside += int(now["inside"].sum())
        found.compared += before.height + now.height
        found.repeats += sum(int((each["repeat"] > 0).sum()) for each in (before, now))
    return found


def is_same_log(old: Source, new: Source, found: Overlap) -> bool:
    fewer, more = sorted((found.old_inside, found.new_inside))
    # Where many records repeat, as under a coarse clock, two servers' logs share most of theirs by chance.
    coarse = found.repeats > (1 - _MOSTLY_DISTINCT) * found.compared
    if found.run_kinds >= (_LEAST_UNDER_A_COARSE_CLOCK if coarse else _LEAST_SHARED if found.repeats else 2):
        return True
    if coarse and old.name != new.name and found.shared_inside < _NEARLY_ALL * more:
        return False
    if not clues(old) & clues(new):  # Such as logs that were merged in the order of time.
        return not coarse and found.shared_inside >= max(_LEAST_AMONG_STRANGERS, _MOSTLY_DISTINCT * fewer)
    if old.opening == new.opening and found.shared in (old.rows, new.rows):
        return True
    if found.shared == old.rows and found.shared_kinds > 1:
        return True
    return found.shared_inside >= max(_LEAST_SHARED, fewer / 2)


def is_numbered(folder: Folder, source: Source) -> bool:
    """Whether its job ids are merely the numbers of its rows."""
    numbers = []
    for part in source.parts:
        if not part.jobs or (own := parts.read(folder, part)["job"].cast(pl.Int64, strict=False)).has_nulls():
            return False
        numbers.append(own)
    every = pl.concat(numbers)
    return bool(every.is_between(0, source.ledger.rows_read + 1).all() and every.n_unique() == len(every))


def beyond(keys: Keys, old: Source, new: Source, column: str) -> list[Part]:
    """Parts with the records of `new` that `old` lacks. Of identical ones, that is as many as it has more."""
    old_days = parts.by_day(old.parts)
    added = []
    for day, own in parts.by_day(new.parts).items():
        added += parts.write(keys.folder, _unknown(keys, old_days[day], own, column)) if day in old_days else own
    return added


def _unknown(keys: Keys, old: list[Part], new: list[Part], column: str) -> Iterator[pl.DataFrame]:
    before, now = (keys.of(own, column).select("hash", "repeat", "begin") for own in (old, new))
    unknown = now.join(before, on=["hash", "repeat"], how="left", maintain_order="left")["begin_right"].is_null()
    for part in new:
        yield parts.read(keys.folder, part).filter(unknown.head(part.rows))
        unknown = unknown.slice(part.rows)


def _run_kinds(one: Hashes, other: Hashes) -> int:
    runs = (_continued(a, b) for each in (other, other[::-1]) for a, b in ((one, each), (each, one)))
    return max(len(np.unique(run)) for run in runs)


def _continued(one: Hashes, other: Hashes) -> Hashes:
    """The longest beginning of `other` that stands in `one` and lasts until either ends."""
    starts = np.flatnonzero(one == other[0])
    lengths = np.minimum(len(one) - starts, len(other))
    fitting = one[starts + lengths - 1] == other[lengths - 1]
    for start, length in zip(starts[fitting][:_ALIGNMENTS], lengths[fitting], strict=False):
        if np.array_equal(one[start : start + length], other[:length]):
            return other[:length]
    return other[:0]


def _span(source: Source) -> tuple[int, int, int]:
    own = source.parts
    return min(part.first for part in own), max(part.last for part in own), max(part.until for part in own)


def _hash(table: pl.DataFrame) -> pl.Expr:
    """An empty cell adds nothing, so that a column that only one version has makes no difference where it is empty."""
    total = pl.lit(0, pl.UInt64)
    for name, kind in table.schema.items():
        cell = pl.col(name).cast(pl.String) if kind in (pl.Categorical, pl.Enum) else pl.col(name)
        mixed = cell.hash().xor(pl.lit(name).hash()).hash()
        total += pl.when(cell.is_null()).then(pl.lit(0, pl.UInt64)).otherwise(mixed)
    return total
