"""The resumable engine: jobs go in block by block, and come out as they finish.

Between runs only the rows change, as finished jobs leave. Events and lines are carried over as they stand, so no
result depends on where a run stopped.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...core.arrays import Ints
from ...core.errors import InputError
from ...core.units import NS, WEEK
from ...model.network import Model
from ...visits.trace import ABANDONED, NEVER, REJECTED, Names, Trace, in_order_of_arrival
from ..clock import closing_time, stepping
from . import agenda, layout, scheduler
from .deadlock import DeadlockError, deadlocked
from .events import run
from .layout import NOBODY, Records, State
from .lines import relink
from .records import blank, copied, joined, split_finished
from .tables import tables_of

END_OF_TIME = NEVER - 2 * layout.LONGEST  # The year 2189.


def block_size(names: Names) -> int:
    """The visits to run at once: few enough to stay in cache, and enough to be worth measuring cell by cell."""
    return int(np.clip(2000 * len(names.stations) * len(names.classes), 1 << 17, 1 << 20))


class Engine:
    """The model's stations, empty at `start`. It takes steps of one `kind`, which for a plain model may be plain.

    The traces that come out carry the optional `columns`. They are consecutive, unless more than `most_held` visits
    are behind a job that has not finished.
    """

    def __init__(
        self, model: Model, names: Names, kind: np.dtype[np.void], *,
        start: int, key: int, columns: Sequence[str], most_held: float,
    ) -> None:  # fmt: skip
        self._tables = tables = tables_of(model, names, key, plain=kind == layout.PLAIN_STEP)
        shown = {"batch": "processors", "scheduler": "processors", "autoscale": "paid"}
        own = [name for key, name in shown.items() if any(getattr(each, key) for each in model.stations.values())]
        self._columns = list(dict.fromkeys([*columns, *own, *(["server"] if tables.server_names else [])]))
        self._names = replace(names, servers=tables.server_names)
        self._most_held, self._ordered, self._has_calls = most_held, True, model.has_calls
        self._forks, self._populations = model.forks, len(model.populations)
        self.no_jobs = blank(0, kind)
        self._steps, self._pending = self.no_jobs, np.empty((0, 2), np.int64)
        self._loops = np.zeros(1, layout.LOOP)
        self.now = start  # Every event before this has happened.
        self._most_servers = tables.pools["servers"].copy()
        if tables.structures:
            self._most_servers[tables.pools["autoscaler"] != NOBODY] = tables.structures.autoscalers["most"]
        pools = zip(tables.stations["pool"].tolist(), (model.stations[name] for name in names.stations), strict=True)
        schedules = {pool: station.schedule for pool, station in pools if station.schedule}
        self._schedules = {pool: stepping(table, model.timezone) for pool, table in schedules.items()}
        self._closing = {pool: closing_time(table, model.timezone) for pool, table in schedules.items()}

    def __len__(self) -> int:
        """The steps held. Each run copies them, so a block should be no smaller."""
        return len(self._steps)

    def pooled(self) -> Ints:
        """The jobs that each population has left to draw on."""
        waiting = self._steps["population"][self._steps["state"] == layout.POOLED]
        return np.bincount(waiting, minlength=self._populations)

    def skip(self, visits: Ints) -> None:
        """Set the dispatchers as if each station had had so many visits already."""
        pools = self._tables.pools
        np.add.at(pools["turn"], self._tables.stations["pool"], visits)
        pools["turn"][pools["replicas"] == 1] = 0

    def state(self) -> list[Records]:
        """All that decides how it goes on. Two engines of one model that agree in this give the same jobs from now on.

        Tickets count from the latest. They and the ranks settle the order of each line, so its links are left out.
        """
        steps, lines, tables = self._steps.copy(), self._tables.lines.copy(), self._tables
        has_ticket = np.isin(steps["state"], (layout.WAITING, layout.SERVING, layout.HOLDING, layout.WRAPPING_UP))
        steps["order"][has_ticket] -= self._loops["tickets"].astype(np.int32)
        steps["order"][steps["state"] == layout.DONE] = 0
        steps["left"] = steps["right"] = lines["head"] = lines["tail"] = 0
        events = self._pending[np.lexsort(self._pending.T)]
        structures = map(np.asarray, tables.structures or ())
        return [np.array([self.now, self._ordered]), steps, events, tables.pools, lines, *structures]

    def advance(self, jobs: Records, horizon: int) -> Trace:
        """Take in more jobs, run up to `horizon`, and return those that have finished.

        No job that is still to be given may begin before the horizon. The run stops early if a population runs out.
        It works on the records that were given, unless they are read-only.
        """
        tables, loop = self._tables, self._loops[0]
        steps = joined([self._steps, jobs])
        steps = self._steps = steps if steps.flags.writeable else copied(steps)
        next_jobs, shifts = self._next_jobs(), self._shifts(horizon)
        loop["now"], loop["out_of_jobs"] = self.now, False
        if structures := tables.structures:
            ledger = scheduler.laid_out(steps, tables.stations, tables.pools, tables.lines, int(loop["tickets"]))
            structures = structures._replace(ledger=ledger)
        room, done = 4 * (len(steps) + layout.SOON), False
        while not done:
            later = np.flatnonzero(shifts[:, 0] >= loop["now"])[:1]
            first_shift = np.column_stack([shifts[later, 0], layout.SHIFT + later])
            events = agenda.laid_out(loop, np.concatenate([self._pending, first_shift]), room)
            state = State(self._loops, events, steps, tables.stations, tables.pools, tables.lines, shifts, next_jobs)
            done = run(state, structures, horizon)
            self._pending = agenda.pending_in(loop, events)
        self.now = int(loop["now"]) if loop["out_of_jobs"] else max(self.now, horizon)
        finished = self._finished()
        if self._has_calls:
            self._check_for_deadlock()
        return finished

    def drain(self) -> Iterator[Trace]:
        """Let no more jobs begin, and run until all have left."""
        self._steps["population"] = NOBODY
        self._steps["state"][self._steps["state"] == layout.POOLED] = layout.BLOCKED
        self._populations = 0
        stride = WEEK * NS if self._schedules else NEVER  # Shifts are laid out no further ahead than is needed.
        while len(self) and self.now < END_OF_TIME:
            yield self.advance(self.no_jobs, min(self.now + stride, END_OF_TIME))
            yield self._turn_away_stranded()
            stride *= 2
        if len(self):
            raise InputError("The queues would take more than a century to clear. Lower the load or add servers.")

    def _finished(self) -> Trace:
        before = self._steps
        trace, kept = split_finished(before, self._names, self._columns, ordered=self._ordered)
        new_rows = np.full(len(before), NOBODY, np.int32)
        new_rows[kept] = np.arange(len(kept))
        self._steps, self._pending = before.take(kept), agenda.renumbered(self._pending, kept)
        relink(self._tables.lines, before, self._steps, new_rows)
        self._ordered = len(self) <= self._most_held
        if self._forks:
            trace = in_order_of_arrival(trace)
        began = trace.began  # Users think for different times, so their jobs begin out of turn, as retries do.
        return trace.take(np.argsort(began, kind="stable")) if (began[1:] < began[:-1]).any() else trace

    def _check_for_deadlock(self) -> None:
        steps, tables = self._steps, self._tables
        if not (steps["state"] == layout.HOLDING).any():
            return
        assert tables.structures
        able: list[Ints | None] = [None] * len(tables.lines)
        for pool in tables.pools[tables.pools["groups"] > 0]:
            for line in range(pool["line"], pool["line"] + pool["lines"]):
                groups = np.flatnonzero(tables.structures.able[tables.lines[line]["able"] :][: pool["groups"]])
                able[line] = np.flatnonzero(np.isin(tables.structures.servers["group"], pool["group"] + groups))
        if len(rows := deadlocked(steps, tables.stations, self._most_servers, able)):
            stations = [self._names.stations[code] for code in np.unique(steps["station"][rows]).tolist()]
            raise DeadlockError(stations)

    def _turn_away_stranded(self) -> Trace:
        """Where a dated schedule has closed for good, those who waited abandon, and later ones are rejected."""
        steps, tables = self._steps, self._tables
        for index, time in self._closing.items():
            if time is None or time >= self.now:
                continue
            here, state = tables.stations["pool"][steps["station"]] == index, steps["state"]
            shared = bool(tables.pools["shared"][index])
            rows = np.flatnonzero(here & (state == (layout.SERVING if shared else layout.WAITING)))
            if self._has_calls and len(rows) and (state == layout.HOLDING).any():
                name = self._names.stations[steps["station"][rows[0]]]
                raise InputError(
                    f'The schedule of "{name}" ends with no servers, so its callers hold theirs for ever. '
                    "End it on 1 or more, or give the station a patience."
                )
            steps["outcome"][rows] = np.where(steps["arrival"][rows] < time, ABANDONED, REJECTED)
            steps["end"][rows] = np.maximum(steps["arrival"][rows], time)
            state[rows] = layout.DONE
            state[here & (state == layout.WRAPPING_UP) & shared] = layout.DONE
        return self._finished()

    def _shifts(self, horizon: int) -> Ints:
        tables = [np.empty((0, 3), np.int64)]
        for index, schedule in self._schedules.items():
            times, servers = schedule(self.now, max(horizon, self.now + 1))
            times = np.maximum(times, self.now)
            tables.append(np.column_stack([times, np.full(len(times), index), servers.astype(np.int64)]))
        shifts = np.concatenate(tables)
        return shifts[np.argsort(shifts[:, 0], kind="stable")]

    def _next_jobs(self) -> Ints:
        """Each population's first pooled job."""
        if not self._populations:
            return np.empty(0, np.int64)
        rows = np.flatnonzero(self._steps["state"] == layout.POOLED)
        if self._populations == 1:
            return rows[:1]
        return rows[np.unique(self._steps["population"][rows], return_index=True)[1]]
