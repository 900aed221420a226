"""Logged call trees, put together again from changed times at their stations.

Calls overlap, so an end-to-end time is not the sum of its visits. Each visit is replayed as it was logged: a call
begins once all the calls that had returned before it have returned, and the caller's own time fills the gaps.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from ...core.arrays import Bools, Floats, Ints
from ...core.compiled import compiled
from ...core.units import NS
from ...visits.table import began

_ROOT = -1
_LONGEST = 2.0**62  # Nanoseconds: an Int64 holds it with room to add.


@dataclass(frozen=True, eq=False)
class Trees:
    """A sample of whole call trees. A tree's visits lie together, each caller before those it calls."""

    limit: int
    stations: tuple[str, ...]
    # By tree, in order of `rank`. The lowest ranks are kept, so a sample does not depend on how the log is cut.
    rank: Ints
    classes: tuple[str | None, ...]
    size: Ints
    # By visit.
    station: Ints
    back: Ints  # How many rows earlier the caller is; 0 on a root.
    begin: Ints  # Nanoseconds after the caller began.
    duration: Ints
    awaited: Bools  # False on an asynchronous call.

    def __len__(self) -> int:
        return len(self.rank)

    def __add__(self, other: "Trees") -> "Trees":
        limit, stations = min(self.limit, other.limit), tuple(sorted({*self.stations, *other.stations}))
        codes = {name: code for code, name in enumerate(stations)}

        def both(field: str) -> np.ndarray:
            return np.concatenate([getattr(self, field), getattr(other, field)])

        kept = np.argsort(both("rank"), kind="stable")[:limit]
        sizes, classes = both("size"), self.classes + other.classes
        size = sizes[kept]
        rows = np.repeat(np.cumsum(sizes)[kept] - np.cumsum(size), size) + np.arange(size.sum())
        station = [np.array([codes[name] for name in side.stations], np.int64)[side.station] for side in (self, other)]
        return Trees(
            limit,
            stations,
            both("rank")[kept],
            tuple(classes[tree] for tree in kept),
            size,
            np.concatenate(station)[rows],
            *(both(field)[rows] for field in ("back", "begin", "duration", "awaited")),
        )

    def recompose(self, stretch: Mapping[str, float], delay: Mapping[str, float]) -> dict[str | None, Ints]:
        """Each tree's end-to-end nanoseconds, by its root's class (None for roots without one).

        A visit's own time is multiplied by its station's `stretch`, and `delay` seconds are put before it.
        A station that is not named stays as logged.
        """
        factors = np.array([stretch.get(name, 1) for name in self.stations], float)
        waits = np.array([delay.get(name, 0) for name in self.stations], float) * NS
        if not (np.isfinite(factors).all() and np.isfinite(waits).all() and (factors >= 0).all()):
            raise ValueError("an overloaded or unknown station has no time to put in a call tree")
        growth = _growth(*self._steps(), self.duration, factors[self.station], waits[self.station])
        roots = self.back == 0
        totals = self.duration[roots] + np.minimum(growth[roots], _LONGEST).round().astype(np.int64)
        by_class: dict[str | None, list[int]] = {}
        for tree, name in enumerate(self.classes):
            by_class.setdefault(name, []).append(tree)
        return {name: totals[trees] for name, trees in by_class.items()}

    def critical_shares(self) -> dict[str, float]:
        """The share of each station's own time that holds up a root. Stations with no own time are left out."""
        own, critical = _critical(*self._steps(), self.duration, self.back == 0)
        total, on_path = (np.bincount(self.station, time, len(self.stations)) for time in (own, own * critical))
        return {name: float(on_path[code] / total[code]) for code, name in enumerate(self.stations) if total[code]}

    def _steps(self) -> tuple[Ints, Ints, Ints, Bools, Bools]:
        """Each visit's calls and returns in time order: where they begin in the list, then time, callee and kind.

        Times are clipped to the caller's, so that skew moves no call outside it.
        """
        calls = np.flatnonzero(self.awaited)
        caller = calls - self.back[calls]
        length, begin = self.duration[calls], self.begin[calls]
        room = self.duration[caller]
        sent, returned = np.clip(begin, 0, room), np.clip(begin + length, 0, room)
        # No skew makes a call longer than its caller: one that is, and lies mostly outside, was not waited for.
        outside = (begin > room) | (begin + length < 0) | ((returned == sent) & (length > 0))
        holds_up = ~outside & ~((length > room) & (2 * (returned - sent) < length))
        callee, owner, time = np.tile(calls, 2), np.tile(caller, 2), np.concatenate([sent, returned])
        is_return = np.repeat([False, True], len(calls))
        # At one instant, calls return, then those that take no time pass in turn, then others are sent.
        turn = np.where(np.tile(sent == returned, 2), 1, np.where(is_return, 0, 2))
        order = np.lexsort((is_return, callee, turn, time, owner))
        order = order[np.tile(~outside, 2)[order]]
        first = np.searchsorted(owner[order], np.arange(len(self.back) + 1))
        return first, time[order], callee[order], is_return[order], np.tile(holds_up, 2)[order]


