"""How many servers the jobs of each station hold, with an example of each width."""

from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from ...visits.table import began


@dataclass(frozen=True)
class OfOneWidth:
    count: int
    first: str | None  # The id of the earliest.

    def __add__(self, later: "OfOneWidth") -> "OfOneWidth":
        return OfOneWidth(self.count + later.count, self.first or later.first)


def widths_in(table: pl.DataFrame, units: Mapping[str, str]) -> dict[str, dict[int, OfOneWidth]]:
    """`units` names the column that counts the servers of each station."""
    found = {}
    for name, column in units.items():
        width = pl.col(column).fill_null(int(column != "gpus")).ceil() if column in table else pl.lit(1)
        own = table.filter(pl.col("station") == name).select("job", width=width.cast(pl.Int64), began=began())
        kinds = own.filter(pl.col("width") > 0).sort("began", "job").group_by("width").agg(pl.len(), pl.first("job"))
        found[name] = {width: OfOneWidth(count, job) for width, count, job in kinds.iter_rows()}
    return found
