"""Entering what a file delivered among the known logs: as more of one, as a fuller version of one, or as a new one."""

from collections import defaultdict

import polars as pl

from ...ingest.ledger import Ledger
from .. import parts
from ..folder import Folder
from ..manifest import Source
from . import corrections, overlap
from .delivery import Delivery
from .overlap import Overlap


class Register:
    def __init__(self, folder: Folder, sources: dict[int, Source]) -> None:
        self.folder, self.sources, self._keys = folder, sources, overlap.Keys(folder)
        self._by_clue: dict[str, set[int]] = defaultdict(set)
        self._by_day: dict[int, set[int]] = defaultdict(set)
        for number, source in sources.items():
            self._put(number, source)

    def enter(self, delivery: Delivery) -> bool:
        """False, and nothing is entered, if another file has meanwhile moved the mark that this one was read from."""
        new, bookmark = delivery.source, delivery.continues
        if bookmark and self.sources[bookmark.source].mark != bookmark.mark:
            return False
        own = bookmark.source if bookmark else None
        versions = self._versions(new, own, whole=delivery.whole)
        if own is None and versions:
            own = max(versions, key=lambda number: (self.sources[number].name == new.name, versions[number].shared))
        new.numbered = any(found.column == "nameless" for found in versions.values()) or bool(
            bookmark and self.sources[bookmark.source].numbered
        )
        column = "nameless" if new.numbered else "whole"
        for number in versions.keys() - {own}:
            self._subtract(self.sources[number], new, column)
        if own is None:
            if not any(self.sources[number].mark == new.mark is not None for number in self._kin(new)):
                self._put(next(reversed(self.sources), 0) + 1, new)  # Else it is a copy without any records.
        elif not delivery.whole:
            self._extend(own, new)
        elif bookmark and not self.sources[own].merged:
            self._put(own, self._unnumbered(new))
        else:
            self._merge(own, new, column, continues=bool(bookmark))
        return True

    def _kin(self, new: Source) -> set[int]:
        return {number for clue in overlap.clues(new) for number in self._by_clue[clue]}

    def _versions(self, new: Source, own: int | None, *, whole: bool) -> dict[int, Overlap]:
        """The other logs that this one repeats in part. What it corrects in them is removed."""
        kin = self._kin(new) if whole and new.parts else set()
        near = {number for part in new.parts for number in self._by_day[part.day]} - kin - {own}
        met = kin - {own} | {number for number in near if self._keys.meet(self.sources[number], new)}
        numbered = bool(met) and whole and overlap.is_numbered(self.folder, new)
        compared, versions = {}, {}
        for number in sorted(met):
            old = self.sources[number]
            found = overlap.compare(self._keys, old, new)
            if numbered and (bare := overlap.compare(self._keys, old, new, "nameless")).shared > found.shared:
                found = bare
            compared[number] = found
            if overlap.is_same_log(old, new, found) and (old.parts or old.lost):
                versions[number] = found
        for number, found in compared.items():
            old = self.sources[number]
            if versions and 0 < found.shared == old.rows:  # One line of a joined file was a whole log.
                versions[number] = found
            if found.column == "whole" and whole:
                find = corrections.in_version if number in versions else corrections.in_supplement
                corrections.remove(self._keys, old, find(self._keys, old, new))
        return versions

    def _merge(self, number: int, new: Source, column: str, *, continues: bool) -> None:
        old = self.sources[number]
        shared = overlap.compare(self._keys, old, new, column).shared
        if shared == old.rows and (new.rows, new.ledger.rows_read) > (old.rows, old.ledger.rows_read):
            new.corrected = old.corrected
            self._put(number, self._unnumbered(new))
        elif shared < new.rows or continues:
            self._subtract(old, new, column)
            old.opening = new.opening
            self._extend(number, new)

    def _subtract(self, old: Source, new: Source, column: str) -> None:
        new.parts = overlap.beyond(self._keys, old, new, column)
        new.ledger, new.expired = _ledger_beyond(old.ledger, new.ledger, new.rows), 0
        new.reading.rows, new.merged = new.ledger.rows_read, True

    def _unnumbered(self, new: Source) -> Source:
        """Row numbers would join its jobs to those that had the same numbers in the last export."""
        if new.numbered:
            tables = (parts.read(self.folder, part).with_columns(job=pl.lit(None, pl.String)) for part in new.parts)
            new.parts = parts.write(self.folder, tables)
        return new

    def _extend(self, number: int, new: Source) -> None:
        old = self.sources[number]
        old.name, old.mark, old.closing = new.name, new.mark, new.closing or old.closing
        old.merged, old.numbered, old.lost = old.merged or new.merged, new.numbered, False
        if not old.opening:
            old.opening, old.origin = new.opening, new.origin
        old.ledger.merge(new.ledger)
        old.reading.merge(new.reading)
        old.expired += new.expired
        old.parts = parts.compact(self.folder, old.parts + self._unnumbered(new).parts)
        self._put(number, old)

    def _put(self, number: int, source: Source) -> None:
        self.sources[number] = source
        for clue in overlap.clues(source):
            self._by_clue[clue].add(number)
        for part in source.parts:
            self._by_day[part.day].add(number)


def _ledger_beyond(old: Ledger, new: Ledger, records: int) -> Ledger:
    """Rows that were set aside leave no record to compare, so each reason counts as often as either version has it."""

    def excess(before: dict[str, int], now: dict[str, int]) -> dict[str, int]:
        return {reason: count - before.get(reason, 0) for reason, count in now.items() if count > before.get(reason, 0)}

    set_aside = excess(old.set_aside, new.set_aside)
    counts = {"rows_read": records + sum(set_aside.values()), "repaired": excess(old.repaired, new.repaired)}
    return new.model_copy(update={"set_aside": set_aside, **counts})