def sample_trees(visits: pl.DataFrame, limit: int) -> Trees:
    """At most `limit` trees, chosen by a hash of their ids. A log without nested calls has none."""
    absent = {"visit_id": pl.String, "parent": pl.String, "class": pl.String, "own_time": pl.Int64}
    nested = (
        visits.lazy()
        .with_columns(pl.lit(None, kind).alias(name) for name, kind in absent.items() if name not in visits.columns)
        .select("job", "station", "end", *absent, begin=began(), queued=pl.col("start").is_not_null())
        .drop_nulls(["job", "visit_id", "end"])
    )
    rank = pl.concat_str("job", "visit_id", separator="\n").hash(0).reinterpret(signed=True)
    roots = nested.filter(pl.col("parent").is_null()).select("job", rank=rank).bottom_k(limit, by="rank")
    table = nested.join(roots, on="job", how="semi").with_columns(rank=rank).sort("begin", "rank").collect()
    callers = table.select("job", parent="visit_id", row=pl.int_range(pl.len())).unique(["job", "parent"], keep="first")
    found = table.select("job", "parent").join(callers, on=["job", "parent"], how="left", maintain_order="left")
    caller = found["row"].fill_null(_ROOT).to_numpy()
    tops = table.with_row_index().filter(pl.col("parent").is_null()).sort("rank").head(limit)
    rows, back = _tree_by_tree(tops["index"].to_numpy().astype(np.int64), caller)
    table = table[rows]
    begin, end, above = table["begin"].to_numpy(), table["end"].to_numpy(), np.arange(len(rows)) - back
    names = table["station"].cast(pl.String)
    stations = tuple(names.unique().sort())
    trees = Trees(
        limit=limit,
        stations=stations,
        rank=tops["rank"].to_numpy(),
        classes=tuple(tops["class"]),
        size=np.diff(np.flatnonzero(back == 0), append=len(rows)),
        station=names.cast(pl.Enum(stations)).to_physical().to_numpy().astype(np.int64),
        back=back,
        begin=begin - begin[above],
        duration=end - begin,
        awaited=(back > 0) & ~table["queued"].to_numpy(),
    )
    # A nested visit with a start is a message taken from a queue, unless its caller's own time leaves it out.
    own, _ = _critical(*trees._steps(), trees.duration, back == 0)
    trees.awaited[(back > 0) & (table["own_time"] < pl.Series(own)).fill_null(False).to_numpy()[above]] = True
    return trees


@compiled
def _tree_by_tree(roots: Ints, caller: Ints) -> tuple[Ints, Ints]:
    """The rows below `roots`, breadth first, and how far back in that order each one's caller is."""
    child, sibling = np.full(len(caller), _ROOT), np.full(len(caller), _ROOT)
    for row in range(len(caller) - 1, -1, -1):
        if caller[row] != _ROOT:
            sibling[row], child[caller[row]] = child[caller[row]], row
    rows, back = np.empty(len(caller), np.int64), np.zeros(len(caller), np.int64)
    done = count = 0
    for root in roots:
        rows[count] = root
        count += 1
        while done < count:
            row = child[rows[done]]
            while row != _ROOT:
                rows[count], back[count] = row, count - done
                count += 1
                row = sibling[row]
            done += 1
    return rows[:count], back[:count]


@compiled
def _growth(
    first: Ints, time: Ints, callee: Ints, is_return: Bools, holds_up: Bools,
    duration: Ints, stretch: Floats, delay: Floats,
) -> Floats:  # fmt: skip
    """By how much each visit grows. `late` is how far behind the log the caller is at each step."""
    growth, late_sent = np.zeros(len(duration)), np.zeros(len(duration))
    sent = np.zeros(len(duration), np.int64)
    for visit in range(len(duration) - 1, -1, -1):
        late, before, running = 0.0, 0, 0
        for step in range(first[visit], first[visit + 1]):
            call, gap = callee[step], time[step] - before
            before = time[step]
            if is_return[step]:
                running -= 1
                grown = max(growth[call], sent[call] - time[step]) if holds_up[step] else 0.0
                late = max(late - gap, late_sent[call] + grown)
            else:
                if not running:
                    late += gap * (stretch[visit] - 1)
                running += 1
                late_sent[call], sent[call] = late, time[step]
        late += (duration[visit] - before) * (stretch[visit] - 1) + delay[visit]
        growth[visit] = max(late, -duration[visit])
    return growth


@compiled
def _critical(
    first: Ints, time: Ints, callee: Ints, is_return: Bools, holds_up: Bools, duration: Ints, is_root: Bools
) -> tuple[Ints, Bools]:
    """Each visit's own time, and whether it is on the path that leads back from its root's end."""
    own, critical = duration.copy(), is_root.copy()
    for visit in range(len(duration)):
        running, following = 0, _ROOT
        for step in range(first[visit + 1] - 1, first[visit] - 1, -1):
            if running:
                own[visit] -= time[step + 1] - time[step]
            running += 1 if is_return[step] else -1
            if is_return[step] and following == _ROOT:
                following = callee[step]
                critical[following] = critical[visit] and holds_up[step]
            elif callee[step] == following:
                following = _ROOT
    return own, critical
