"""Everything that is measured of one piece of a log, in a form that merges with the next piece's."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.intervals import Grid
from ..core.units import NS
from ..core.workers import LOCAL, for_visits
from ..results.metrics import Curve
from ..visits.callers import top_visits
from ..visits.trace import ABANDONED, MISSING, Trace
from .burstiness.dispersion import Dispersion
from .burstiness.streams import Burstiness, burstiness, entry_burstiness, service_times
from .merging import merged
from .operational.load_test import LoadTest
from .operational.states import States, count_states
from .preparation.starts import Consistency
from .profile import Profile
from .tallies.interarrivals import Interarrivals, interarrivals_of
from .tallies.occupancy import Occupancy, occupancy, peak_processors
from .tallies.routing import Routing, discover_routing
from .tallies.tally import Tally, tally
from .tallies.widths import OfOneWidth
from .tallies.window_sums import WindowSums
from .tallies.windows import window_sums


@dataclass(frozen=True)
class Part:
    """A piece's own jobs, after the earlier ones that were still under way when it began."""

    trace: Trace
    earlier: int  # How many of the trace's jobs belong to earlier pieces.
    during: tuple[int, int]  # The time that this piece speaks for.

    @property
    def own(self) -> Trace:
        return self.trace.slice(self.earlier, self.trace.jobs)


@dataclass(frozen=True)
class Summary:
    """Dictionaries are by station, or by station and class."""

    tally: Tally
    sums: WindowSums
    routing: Routing
    interarrivals: dict[tuple[int, int], Interarrivals]
    entry_interarrivals: dict[tuple[int, int], Interarrivals]
    entry_counts: dict[tuple[int, int], Floats]  # Jobs in each window of the profile.
    entry_dispersion: dict[int, Dispersion]
    burstiness: dict[int, Burstiness]
    occupancy: dict[int, Occupancy]
    states: dict[int, States]
    consistency: dict[int, Consistency] = field(default_factory=dict)
    load_test: LoadTest | None = None
    widths: dict[str, dict[int, OfOneWidth]] = field(default_factory=dict)  # By name, where jobs hold several servers.
    edges: Floats | None = None  # Two rows, by station: old jobs' work within the period, and the others' after it.

    def sampled(self, station: int) -> float:
        """The share of a station's visits that the log holds."""
        cells = [cell for job_class in self.tally.jobs if (cell := self.tally.visits.get((station, job_class)))]
        return sum(cell.observed for cell in cells) / sum(cell.count for cell in cells) if cells else 1.0

    def curves(self, station: int) -> dict[str, Curve]:
        return self.burstiness[station].curves(self.sampled(station)) if station in self.burstiness else {}

    def __add__(self, later: "Summary") -> "Summary":
        return Summary(*(merged(getattr(self, each.name), getattr(later, each.name)) for each in fields(self)))


class _OfStation(NamedTuple):
    occupancy: Occupancy
    states: States | None
    burstiness: Burstiness
    interarrivals: Interarrivals | None


def summarise(part: Part, grid: Grid, profile: Profile, ticks: list[int], *, thorough: bool) -> Summary:
    """Without `thorough`, what only a report shows is left out."""
    own, intervals = part.own, grid.intervals
    stations = [code for code in range(len(ticks)) if len(part.trace.rows_at(code))]

    def in_time_order(code: int) -> _OfStation:
        trace, rows = part.trace, part.trace.rows_at(code)
        arrived, started, ended = trace.arrival[rows], trace.start[rows], trace.end[rows]
        services = service_times(started, ended)[np.argsort(arrived, kind="stable")] if thorough else None
        arrived.sort()
        served, wide = trace.outcome[rows] < ABANDONED, None
        if trace.processors is not None and trace.processors.max() > 1:
            wide = peak_processors(started[served], ended[served], trace.processors[rows][served])
        if served.all():
            left, ended = begun, done = _sorted(started), _sorted(ended)
        else:
            begun, done = _sorted(started[served]), _sorted(ended[served])
            left, ended = _sorted(np.where(started == MISSING, ended, started)), _sorted(ended)
        return _OfStation(
            wide or occupancy(arrived, left, begun, done, part.during),
            count_states(arrived, ended, intervals.clip(*part.during).pairs) if thorough else None,
            burstiness(arrived, services, done, profile, part.during, ticks[code]),
            Interarrivals.between(arrived, intervals, part.during),
        )

    whole: dict[str, Callable[[], Any]] = {
        "tally": lambda: tally(own),
        "sums": lambda: window_sums(own, grid),
        "routing": lambda: discover_routing(top_visits(own)),
        "entry_interarrivals": lambda: interarrivals_of(own, intervals, part.during, external=True),
        "entry_counts": lambda: _entry_counts(own, profile.grid),
        "entry_dispersion": lambda: entry_burstiness(own, profile, part.during, ticks),
    }
    measures: list[Callable[[], Any]] = [*whole.values(), *(partial(in_time_order, code) for code in stations)]
    done = list(for_visits(LOCAL, len(own)).map(operator.call, measures))
    each: dict[int, _OfStation] = dict(zip(stations, done[len(whole) :], strict=True))
    by_station = {code: found.interarrivals for code, found in each.items() if found.interarrivals}
    return Summary(
        **dict(zip(whole, done, strict=False)),
        interarrivals=interarrivals_of(part.trace, intervals, part.during, by_station=by_station),
        burstiness={code: found.burstiness for code, found in each.items()},
        occupancy={code: found.occupancy for code, found in each.items()},
        states={code: found.states for code, found in each.items() if found.states},
    )


def _sorted(times: Ints) -> Ints:
    """In place."""
    times.sort()
    return times


def work_at_edges(part: Part, opens: int | None, closes: int) -> Floats:
    """For a period that was cut out of a longer log. The earlier jobs count only if it `opens` in this part."""
    trace = part.trace
    old = trace.per_visit(np.arange(trace.jobs) < part.earlier)
    seconds = (trace.end - np.maximum(trace.start, closes)).clip(0) / NS
    seconds[old] = 0 if opens is None else (trace.end.clip(max=closes) - trace.start.clip(opens)).clip(0)[old] / NS
    for factor in (trace.outcome < ABANDONED, trace.processors, trace.weight):
        seconds = seconds if factor is None else seconds * factor
    return np.array([np.bincount(trace.station, seconds * rows, len(trace.names.stations)) for rows in (old, ~old)])


def _entry_counts(trace: Trace, grid: Grid) -> dict[tuple[int, int], Floats]:
    heads, classes = trace.first[:-1], len(trace.names.classes)
    stream: Ints = trace.station[heads].astype(np.int64) * classes + trace.job_class
    used = np.flatnonzero(np.bincount(stream))
    window = np.repeat(
        np.arange(len(grid)), np.diff(np.searchsorted(trace.began, grid.starts[1:]), prepend=0, append=trace.jobs)
    )
    weight = None if trace.weight is None else trace.weight[heads]
    counts = np.bincount(np.searchsorted(used, stream) * len(grid) + window, weight, len(used) * len(grid))
    return {
        divmod(code, classes): row.astype(float)
        for code, row in zip(used.tolist(), counts.reshape(len(used), -1), strict=True)
    }
