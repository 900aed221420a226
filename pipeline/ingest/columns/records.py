"""Typed rows become records: times completed from durations, outcomes decided, order checked and repaired."""

from collections.abc import Collection

import polars as pl

from ...core.units import NS
from ...visits.table import DEFAULT_STATION, OPTIONAL, REQUIRED, began
from ..ledger import ASIDE, DETAIL, LINE, Ledger
from ..spec import DURATIONS, STAMPS, InputSpec

_TICKS = (60 * NS, NS, NS // 10, NS // 100, NS // 1000)
_LEAST_TICK = NS // 1_000_000
_TICKS_REPAIRED = 2
_LEAST_DEFERRAL = 5 * NS  # Less could be the skew of two clocks.
UNSTARTED = "unstarted"  # Marks a record that has an end, and lacks the start that its file logs.

arrival, start, end, outcome = (pl.col(name) for name in (*STAMPS, "outcome"))


def finish(
    rows: pl.DataFrame,
    spec: InputSpec,
    place: str,
    ledger: Ledger,
    *,
    fallbacks: Collection[str] = (),
    requeues: bool = False,
) -> pl.DataFrame:
    """`rows` have LINE and columns named by role, in nanoseconds; any other column passes through."""
    logged = set(rows.columns)
    if fallbacks := [role for role in fallbacks if role in logged]:
        implied = _complete_times(rows.drop(fallbacks))
        rows = rows.with_columns(implied[role].fill_null(rows[role]) for role in fallbacks)
    rows = _complete_times(rows)
    ends_logged = bool(logged & {"end", "duration"} or ("service" in logged and logged & {"start", "wait"}))
    if "service" in logged and not ends_logged and "work" not in logged:
        rows = rows.with_columns(work="service")
    if "outcome" in logged:
        rows = _decide_outcomes(rows, starts_logged=bool(logged & {"start", "wait"}))
    rows = _sift(rows, ends_logged, place, ledger)
    rows = _repair_order(rows, spec, place, ledger, requeues)
    if "start" in logged and rows["start"].has_nulls() and not logged & {"event", "span"}:
        unserved = outcome.ne_missing("served") if "outcome" in logged else pl.lit(True)
        rows = rows.with_columns((start.is_null() & end.is_not_null() & unserved).alias(UNSTARTED))
    if "outcome" in logged:
        rows = rows.with_columns(outcome.cast(pl.String).cast(OPTIONAL["outcome"]))
    if spec.sampling is not None and spec.sampling < 1:
        given = pl.lit(1 / spec.sampling)
        rows = rows.with_columns(weight=pl.col("weight").fill_null(1) * given if "weight" in logged else given)
    return conform(rows.drop(LINE, *DURATIONS[:3], strict=False))


def conform(rows: pl.DataFrame) -> pl.DataFrame:
    """With the visit table's required columns first, and all of its columns in their types."""
    absent = {
        name: pl.lit(DEFAULT_STATION if name == "station" else None, kind)
        for name, kind in REQUIRED.items()
        if name not in rows.columns
    }
    rows = rows.with_columns(**absent) if absent else rows
    kinds = {name: kind for name, kind in (REQUIRED | OPTIONAL).items() if name in rows.columns}
    others = [rows[name] for name in rows.columns if name not in kinds]
    return pl.DataFrame([*(rows[name].cast(kind) for name, kind in kinds.items()), *others])


def _complete_times(rows: pl.DataFrame) -> pl.DataFrame:
    logged = set(rows.columns)
    if absent := [role for role in STAMPS if role not in logged]:
        rows = rows.with_columns(pl.lit(None, pl.Int64).alias(role) for role in absent)
    if not logged & set(DURATIONS[:3]):
        return rows
    wait, service, total = (pl.col(role) if role in logged else pl.lit(None, pl.Int64) for role in DURATIONS[:3])
    for _ in range(2):  # Each stamp is at most two durations away from a logged one.
        rows = rows.with_columns(
            arrival=pl.coalesce(arrival, start - wait, end - total),
            start=pl.coalesce(start, arrival + wait, end - service),
            end=pl.coalesce(end, start + service, arrival + total),
        )
    if logged >= {"start", "duration"} and not logged & {"arrival", "end", "wait", "service"}:
        rows = rows.with_columns(end=start + total)
    return rows


def _decide_outcomes(rows: pl.DataFrame, *, starts_logged: bool) -> pl.DataFrame:
    """Outcomes come before any check of order: a job that never ran often carries a false start."""
    never_ran = (start.is_null() | (end < start)) if starts_logged else pl.lit(False)
    if "server" in rows.columns:
        never_ran |= pl.col("server").is_null()
    kind = rows.schema["outcome"]
    cancelled = pl.when(never_ran).then(pl.lit("abandoned", kind)).otherwise(pl.lit("failed", kind))
    rows = rows.with_columns(outcome=pl.when(outcome == "cancelled").then(cancelled).otherwise(outcome))
    left = outcome.is_in(["abandoned", "rejected"])
    # A wait without a service gives the moment of leaving as a start.
    gone = pl.coalesce(end, start, pl.when(outcome == "rejected").then(arrival))
    return rows.with_columns(
        arrival=pl.when(left).then(pl.coalesce(arrival, start)).otherwise(arrival),
        start=pl.when(left).then(None).otherwise(start),
        end=pl.when(left).then(gone).otherwise(end),
    )


def _sift(rows: pl.DataFrame, ends_logged: bool, place: str, ledger: Ledger) -> pl.DataFrame:
    def lacks(name: str) -> bool:
        return name in rows.columns and rows[name].has_nulls()

    def because(test: pl.Expr, reason: str) -> pl.Expr:
        return pl.when(test).then(pl.lit(reason))

    reasons = []
    if "outcome" in rows.columns:
        reasons += [because(outcome == word, word) for word in ("skipped", "unfinished")]
    if ASIDE in rows.columns:
        reasons.append(pl.col(ASIDE))
    if lacks("arrival"):
        if "duration" in rows.columns and {"span", "event"}.isdisjoint(rows.columns):
            # Such as a server's other messages.
            reasons.append(because(began().is_null() & end.is_not_null(), "no_duration"))
        reasons.append(because(began().is_null(), "no_time"))
    if ends_logged and lacks("end"):
        done = pl.col("work").is_not_null() if "work" in rows.columns else pl.lit(False)
        if "span" in rows.columns:  # Zipkin's consumer span may be an instant.
            done |= pl.col("span_kind").eq_missing("consumer")
        reasons.append(because(end.is_null() & ~done, "unfinished"))
    if lacks("station"):
        reasons.append(because(pl.col("station").is_null(), "no_station"))
    if not ends_logged and lacks("work"):
        reasons.append(because(pl.col("work").is_null(), "unfinished"))
    for name, least in (
        dict.fromkeys(("work", "processors", "nodes", "gpus", "population"), 0) | {"weight": 1e-12}
    ).items():
        if name in rows.columns:
            reasons.append(because(pl.col(name) < least, "bad_number"))
    return ledger.sift(rows.with_columns(pl.coalesce(reasons).alias(ASIDE)), place) if reasons else rows


def _repair_order(rows: pl.DataFrame, spec: InputSpec, place: str, ledger: Ledger, requeues: bool) -> pl.DataFrame:
    arrivals, starts, ends = (rows[role] for role in STAMPS)
    if not ((starts < arrivals).any() or (ends < starts).any() or (ends < arrivals).any()):
        return rows
    # The tick is each row's own, so that the result does not depend on where batches are cut.
    ticks = (
        pl.when(pl.all_horizontal((pl.col(role) % tick).fill_null(0) == 0 for role in STAMPS)).then(
            pl.lit(tick, pl.Int64)
        )
        for tick in _TICKS
    )
    allowed = pl.coalesce(*ticks, _LEAST_TICK) * _TICKS_REPAIRED
    if spec.tolerance is not None:
        allowed = pl.lit(spec.tolerance * NS)
    early_start, early_end = arrival - start, pl.max_horizontal(arrival, start) - end
    shown = (
        pl.when(early_start > allowed)
        .then(pl.format("it starts {} s before it arrives", early_start / NS))
        .when(early_end > allowed)
        .then(pl.format("it ends {} s before it begins", early_end / NS))
    )
    rows = rows.with_columns(shown.alias(DETAIL))
    # When a CI run is tried again, the jobs that had passed are listed anew with their old start and end.
    copied = (start <= end) & (end < arrival) & ("outcome" in rows.columns)
    again = (early_start > _LEAST_DEFERRAL) & (arrival <= end) & requeues
    known = pl.when(copied).then(pl.lit("carried_over")).when(again).then(pl.lit("queued_again"))
    reason = known.otherwise(pl.lit("out_of_order"))
    rows = rows.with_columns(pl.when(pl.col(DETAIL).is_not_null()).then(reason).alias(ASIDE))
    rows = ledger.sift(rows, place)
    moved = (early_start > 0).fill_null(False)
    ledger.repair("start_before_arrival", rows.select(moved.sum()).item())
    ledger.repair("end_before_start", rows.select(((early_end > 0) & ~moved).sum()).item())
    return rows.with_columns(
        start=pl.when(moved).then(arrival).otherwise(start),
        end=pl.when(early_end > 0).then(pl.max_horizontal(arrival, start)).otherwise(end),
    )
