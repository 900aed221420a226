"""The part of a log that shows the system as it is today: its last regime, less any outage."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..core import timetable
from ..core.units import NS
from ..core.wording import all_called, duration, listed, moment
from ..estimators.measurements import Measurements
from ..estimators.preparation.selection import Selection
from ..results.discovery import Discovery
from .accounts import can_score, queue_of, queues_of
from .detectors import outages, regimes, shared_pool
from .waits.candidate import Doubt, Keys

_MATTERS = 0.1  # Only stations with this share of all the time spent can split a log.
_OVERRULED_BY = "discovery = false, in the config"


@dataclass(frozen=True)
class Periods:
    since: int | None = None
    left_out: tuple[tuple[int, int], ...] = ()
    resized: dict[int, regimes.Step] = field(default_factory=dict)  # By station.
    told: tuple[Discovery, ...] = ()
    doubts: tuple[tuple[tuple[int, ...], Doubt], ...] = ()  # With their stations.

    def within(self, selection: Selection) -> Selection:
        left_out = (f"{_written(start)}..{_written(end + 1000)}" for start, end in self.left_out)
        since = _written(self.since) if self.since else selection.since
        return selection.model_copy(update={"since": since, "exclude": (*selection.exclude, *left_out)})

    def unheeded(self, log: Measurements, idle: list[str]) -> "Periods":
        """The whole log, where some stations have no visit in these periods, and what they do cannot be told."""
        when = f"at {moment(self.since / NS, log.zone)}" if self.since else "in an outage"
        reason = f"The system changed {when}, yet the whole log is modelled, as {listed(idle)} has no visit otherwise."
        remedy = " Give --since." if self.since else ""
        return Periods(doubts=((tuple(range(len(log.timings))), Doubt("low", reason + remedy)),))

    def schedule(self, station: int, log: Measurements) -> Keys:
        """The servers of a station that was resized, over the whole log."""
        if not (step := self.resized.get(station)) or not step.servers:
            return {}
        times = (timetable.local(time, log.zone).isoformat() for time in (log.intervals.start, step.time))
        table = dict(zip(times, map(float, step.servers), strict=True))
        return {"schedule": table, "servers": step.servers[1], "servers_basis": "inferred"}


def _written(time: int) -> str:
    return timetable.local(time, "UTC").isoformat()


def periods_of(log: Measurements) -> Periods:
    queues, unstarted = queues_of(log), []
    single = {each.stations[0]: each for each in queues if len(each.stations) == 1}
    pooled = [queue_of(log, codes) for codes, _ in shared_pool.groups_of(single)] if len(single) > 1 else []
    queues = pooled + [each for each in queues if not any(each.stations[0] in pool.stations for pool in pooled)]
    for code, timing in enumerate(log.timings):
        if (
            timing.source in ("fitted", "fcfs", "shared")
            and not log.traits
            and len(whole := queue_of(log, (code,))) > 1
        ):
            whole = whole.take(np.argsort(whole.arrival, kind="stable"))
            unstarted.append(replace(whole, start=whole.arrival))  # A stall shows in their responses alone.
    queues += unstarted
    spent = [float((each.wait + each.service).sum()) for each in queues]
    queues = [each for each, time in zip(queues, spent, strict=True) if time >= _MATTERS * sum(spent)]

    told, left_out, steps, doubts = [], [], [], []
    for queue in queues:
        for outage in outages.find(queue):
            left_out.append((outage.start, outage.cleared))
            finding = (
                f"{all_called(queue.names, opening=True)} finished nothing for "
                f"{duration((outage.end - outage.start) / NS)} from "
                f"{moment(outage.start / NS, log.zone)}, while {outage.held:,} jobs piled up. That outage and its "
                "backlog are in the measured figures, but left out of the predictions."
            )
            told.append(
                Discovery(kind="outage", stations=tuple(queue.names), finding=finding, overruled_by=_OVERRULED_BY)
            )
            queue = queue.take((queue.end <= outage.start) | (queue.arrival >= outage.cleared))
        if not can_score(log, queue.stations[0]):
            continue
        if step := regimes.last_step(queue):
            steps.append((step, queue))
        elif shift := regimes.recent_shift(queue):
            doubts.append((queue.stations, Doubt("low", f"{shift}, and are too few to predict from alone.")))
    if not steps:
        return Periods(None, tuple(left_out), {}, tuple(told), tuple(doubts))
    last, queue = max(steps, key=lambda each: each[0].time)
    finding = (
        f"{all_called(queue.names, opening=True)} changed at {moment(last.time / NS, log.zone)}: since then "
        f"{last.what}. Predictions start from the jobs since then; the measured figures cover the whole log."
    )
    names, at = tuple(queue.names), last.time / NS
    told.append(Discovery(kind="regime", stations=names, finding=finding, overruled_by=_OVERRULED_BY, at=at))
    resized = {code: step for step, each in steps for code in each.stations if step.servers}
    return Periods(last.time, tuple(left_out), resized, tuple(told), tuple(doubts))
