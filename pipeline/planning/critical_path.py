"""Where a request's time goes, and which service a full pool is waiting for."""

from typing import TYPE_CHECKING

import numpy as np

from ..results.services import PathShare

if TYPE_CHECKING:
    from ..discovery.fitted_log import FittedLog
    from ..estimators.tallies.call_trees import CriticalPaths

_USUAL = (0.4, 0.6)  # Requests between these quantiles of the response.
_SLOWEST = 0.95
# Judgements.
_QUEUES = 0.05  # A pool fills if its visits wait for this share of their service.
_MOSTLY = 0.5  # Of the time for which its workers are then held.


def shares(log: "FittedLog") -> tuple[PathShare, ...]:
    """Largest first. A log without calls has none."""
    from ..estimators.tallies.call_trees import CriticalPaths

    trace = log.excerpt
    if trace.caller is None or not trace.caller.any():
        return ()
    paths, roots = CriticalPaths(trace), trace.first[:-1]
    tops = np.flatnonzero(trace.caller == 0) if not trace.names.trees else roots
    response = (trace.end[roots] if trace.names.trees else np.maximum.reduceat(trace.end, roots)) - trace.began
    low, high, slow = (np.quantile(response, share, method="nearest") for share in (*_USUAL, _SLOWEST))
    columns: dict[str, np.ndarray] = {}
    for key, jobs in (("usual", (response >= low) & (response <= high)), ("slowest", response >= slow)):
        wait, work = paths.below(tops[trace.per_visit(jobs)[tops]])
        total = max(1.0, float((wait + work).sum()))
        columns |= {key: (wait + work) / total, f"{key}_wait": wait / total}
    found = (
        PathShare(station=name, held_up_by=_cause(log, paths, code), **{k: float(v[code]) for k, v in columns.items()})
        for code, name in enumerate(trace.names.stations)
    )
    return tuple(sorted(found, key=lambda each: -(each.slowest or 0)))


def _cause(log: "FittedLog", paths: "CriticalPaths", code: int) -> str | None:
    """Where the workers of a pool spend their time while others wait for them, if that is mostly in calls."""
    trace, station = log.excerpt, log.model.stations[log.names.stations[code]]
    cell, rows = log.summary.tally.at(code), trace.rows_at(code)
    if not (station.calls and station.holds_for_calls and station.servers and len(rows)):
        return None
    if not cell.wait.mean - station.pickup > _QUEUES * cell.service.mean:
        return None
    wait, work = paths.below(rows[trace.start[rows] - trace.arrival[rows] >= cell.wait.quantile(0.9)])
    wait[code] = 0
    if work[code] >= _MOSTLY * (wait + work).sum():
        return None
    # A callee that is held up in turn passes the blame on.
    work[code] = 0
    slowest = int((wait + work).argmax())
    deeper = log.summary.tally.at(slowest).service.mean < cell.service.mean  # Calls may go round a loop.
    return (_cause(log, paths, slowest) if deeper else None) or log.names.stations[slowest]
