"""Entering what a file delivered among the known logs: as more of one, as a fuller version of one, or as a new one."""

from collections import defaultdict

from ...ingest.ledger import Ledger
from .. import parts
from ..folder import Folder
from ..manifest import Source
from . import overlap
from .delivery import Delivery


class Register:
    def __init__(self, folder: Folder, sources: dict[int, Source]) -> None:
        self.folder, self.sources = folder, sources
        self._by_clue: dict[str, set[int]] = defaultdict(set)
        for number, source in sources.items():
            self._put(number, source)

    def enter(self, delivery: Delivery) -> bool:
        """False, and nothing is entered, if another file has meanwhile moved the mark that this one was read from."""
        new, bookmark = delivery.source, delivery.continues
        if bookmark and self.sources[bookmark.source].mark != bookmark.mark:
            return False
        if bookmark and not delivery.whole:
            self._extend(bookmark.source, new)
        elif bookmark and not self.sources[bookmark.source].merged:
            self._put(bookmark.source, new)
        else:
            self._enter_whole(new)
        return True

    def _enter_whole(self, new: Source) -> None:
        kin = {number: self.sources[number] for clue in overlap.clues(new) for number in self._by_clue[clue]}
        versions = [
            (found.shared, number)
            for number, old in kin.items()
            if overlap.could_overlap(old, new)
            and overlap.is_same_log(old, new, found := overlap.compare(self.folder, old, new))
        ]
        if not versions:
            if not any(old.mark and old.mark == new.mark for old in kin.values()):  # A copy without any records.
                self._put(next(reversed(self.sources), 0) + 1, new)
            return
        shared, number = max(versions)
        old = kin[number]
        if shared == old.rows and (new.rows, new.ledger.rows_read) > (old.rows, old.ledger.rows_read):
            self._put(number, new)
        elif shared < new.rows:
            new.parts = overlap.beyond(self.folder, old, new)
            new.ledger, new.expired = _ledger_beyond(old.ledger, new.ledger, new.rows), 0
            new.reading.rows = new.ledger.rows_read
            old.opening, old.merged = new.opening, True
            self._extend(number, new)

    def _extend(self, number: int, new: Source) -> None:
        old = self.sources[number]
        old.name, old.mark, old.closing = new.name, new.mark, new.closing or old.closing
        if not old.opening:
            old.opening, old.origin = new.opening, new.origin
        old.ledger.merge(new.ledger)
        old.reading.merge(new.reading)
        old.expired += new.expired
        old.parts = parts.compact(self.folder, old.parts + new.parts)
        self._put(number, old)

    def _put(self, number: int, source: Source) -> None:
        self.sources[number] = source
        for clue in overlap.clues(source):
            self._by_clue[clue].add(number)


def _ledger_beyond(old: Ledger, new: Ledger, records: int) -> Ledger:
    """Rows that were set aside leave no record to compare, so each reason counts as often as either version has it."""

    def excess(before: dict[str, int], now: dict[str, int]) -> dict[str, int]:
        return {reason: count - before.get(reason, 0) for reason, count in now.items() if count > before.get(reason, 0)}

    set_aside = excess(old.set_aside, new.set_aside)
    counts = {"rows_read": records + sum(set_aside.values()), "repaired": excess(old.repaired, new.repaired)}
    return new.model_copy(update={"set_aside": set_aside, **counts})
