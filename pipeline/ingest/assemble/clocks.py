"""Calls between hosts: one clock for each trace, and the wait that lies between a call's two spans."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from ...core.arrays import Bools, Ints

# Judgements.
_UNHINDERED = 0.01  # The share of calls between two hosts that is taken to have met no queue.
_OVERHANG = 0.1  # A server's span may close after its answer has gone, by this share of its length.


@dataclass(frozen=True)
class Calls:
    """Visits that their callers seem to wait for, each with the span that it was made from, by their own clocks."""

    visit: Ints  # Its row among the spans.
    caller_host: Ints
    host: Ints
    out: Ints  # From the caller's span's start to the visit's: transit, the wait, and any skew.
    back: Ints  # From the visit's end to that span's: transit, less the skew.
    length: Ints
    timed: Bools  # That span is a client's, for this call alone,
    answered: Bools  # and it did not fail, so it lasted until the answer came.

    def _by_hosts(self, *figures: pl.Expr) -> pl.DataFrame:
        columns = ("caller_host", "host", "timed", "answered", "out", "back")
        table = pl.DataFrame({name: getattr(self, name) for name in columns})
        return table.select("caller_host", "host", *(each.over("caller_host", "host", "timed") for each in figures))

    def waits(self) -> Ints:
        """The way out beyond its least, which is transit and skew.

        Clocks that drift would add to that, and a slow answer to the round trip. Neither touches the other, so the
        smaller of the two is the wait.
        """
        trip = pl.when("answered").then(pl.col("out") + pl.col("back"))
        excess = self._by_hosts(_beyond_least(pl.col("out")).alias("out"), _beyond_least(trip).alias("trip"))
        return np.asarray(excess.select(pl.min_horizontal("out", "trip").clip(0)).to_series().to_numpy() * self.timed)

    def offsets(self, hosts: int) -> Ints:
        """How far each host's clock is ahead: the least that lets its calls lie within their callers' spans."""
        out, back = pl.col("out"), pl.col("back")
        early, late = _least(out), -back.quantile(0.5, "higher")
        fits = ((out + back).median() >= 0) | pl.col("timed").first()
        skew = pl.when(early < 0).then(early).when((late > 0) & fits).then(pl.min_horizontal(early, late)).otherwise(0)
        pairs = self._by_hosts(skew.cast(pl.Int64).alias("skew"), pl.len().alias("calls")).unique()
        offset, group = np.zeros(hosts, np.int64), np.arange(hosts)
        # A spanning tree of the busiest pairs.
        for caller, host, ahead, _ in pairs.sort(pl.col("calls").rank("dense", descending=True), pl.all()).iter_rows():
            if group[caller] != group[host]:
                moved = group == group[host]
                offset[moved] += offset[caller] + ahead - offset[host]
                group[moved] = group[caller]
        return offset

    def strays(self, offset: Ints) -> Ints:
        """How far each call is still ahead, where clocks drift or the hosts of a service are not named."""
        skew = offset[self.host] - offset[self.caller_host]
        out, back = self.out - skew, self.back + skew
        overhangs = self.answered & (-back > _OVERHANG * self.length)
        return np.where(out < 0, out, np.minimum(out, -back) * overhangs)


def _least(times: pl.Expr) -> pl.Expr:
    return times.quantile(_UNHINDERED, "lower").cast(pl.Int64)


def _beyond_least(times: pl.Expr) -> pl.Expr:
    return times - _least(times)


def inherited(own: Ints, parent: Ints) -> Ints:
    """Each row's value with those of all its ancestors added. A root's parent is negative."""
    total, above = own.copy(), parent
    while (above >= 0).any():
        total, above = total + np.where(above >= 0, total[above], 0), np.where(above >= 0, above[above], above)
    return total
