"""The resumable engine: jobs go in block by block, and come out as they finish.

Between runs its whole state is the records of the stations and of the unfinished jobs. The event heap and the
queues are rebuilt from those, so no result depends on where a run stopped.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...core.arrays import Bools, Ints
from ...core.errors import InputError
from ...core.units import NS, WEEK
from ...model.network import Model
from ...visits.trace import ABANDONED, NEVER, REJECTED, Names, Trace
from ..clock import closing_time, stepping
from . import layout
from .events import run
from .layout import Records
from .records import blank, job_bounds, joined, split_finished, visits_per_station

END_OF_TIME = NEVER - 2 * layout.LONGEST  # The year 2189.
_DISCIPLINES = {"fcfs": layout.FCFS, "priority": layout.PRIORITY, "processor_sharing": layout.SHARED}


def block_size(names: Names) -> int:
    """The visits to run at once: few enough to stay in cache, and enough to be worth measuring cell by cell."""
    return int(np.clip(2000 * len(names.stations) * len(names.classes), 1 << 17, 1 << 20))


class Engine:
    """The model's stations, empty at `start`.

    The traces that come out carry the optional `columns`. They are consecutive, unless more than `most_held` visits
    are behind a job that has not finished.
    """

    def __init__(
        self, model: Model, names: Names, start: int, columns: Sequence[str], *, populations: int, most_held: float
    ) -> None:
        self._names, self._columns, self._most_held, self._ordered = names, columns, most_held, True
        self._populations = populations
        self._visits = blank(0)
        self.now = start  # Every event before this has happened.
        stations = [model.stations[name] for name in names.stations]
        schedules = {index: each.schedule for index, each in enumerate(stations) if each.schedule}
        self._schedules = {index: stepping(table, model.timezone) for index, table in schedules.items()}
        self._closing = {index: closing_time(table, model.timezone) for index, table in schedules.items()}
        self._speeds = np.concatenate([each.speeds(len(each.rates)) for each in stations])
        table = self._stations = np.zeros(len(stations), layout.STATION)
        table["discipline"] = [layout.SHARED if each.rates else _DISCIPLINES[each.discipline] for each in stations]
        table["servers"] = [len(each.rates) or each.servers or layout.UNLIMITED for each in stations]
        table["room"] = [layout.UNLIMITED if each.waiting_room is None else each.waiting_room for each in stations]
        table["speeds_count"] = [len(each.rates) for each in stations]
        table["speeds_from"] = np.cumsum(table["speeds_count"]) - table["speeds_count"]
        table["pickup"] = [min(round(each.pickup * NS), layout.LONGEST) for each in stations]
        table["due"] = NEVER

    def __len__(self) -> int:
        """The visits held. Each run copies them, so a block should be no smaller."""
        return len(self._visits)

    def pooled(self) -> Ints:
        """The jobs that each population has left to draw on."""
        waiting = self._visits["population"][self._visits["state"] == layout.POOLED]
        return np.bincount(waiting, minlength=self._populations)

    def advance(self, jobs: Records, horizon: int) -> Trace:
        """Take in more jobs, run up to `horizon`, and return those that have finished.

        No job that is still to be given may begin before the horizon. The run stops early if a pool runs out.
        """
        visits = joined([self._visits, jobs])
        shifts = self._shifts(horizon)
        pending = self._pending(visits if self._populations else self._visits, shifts)  # New users are on their way.
        events = np.empty((layout.SOON + 2 * (len(visits) + len(shifts)) + len(pending), 2), np.int64)
        events[0], events[layout.SOON :][: len(pending)] = NEVER, pending
        loop = np.array([(self.now, 0, len(pending), 0)], layout.LOOP)
        queues, pools = self._queues(visits), self._pools(visits)
        run(loop, events, queues, visits, self._stations, self._speeds, shifts, pools, horizon)
        self.now = int(loop["now"][0]) if loop["out_of_jobs"][0] else max(self.now, horizon)
        self._visits = visits
        return self._finished()

    def drain(self) -> Iterator[Trace]:
        """Let no more jobs begin, and run until all have left."""
        self._visits["population"] = -1
        self._populations = 0
        if (pooled := self._visits["state"] == layout.POOLED).any():
            bounds = job_bounds(self._visits)
            self._visits = self._visits[np.repeat(~pooled[bounds[:-1]], np.diff(bounds))]
        stride = WEEK * NS if self._schedules else NEVER  # Shifts are laid out no further ahead than is needed.
        while len(self) and self.now < END_OF_TIME:
            yield self.advance(blank(0), min(self.now + stride, END_OF_TIME))
            yield self._turn_away_stranded()
            stride *= 2
        if len(self):
            raise InputError("The queues would take more than a century to clear. Lower the load or add servers.")

    def _finished(self) -> Trace:
        trace, self._visits = split_finished(self._visits, self._names, self._columns, ordered=self._ordered)
        self._ordered = len(self) <= self._most_held
        began = trace.began  # Users think for different times, so their jobs begin out of turn.
        return trace.take(np.argsort(began, kind="stable")) if (began[1:] < began[:-1]).any() else trace

    def _turn_away_stranded(self) -> Trace:
        """Where a dated schedule has closed for good, those who waited abandon, and later ones are rejected."""
        visits = self._visits
        for index, time in self._closing.items():
            if time is not None and time < self.now:
                stranded = (visits["station"] == index) & self._queued(visits)
                rows = np.flatnonzero(stranded & (visits["state"] == layout.WAITING))
                visits["outcome"][rows] = np.where(visits["arrival"][rows] < time, ABANDONED, REJECTED)
                visits["end"][rows] = np.maximum(visits["arrival"][rows], time)
                visits["state"][stranded] = layout.DONE
                self._stations["waiting"][index] = 0
        return self._finished()

    def _shifts(self, horizon: int) -> Ints:
        tables = [np.empty((0, 3), np.int64)]
        for index, schedule in self._schedules.items():
            times, servers = schedule(self.now, max(horizon, self.now + 1))
            tables.append(np.column_stack([times, np.full(len(times), index), servers.astype(np.int64)]))
        shifts = np.concatenate(tables)
        return shifts[np.argsort(shifts[:, 0], kind="stable")]

    def _is_shared(self, visits: Records) -> Bools:
        return np.asarray(self._stations["discipline"][visits["station"]] == layout.SHARED)

    def _queued(self, visits: Records) -> Bools:
        state = visits["state"]
        return np.asarray((state == layout.WAITING) | ((state == layout.WRAPPING_UP) & self._is_shared(visits)))

    def _pending(self, held: Records, shifts: Ints) -> Ints:
        """The events to come, sorted, which makes them a heap."""
        rows = np.flatnonzero(held["state"] >= layout.COMING)
        visits = held.take(rows)
        state, own_server = visits["state"], ~self._is_shared(visits)
        impatient = (state == layout.WAITING) & own_server & (visits["patience"] < layout.LONGEST)
        due, joins = self._stations["due"], visits["arrival"] + self._stations["pickup"][visits["station"]]
        kinds: list[tuple[Any, Any, Any]] = [
            (
                state == layout.COMING,
                joins,
                layout.ARRIVE + visits["order"].astype(np.int64) * layout.ROWS + rows,
            ),
            (impatient, joins + visits["patience"], layout.GIVE_UP + rows),
            (state == layout.SERVING, visits["end"], layout.FINISH + rows),
            ((state == layout.WRAPPING_UP) & own_server, visits["end"] + visits["wrap_up"], layout.FINISH + rows),
            (due < NEVER, due, layout.SHARE + np.arange(len(due))),
            (slice(1), shifts[:, 0], layout.SHIFT),
            (slice(1), np.array([NEVER]), 0),
        ]
        events = np.concatenate([np.column_stack(np.broadcast_arrays(*entry))[which] for which, *entry in kinds])
        return np.asarray(events[np.lexsort(events.T[::-1])])

    def _queues(self, visits: Records) -> Ints:
        """Give each station room for all its visits, and line up those that are there already."""
        stations = self._stations
        rows = np.flatnonzero(self._queued(self._visits))
        station, rank, ticket = (self._visits[name][rows] for name in ("station", "rank", "order"))
        rank[stations["discipline"][station] == layout.FCFS] = 0
        order = np.lexsort((ticket, rank, station))
        room = visits_per_station(visits, len(stations))
        stations["head"] = np.cumsum(room) - room
        stations["tickets"] = len(rows)
        visits["order"][rows[np.argsort(ticket)]] = np.arange(len(rows))  # Afresh, so that tickets stay small.
        stations["entries"] = np.bincount(station, minlength=len(stations))
        skipped = stations["head"] - (np.cumsum(stations["entries"]) - stations["entries"])
        queues = np.empty((len(visits), 2), np.int64)
        words = visits["order"][rows].astype(np.int64) * layout.ROWS + rows
        queues[np.arange(len(rows)) + skipped[station[order]]] = np.column_stack([rank, words])[order]
        return queues

    def _pools(self, visits: Records) -> Ints:
        if not self._populations:
            return np.empty(0, np.int64)
        rows = np.flatnonzero(visits["state"] == layout.POOLED)
        return rows[np.unique(visits["population"][rows], return_index=True)[1]]
