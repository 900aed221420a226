"""From the event records of whole jobs to visits."""

import numpy as np
import polars as pl

from ...core.arrays import Bools, Ints
from ...core.compiled import compiled
from ...core.units import NS
from ...results import notices
from ...visits.table import OPTIONAL, REQUIRED, began
from ..columns.events import NO_STATION, ROWS
from ..columns.records import finish
from ..ledger import LINE, Ledger
from ..spec import InputSpec

# As in EVENTS. The endings that follow these are those of a wait.
_QUEUED, _ASSIGNED, _STARTED, _SUSPENDED, _RESUMED, _FINISHED, _FAILED, _CANCELLED = range(8)
_NONE = -1
_SEARCHED = 200  # Of a job's open visits to one station, so that no log takes quadratic time.
_KEY = ("job", "place", "instance")
_CARRIED = ("station", "class", "priority", "weight", "processors", "nodes", "gpus", "population")
_event, _step = pl.col("event"), pl.col("step")


def to_visits(records: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """With the column ROWS. Events that make no whole visit are set aside."""
    absent = {"instance": pl.String, "server": pl.Categorical, "tolerance": pl.Float64}
    events = records.with_columns(
        *(pl.lit(None, kind).alias(name) for name, kind in absent.items() if name not in records.columns),
        step=_event.to_physical().cast(pl.Int64),
    )
    events = _in_order(_with_places(events), ledger)
    visit, paused, doubtful = _pair(*(events[name].to_numpy() for name in ("group", "step", "arrival")))

    def time_of(test: pl.Expr) -> pl.Expr:
        return pl.when(test).then("arrival")

    started_before = (_step == _STARTED).cum_sum().over("visit") > 0
    table = (
        events.with_columns(visit=visit, paused=paused, doubtful=doubtful)
        .with_columns(
            arrival=time_of((_step == _QUEUED) | ((_step == _ASSIGNED) & ~started_before)),
            start=time_of(_step == _STARTED),
            end=time_of(_step >= _FINISHED),
            server=pl.when(_step > _QUEUED).then("server"),
        )
        .group_by("visit", maintain_order=True)
        .agg(
            pl.col("job").first(),
            pl.col("arrival", "start", "end").min(),
            *(pl.col(name).first(ignore_nulls=True) for name in _CARRIED if name in events.columns),
            pl.col("server").last(ignore_nulls=True),
            pl.col("paused", "doubtful").sum(),
            _event.last().cast(pl.String),
            pl.len().alias(ROWS),
        )
    )
    if guesses := table["doubtful"].sum():
        ledger.note(notices.PAIRING_ASSUMED(guesses=guesses, visits=table.height))
    return _checked(_whole(table, ledger), events["tolerance"].max(), ledger)  # type: ignore[arg-type]


def _with_places(events: pl.DataFrame) -> pl.DataFrame:
    """Some logs name the queue only as the job joins it. Such a job's events are paired across its stations."""
    unnamed = pl.col("station") == NO_STATION
    place = pl.col("station").to_physical()
    if not (events["station"] == NO_STATION).any():
        return events.with_columns(place=place)
    return events.with_columns(
        place=pl.when(~unnamed.any().over("job")).then(place), station=pl.when(~unnamed).then("station")
    )


def _in_order(events: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """Numbered by `group`, the events that could belong together, and without repeats."""
    counts = {"queued": _step == _QUEUED, "started": _step == _STARTED, "ended": _step >= _FINISHED}
    if 0 < events["instance"].null_count() < events.height:  # It may be known only from the start on.
        begun = pl.when(_step <= _STARTED).then("instance")
        nearest = pl.when(_step < _STARTED).then(begun.backward_fill()).otherwise(begun.forward_fill())
        events = events.sort("arrival", "step").with_columns(pl.coalesce("instance", nearest.over("job", "place")))
    events = events.sort(*_KEY, "arrival", "step", maintain_order=True)
    events = events.with_columns(group=pl.struct(_KEY).rle_id().cast(pl.Int64))
    queued, started, ended = (test.sum().over("group") for test in counts.values())
    # Two visits may begin at one instant. Equal events are repeats only if the steps then fail to add up.
    adds_up = ((queued == 0) | (queued == ended)) & ((started == 0) | (started == ended))
    kept = events.filter(adds_up | pl.struct("group", "arrival", "step", "station", "server").is_first_distinct())
    ledger.put_aside("duplicate", events.height - kept.height)
    # Where there is one visit only, its events belong together even if their hosts' clocks disagree.
    single = (pl.max_horizontal(queued, started, ended) <= 1) & ~_step.is_in([_SUSPENDED, _RESUMED]).any().over("group")
    # Work that is given to someone else after it has started did not arrive then.
    handed_on = (_step == _ASSIGNED) & (
        pl.col("arrival") > pl.when(_step == _STARTED).then("arrival").min().over("group")
    )
    place = pl.when(handed_on).then(_SUSPENDED).otherwise(_step)
    return kept.sort("group", pl.when(single).then(place).otherwise(0), maintain_order=True)


def _whole(table: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    arrival, start, end = pl.col("arrival"), pl.col("start"), pl.col("end")
    table = table.with_columns(arrival=pl.coalesce(arrival, pl.when(_event == "rejected").then(end)))
    reason = (
        pl.when(_event == "skipped")
        .then(pl.lit("skipped"))
        .when(began().is_null())
        .then(pl.lit("unpaired"))
        .when(end.is_null())
        .then(pl.lit("unfinished"))
        .when(pl.col("station").is_null())
        .then(pl.lit("no_station"))
    )
    table = table.with_columns(reason=reason)
    lost = table.drop_nulls("reason").group_by("reason", maintain_order=True).agg(pl.col(ROWS).sum(), pl.first("job"))
    for why, count, job in lost.iter_rows():
        ledger.put_aside(why, count, f"job {job!r:.60}" + (", an end with no start" if why == "unpaired" else ""))
    left = pl.when(start.is_not_null()).then(pl.lit("failed")).otherwise(_event.replace("cancelled", "abandoned"))
    return table.filter(pl.col("reason").is_null()).with_columns(
        outcome=pl.when(_event == "finished").then(pl.lit("served")).otherwise(left),
        work=pl.when(pl.col("paused") > 0).then(end - start - pl.col("paused")),
    )


def _checked(table: pl.DataFrame, tolerance: float | None, ledger: Ledger) -> pl.DataFrame:
    """With times a tick out of order repaired, as in any other log."""
    kept = [name for name in (*REQUIRED, *OPTIONAL) if name in table.columns and name != "outcome"]
    unused = [name for name in ("work", "server") if not table[name].count()]
    rows = table.select(*kept, ROWS, pl.col("job").alias(LINE), ending="outcome").drop(unused)
    own = Ledger()
    rows = finish(rows, InputSpec(tolerance=None if tolerance is None else tolerance / NS), "job", own)
    # That counted visits, and the account is of rows.
    own.set_aside = {}
    ledger.merge(own)
    lost = int(table[ROWS].sum()) - int(rows[ROWS].sum())
    ledger.put_aside("out_of_order", lost, *own.examples.get("out_of_order", ()))
    return rows.with_columns(outcome=pl.col("ending").cast(OPTIONAL["outcome"])).drop("ending")


@compiled
def _pair(group: Ints, step: Ints, time: Ints) -> tuple[Ints, Ints, Bools]:
    """Each event's visit, named by its first event; the pause that the event ends; and whether it had a choice.

    An event joins the oldest open visit that it can follow. Where more visits start than end, an end joins the
    newest: the older has lost its end.
    """
    count = len(group)
    visit, paused, doubtful = np.arange(count), np.zeros(count, np.int64), np.zeros(count, np.bool_)
    # By visit: its latest event, and the next in the list of open visits.
    latest, after = np.arange(count), np.full(count, _NONE)
    first = 0
    while first < count:
        stop, queued, started, ended = first, 0, 0, 0
        while stop < count and group[stop] == group[first]:
            queued += step[stop] == _QUEUED
            started += step[stop] == _STARTED
            ended += step[stop] >= _FINISHED
            stop += 1
        spare = queued - max(started, ended)  # As when a log says both "created" and "queued".
        lost = started - ended
        head = tail = _NONE
        for row in range(first, stop):
            now = step[row]
            best, before_best, merit, rivals = _NONE, _NONE, 0, 0
            candidate, before, searched = head, _NONE, 0
            while candidate != _NONE and searched < _SEARCHED and (now != _QUEUED or spare > 0):
                last = latest[candidate]
                fit = _fit(step[last], now)
                if fit:
                    rivals = rivals + 1 if fit == merit else 0 if fit > merit else rivals
                    if fit > merit or (fit == merit and lost > 0 and step[last] >= _STARTED):
                        best, before_best, merit = candidate, before, fit
                before, candidate, searched = candidate, after[candidate], searched + 1
            if best == _NONE:
                if now <= _STARTED:
                    if tail == _NONE:
                        head = row
                    else:
                        after[tail] = row
                    tail = row
                continue
            visit[row], doubtful[row] = best, rivals > 0 and now >= _FINISHED
            spare -= now == _QUEUED
            if step[latest[best]] == _SUSPENDED:
                paused[row] = time[row] - time[latest[best]]
            if now != _ASSIGNED or step[latest[best]] < _STARTED:
                latest[best] = row
            if now >= _FINISHED:
                if before_best == _NONE:
                    head = after[best]
                else:
                    after[before_best] = after[best]
                tail = before_best if tail == best else tail
        first = stop
    return visit, paused, doubtful


@compiled
def _fit(before: int, now: int) -> int:
    """How well one step follows another: 0 not at all, 1 if nothing else does, and better above."""
    waiting = before < _STARTED
    if now == _QUEUED:
        return 1 if waiting else 0
    if now == _ASSIGNED:  # Work may be given to someone else at any time.
        return 3 if before == _QUEUED else 2 if waiting else 1
    if now == _STARTED:
        return 2 if waiting else 1 if before == _SUSPENDED else 0
    if now == _SUSPENDED:
        return 0 if waiting or before == _SUSPENDED else 1
    if now == _RESUMED:
        return 1 if before == _SUSPENDED else 0
    if now <= _CANCELLED:
        return 1 if waiting else 2
    return 2 if waiting else 1
