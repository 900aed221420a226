"""The labels of an access log: a request's path is its class, and its upstream's address its server."""

from collections.abc import Mapping

import polars as pl

from ..spec import Column
from . import names

# Without any scheme and host before it, or query after it. Ids are cut out once all paths have been seen.
PATH = r"^(?:[A-Z]+ )?(?:https?://[^/ ]*)?(/[^ ?#;]*)"
_LAST_ADDRESS = r"([^ ,]*[.:][^ ,]+)$"  # nginx lists every upstream that it tried.
_PATHS = ("uri", "path", "requesturi", "requestpath", "urlpath", "csuristem", "url", "request")
_UPSTREAMS = ("upstreamaddr", "upstreamhost", "upstreamaddress", "serviceaddr")
_MOSTLY = 0.8


def labels(rows: pl.DataFrame, mapped: Mapping[str, Column]) -> dict[str, Column]:
    """For the roles that are not `mapped`. A log that tells when service began, or has spans, is none of these."""
    if "duration" not in mapped or mapped.keys() & {"start", "service", "span", "event", "population"}:
        return {}
    taken = {name for column in mapped.values() for name in column.name}
    free = {names.plain(name): name for name in reversed(rows.columns) if name not in taken}
    found = {}
    for role, usual, pattern in (("class", _PATHS, PATH), ("server", _UPSTREAMS, _LAST_ADDRESS)):
        for name in (free[each] for each in usual if each in free and role not in mapped):
            cells = rows[name].drop_nulls()
            if cells.dtype in (pl.String, pl.Categorical) and len(cells):
                fitting = cells.cast(pl.String).str.contains(pattern).sum() / len(cells)
                if fitting >= _MOSTLY or role == "server":
                    found[role] = Column(name=(name,), pattern=pattern)
                    break
    return found
