"""Event records: a row for each thing that happens to a visit. `event_pairs` joins them into visits.

An event record has its time in `arrival` and its meaning in `event`, and may have `instance`, which tells apart
a job's visits to one station.
"""

import polars as pl

from ...core.errors import InputError
from ...core.units import NS
from ...results import notices
from ..io.source import Source
from ..ledger import ASIDE, DETAIL, Ledger
from ..spec import DURATIONS, EVENTS, STAMPS, Column, InputSpec
from . import names, stamps

EVENT = pl.Enum(EVENTS)
ROWS = "rows"  # On a visit paired from events: how many of the log's rows it is made of.
NO_STATION = ""  # On an event that names none: another event of its visit may.

# With the transitions of XES's standard lifecycle (IEEE 1849).
_WORDS = {
    word: event
    for event, words in {
        "queued": "queued queue enqueued enqueue arrived arrive arrival submitted submit created received sent "
        "pending waiting schedule scheduled",
        "assigned": "assigned assign reassigned reassign",
        "started": "started start begin began begun running inprogress processing active dequeued dequeue "
        "answered connect servicestart startservice",
        "suspended": "suspended suspend paused pause",
        "resumed": "resumed resume",
        "finished": "finished finish completed complete completion ended end done succeeded success departed "
        "depart departure served serviceend endservice",
        "failed": "failed fail failure error errored timeout timedout",
        "abandoned": "abandoned abandon withdrawn withdraw reneged expired",
        "rejected": "rejected reject refused",
        "cancelled": "cancelled canceled cancel aborted abort revoked killed ateabort piabort",
        "skipped": "skipped skip autoskip manualskip",
        "ignored": "ignored",
    }.items()
    for word in words.split()
}
_PLAIN_NAMES = "event eventtype eventname lifecycletransition lifecycle transition"
_VAGUE_NAMES = "state status action type phase"
_USUAL = {
    "instance": "instance conceptinstance activityinstance activityinstanceid",
    "station": "station stationname queue queuename activity conceptname",
    "server": "server orgresource",
}
_TIMES = "time timestamp timetimestamp eventtime eventtimestamp ts datetime occurredat at"
_STEPS = {"queued", "started", "finished"}
_SAMPLE = 100_000
_WORDS_TRIED = 200


def rows_in(records: pl.DataFrame) -> int:
    """A visit paired from events stands for several of the log's rows."""
    return int(records[ROWS].sum()) if ROWS in records.columns else records.height


def meaning(word: str) -> str | None:
    """Also of a word behind a prefix, as in "job.started" and "task-received"."""
    plain = names.plain(word)
    bare = next((plain.removeprefix(p) for p in ("job", "task", "request", "call") if plain.startswith(p)), plain)
    return _WORDS.get(plain) or _WORDS.get(bare)


def preset(source: Source, rows: pl.DataFrame) -> dict[str, Column] | None:
    """The mapping of an event table; None for any other table."""
    given = names.located(source.spec.columns, rows.columns)
    found = {} if "event" in given else _event_column(rows, given)
    if (found | given).get("event", Column()).unused:
        return None
    found |= names.pick(_USUAL, rows.columns, given | found)
    guessed = names.guess(rows, given | found, "")[0]
    timed = [role for role in STAMPS if role in guessed | given]
    job = (guessed | given).get("job", Column())
    if "event" not in given and (len(timed) > 1 or not job.name or not _tells_steps(rows, job, found["event"])):
        return None
    found |= {role: column for role, column in guessed.items() if role not in (*STAMPS, *DURATIONS)}
    times = [given.get("time"), given.get("arrival"), names.pick({"time": _TIMES}, rows.columns, {}).get("time")]
    times += [guessed.get(role) for role in STAMPS]
    times += [Column(name=(name,)) for name in rows.columns if stamps.looks_like_stamps(rows[name].head(1000))]
    time = next(filter(None, times), None)
    if time is None or not job.name:
        role, what = ("time", "event's time") if job.name else ("job", "id that joins a job's events")
        raise InputError(
            f"{source.name} is a table of events, but no column is known to hold the {what}. "
            f"Name it with --column {role}=NAME."
        )
    return found | {"arrival": time}


def _event_column(rows: pl.DataFrame, given: dict[str, Column]) -> dict[str, Column]:
    for usual in f"{_PLAIN_NAMES} {_VAGUE_NAMES}".split():
        if found := names.pick({"event": usual}, rows.columns, given):
            words = rows[found["event"].name[0]].head(_SAMPLE).cast(pl.String).drop_nulls().unique(maintain_order=True)
            if len(_STEPS & set(map(meaning, words.head(_WORDS_TRIED)))) > 1:
                return found
    return {}


def _tells_steps(rows: pl.DataFrame, job: Column, event: Column) -> bool:
    """A list of jobs has a status too, but one row for each job."""
    if names.plain(event.name[0]) in _PLAIN_NAMES.split():
        return True
    sample = rows.head(_SAMPLE).select(job=job.name[0], event=event.name[0]).drop_nulls()
    return sample.n_unique() > 1.2 * sample["job"].n_unique()


def prepare(rows: pl.DataFrame, spec: InputSpec, place: str, ledger: Ledger) -> pl.DataFrame:
    """Rows under the roles' names, made ready for `records.finish`."""
    meanings = {word: meaning(word) for word in rows["event"].drop_nulls().unique().sort()}
    if unknown := [word for word, event in meanings.items() if event is None]:
        listed = ", ".join(f'"{word:.30}"' for word in unknown[:5])
        file, excerpt = place.rpartition(", ")[0], f"Unknown events: {listed}"
        ledger.note(notices.EVENT_UNKNOWN(file=file, events=", ".join(EVENTS), excerpt=excerpt))
    known = {word: event for word, event in meanings.items() if event}
    event = pl.col("event").replace_strict(known, default=None, return_dtype=pl.String)
    if "outcome" in rows.columns:  # On other rows than the last, it is only the state so far.
        outcome = pl.col("outcome").cast(pl.String)
        event = pl.when((event == "finished") & outcome.is_in(EVENTS)).then(outcome).otherwise(event)
    reasons = [
        pl.when(event.is_null()).then(pl.lit("unknown_event")),
        pl.when(event == "ignored").then(pl.lit("filtered")),
        pl.when(pl.col("job").is_null()).then(pl.lit("no_id")),
    ]
    tidy = {"event": event.cast(EVENT), ASIDE: pl.coalesce(*{ASIDE} & set(rows.columns), *reasons)}
    tidy[DETAIL] = pl.coalesce(*{DETAIL} & set(rows.columns), "event")
    if "station" in rows.columns:
        tidy["station"] = pl.col("station").cast(pl.String).fill_null(NO_STATION)
    if spec.tolerance is not None:  # The order of a visit's times can be checked only once they are joined.
        tidy["tolerance"] = pl.lit(spec.tolerance * NS, pl.Float64)
    return rows.with_columns(**tidy).drop("outcome", "start", "end", *DURATIONS, strict=False)
