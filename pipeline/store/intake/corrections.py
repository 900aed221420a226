"""Stored records that a later file corrects: it has the same job at the same station, and says something else of it.

A job can also visit a station twice, or at two hosts at once, and those visits must all stay.
"""

import polars as pl

from .. import parts
from ..manifest import Source
from ..parts import Part
from .overlap import Keys

_MATCH = ["hash", "repeat"]


def in_version(keys: Keys, old: Source, new: Source) -> pl.Series:
    """The hashes of the records that another version of the same log has replaced."""
    first = min(part.day for part in new.parts)
    oldest = min((part.day for part in old.parts), default=first)
    near = [part for part in old.parts if part.day >= first or part.day == oldest]
    if not (any(part.jobs for part in near) and any(part.jobs for part in new.parts)):
        return pl.Series(dtype=pl.UInt64)
    before, now = keys.of(near), keys.of(new.parts)
    shared = now.join(before, on=_MATCH, how="semi")
    # An export that moves on drops a job's early visit and gains its late one. That is no correction.
    begin, end = pl.col("begin"), pl.col("end")
    sides = {
        "early": ((begin <= shared["begin"].min()) | (end <= shared["end"].min())) if shared.height else pl.lit(False),
        "late": ((begin >= shared["begin"].max()) | (end >= shared["end"].max())) if shared.height else pl.lit(False),
    }
    gone, come = (
        _sole(one.join(other, on="hash", how="anti"), "subject").with_columns(**sides)
        for one, other in ((before, now), (now, before))
    )
    moved_on = (pl.col("early") & pl.col("late_right")) | (pl.col("late") & pl.col("early_right"))
    pairs = gone.join(come, on="subject")
    nothing_else = before.height == now.height == shared.height + pairs.height
    return pairs.filter(~moved_on | (begin == pl.col("begin_right")) | nothing_else)["hash"]


def in_supplement(keys: Keys, old: Source, new: Source) -> pl.Series:
    """The same for a file of what has changed since: most of its records from the old log's time are that log's
    visits again, but they are few of them. Another host's log has other visits, or a great many of the same."""
    days = parts.by_day(new.parts).keys() & parts.by_day(old.parts).keys()
    near, named = ([part for part in each.parts if part.jobs and part.day in days] for each in (old, new))
    if not (near and named):
        return pl.Series(dtype=pl.UInt64)
    before, now = keys.of(near), keys.of(named).filter(pl.col("begin") <= max(part.last for part in near))
    again = _sole(before, "subject").join(_sole(now, "subject"), on="visit")
    is_supplement = now.height < 2 * again.height <= before.height
    return again.filter(is_supplement & (pl.col("hash") != pl.col("hash_right")))["hash"]


def remove(keys: Keys, source: Source, hashes: pl.Series) -> None:
    def without(part: Part) -> list[Part]:
        if not part.jobs or not (outdated := keys.of([part])["hash"].is_in(hashes.implode())).any():
            return [part]
        return parts.write(keys.folder, [parts.read(keys.folder, part).filter(~outdated)])

    if len(hashes):
        source.corrected += source.keep([each for part in source.parts for each in without(part)])


def _sole(keys: pl.DataFrame, column: str) -> pl.DataFrame:
    return keys.filter(pl.col(column).is_not_null() & pl.col(column).is_unique())
