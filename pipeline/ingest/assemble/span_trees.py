"""From the span records of whole traces to visits: one for each entry into a service."""

import numpy as np
import polars as pl

from ...core.arrays import Bools, Ints
from ...results import notices
from ..columns.spans import POLL
from ..ledger import Ledger
from ..spec import STAMPS
from .clocks import Calls, inherited

NONE = -1  # In place of a row's number.
_OPTIONAL = {"peer": pl.String(), "link": pl.String(), "server": pl.Categorical(), "weight": pl.Float64()}
_KIND = pl.col("span_kind")


def to_visits(records: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """A span that folds into another's visit is a row used."""
    absent = {name: pl.lit(None, kind) for name, kind in _OPTIONAL.items() if name not in records.columns}
    # In an order that does not depend on the files'.
    spans = records.with_columns(_KIND.fill_null("internal"), **absent)
    spans = spans.sort("job", "arrival", "span", "span_kind", "end", "station")
    ids_repeat = spans.select(pl.struct("job", "span").hash().n_unique()).item() < spans.height
    spans = _distinct(spans, ledger) if ids_repeat else spans
    spans = _without_polls(spans, ledger).with_columns(pl.col("end").fill_null(pl.col("arrival")))
    if (spans["parent"] == "0").any():  # It marks a root, unless the trace numbers its spans from 0.
        named = (pl.col("parent") != "0") | (pl.col("span") == "0").any().over("job")
        spans = spans.with_columns(pl.when(named).then("parent"))
    parent, sender = _relatives(spans, ids_repeat)
    orphan = spans["parent"].is_not_null().to_numpy() & (parent == NONE)
    # Zipkin marks a server span as shared whenever the request brought an id, so a root may name itself.
    orphan &= ~spans["parent"].eq_missing(spans["span"]).to_numpy()
    entry, detached = _entries(spans, parent, sender)
    called = _unanswered_calls(spans, parent, entry)
    entry |= called
    owner = _top(np.where(entry, NONE, parent))  # The span whose visit each span belongs to.
    caller = np.where(parent == NONE, NONE, owner[parent])
    queued = spans["start"].is_not_null().to_numpy()  # How a saved visit table marks a message.
    waited_for = entry & ~detached & (parent != NONE) & ~(queued & ~queued[parent])
    _note_skew(spans, parent, entry, waited_for, ledger)
    spans, calls = _on_one_clock(spans, parent, entry, waited_for)
    arrival, start, end = _times(spans, np.where(sender != NONE, sender, np.where(detached, parent, NONE)), owner)
    timed = calls.visit[calls.timed]
    generated = _generators(spans, parent, entry, called, timed, ledger)
    started = np.flatnonzero(generated | np.isin(np.arange(spans.height), timed))
    start = start.scatter(started, arrival[started])
    arrival[calls.visit] -= calls.waits()
    arrival = _after_callers(arrival, caller, waited_for)
    start, end = start.clip(pl.Series(arrival)), np.maximum(end, arrival)
    waited_for &= 2 * (end - end[caller]) <= end - arrival  # Most of a call lies within the visit that waits for it.

    spans = spans.with_columns(
        station=pl.when(pl.Series(called)).then(pl.col("peer").cast(pl.Categorical)).otherwise("station"),
        server=pl.when(pl.Series(~called)).then("server"),
        arrival=arrival,
        start=start,
        end=end,
        detached=(parent != NONE) & ~waited_for,
        visit_id=_visit_ids(spans, entry) if ids_repeat else "span",
        weight=_trace_weights(spans) if spans["weight"].count() else "weight",
        operation=_endpoints(spans, caller[timed], timed, generated),
    )
    spans = spans.with_columns(
        parent=_at(spans["visit_id"], caller), **{"class": pl.col("operation").cast(pl.Categorical)}
    )
    # Where most visits show their wait, the others are taken to have had none.
    usually = pl.col("start").is_not_null().mean().over("station") >= 0.5
    visits = spans.filter(pl.Series(entry)).with_columns(pl.col("start").fill_null(pl.when(usually).then("arrival")))
    _note_gaps(visits, int(orphan.sum()), spans["station"].filter(pl.Series(called)), ledger)
    unsampled = ["weight"] if (visits["weight"].fill_null(1) == 1).all() else []
    return visits.drop(*unsampled, *(name for name in ("server", "class") if not visits[name].count()))


def _distinct(spans: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """The two halves of a shared span have one id."""
    kept = spans.filter(pl.struct("job", "span", _KIND == "server", "station", "server").is_first_distinct())
    ledger.put_aside("duplicate", spans.height - kept.height)
    return kept


def _without_polls(spans: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """Waiting for a message is no work. A poll stays only where no span of its service stands for the handling."""
    poll = pl.col("peer").eq_missing(POLL)
    if not spans.select(poll.any()).item():
        return spans
    handled = (~poll & (_KIND == "consumer")).any().over("station")
    polls = spans.filter(poll & handled).select("job", parent="span", above="parent").unique(["job", "parent"])
    kept = spans.remove(poll & handled).join(
        polls.with_columns(polled=True), ["job", "parent"], "left", maintain_order="left"
    )
    ledger.put_aside("poll", spans.height - kept.height)
    parent = pl.when("polled").then("above").otherwise("parent")
    return kept.with_columns(parent=parent, peer=pl.when(~poll).then("peer")).drop("above", "polled")


def _relatives(spans: pl.DataFrame, ids_repeat: bool) -> tuple[Ints, Ints]:
    """The rows of each span's parent, and of the producer that it links to."""
    known = spans.select("job", "span", "station", "span_kind", row=pl.int_range(pl.len()))
    known = known.sort(_KIND != "server", maintain_order=True) if ids_repeat else known

    def find(among: pl.DataFrame, **keys: pl.Expr) -> Ints:
        """By a hash of the keys, as jobs are told apart."""
        key = pl.struct(*keys).hash().alias("key")
        wanted, among = spans.select(**keys).select(key), among.select(key, "row")
        among = among.unique("key", keep="first") if ids_repeat else among
        found = wanted.join(among, on="key", how="left", maintain_order="left")
        return found["row"].fill_null(NONE).to_numpy()

    job, rows = pl.col("job"), np.arange(spans.height)
    parent = find(known, job=job, span=pl.col("parent"))
    if ids_repeat:  # A child belongs to the half in its own service, and the server's half to the client's.
        shared = known.filter(pl.struct("job", "span").is_duplicated())
        near = find(shared, job=job, span=pl.col("parent"), station=pl.col("station"))
        client = find(shared.filter(_KIND != "server"), job=job, span=pl.when(_KIND == "server").then("span"))
        parent = np.where(client != NONE, client, np.where(near != NONE, near, parent))
    sender = np.full(spans.height, NONE)
    if spans["link"].count():
        link = pl.col("link").str.splitn("/", 2).struct
        sender = find(known.filter(_KIND == "producer"), job=link[0], span=link[1])
        same_trace = (sender != NONE) & spans["job"].eq_missing(_at(spans["job"], sender)).to_numpy()
        parent = np.where((parent == NONE) & same_trace, sender, parent)
    top = _top(parent)
    in_loop = np.isin(rows, top[parent[top] != NONE])
    return np.where(in_loop, NONE, parent), sender


def _top(parent: Ints) -> Ints:
    """Each row's furthest ancestor, by doubling the step. Rows in or below a loop end up on the loop."""
    top = np.where(parent == NONE, np.arange(len(parent)), parent)
    for _ in range(len(parent).bit_length()):
        top, before = top[top], top
        if np.array_equal(top, before):
            break
    return top


def _at(values: pl.Series, rows: Ints) -> pl.Series:
    return values.gather(pl.Series(rows).replace(NONE, None))


def _is(spans: pl.DataFrame, *kinds: str) -> Bools:
    return spans["span_kind"].is_in(kinds).to_numpy()


def _entries(spans: pl.DataFrame, parent: Ints, sender: Ints) -> tuple[Bools, Bools]:
    """Which spans enter a service, and which of those the caller does not wait for."""
    station = spans["station"].to_physical().to_numpy()
    server, consumer = _is(spans, "server"), _is(spans, "consumer")
    moved = station != station[parent]
    detached = (sender != NONE) | _is(spans, "follows") | (consumer & (moved | ~consumer[parent]))
    detached |= _is(spans, "producer")[parent] & moved & ~server
    # A service may call itself; but one server span inside another is two libraries tracing one request.
    called = _is(spans, "visit") | (server & _is(spans, "client")[parent])
    return (parent == NONE) | moved | detached | called, detached


def _made_from(spans: pl.DataFrame, parent: Ints, entry: Bools) -> Ints:
    """The nearest client span or visit above each span. Spans of no kind may lie between."""
    return _top(np.where(entry | _is(spans, "client"), NONE, parent))[parent]


def _unanswered_calls(spans: pl.DataFrame, parent: Ints, entry: Bools) -> Bools:
    """Client spans that name whom they call and have no server span, as with a database."""
    client = _is(spans, "client")
    answered = np.zeros(len(parent), bool)
    answered[_made_from(spans, parent, entry)[(entry | client) & (parent != NONE)]] = True
    named = (spans["peer"] != spans["station"].cast(pl.String)).fill_null(False).to_numpy()
    found: Bools = client & named & ~entry & ~answered
    return found


def _times(spans: pl.DataFrame, sender: Ints, owner: Ints) -> tuple[Ints, pl.Series, Ints]:
    """Arrival, start and end. A message arrives when its sender's span ends, or is taken, if that is sooner."""
    began, end = spans["arrival"].to_numpy(), spans["end"].fill_null(spans["arrival"]).to_numpy()
    handed = sender != NONE
    arrival = np.where(handed, np.minimum(end[sender], began), began)
    start = spans.select(pl.coalesce("start", pl.when(pl.Series(handed)).then("arrival"))).to_series()
    # Zipkin's consumer span only takes the message; the handler's spans follow as its children.
    handler = _is(spans, "consumer")[owner] & ~_is(spans, "producer")
    last = end.copy()
    np.maximum.at(last, owner[handler], end[handler])
    return arrival, start, last


def _on_one_clock(spans: pl.DataFrame, parent: Ints, entry: Bools, waited_for: Bools) -> tuple[pl.DataFrame, Calls]:
    """Each span is moved by its host's skew, and with its call if that still lies outside the caller's span."""
    places = spans.select("station", "server")
    known = places.unique().with_columns(host=pl.struct(pl.all().cast(pl.String).fill_null("")).rank("dense"))
    hosts = places.join(known, places.columns, "left", nulls_equal=True, maintain_order="left")["host"].to_numpy()
    began, end = spans["arrival"].to_numpy(), spans["end"].to_numpy()
    client, rows = _is(spans, "client"), np.flatnonzero(waited_for)
    above = _made_from(spans, parent, entry)[rows]
    timed = client[above] & ~client[rows] & (np.bincount(above, minlength=spans.height)[above] == 1)
    timed &= spans["start"].is_null().to_numpy()[rows]
    failed = spans["outcome"].eq_missing("failed").to_numpy()[above] if "outcome" in spans else np.False_
    out, back = began[rows] - began[above], end[above] - end[rows]
    calls = Calls(rows, hosts[above], hosts[rows], out, back, (end - began)[rows], timed, timed & ~failed)
    offset, stray = calls.offsets(int(hosts.max()) + 1), np.zeros(spans.height, np.int64)
    stray[rows] = calls.strays(offset)
    return spans.with_columns(pl.col(*STAMPS) - pl.Series(offset[hosts] + inherited(stray, parent))), calls


def _after_callers(arrival: Ints, caller: Ints, waited_for: Bools) -> Ints:
    while (early := waited_for & (arrival < arrival[caller])).any():
        arrival = np.where(early, arrival[caller], arrival)
    return arrival


def _generators(spans: pl.DataFrame, parent: Ints, entry: Bools, called: Bools, timed: Ints, ledger: Ledger) -> Bools:
    """The spans of services that only send requests to traced ones, and serve none. Such a client has no pool."""
    serves = ~_is(spans, "client", "internal") | (entry & (parent != NONE)) | called
    sends = np.isin(np.arange(spans.height), parent[timed])
    marks = spans.select("station", sends=pl.Series(sends), serves=pl.Series(serves))
    only_sends = (pl.col("sends").any() & ~pl.col("serves").any()).over("station")
    found = marks.select(only_sends).to_series()
    if names := sorted(spans["station"].filter(found).unique()):
        ledger.servers.update(dict.fromkeys(names))
        ledger.note(*notices.LOAD_GENERATOR.about(name[:40] for name in names))
    return found.to_numpy()


def _endpoints(spans: pl.DataFrame, callers: Ints, calls: Ints, generated: Bools) -> pl.Series:
    """A generator's span is often named just "GET", so it takes the name of the first endpoint that it calls."""
    named = np.arange(spans.height)
    own = generated[callers] & _is(spans, "client")[callers]
    named[callers[own][::-1]] = calls[own][::-1]
    return spans["operation"].gather(named)


def _visit_ids(spans: pl.DataFrame, entry: Bools) -> pl.Series:
    """The span's id, numbered where the halves of a shared span are both visits."""
    ids = spans.select("job", "span", entry=pl.Series(entry))
    repeat = ids.select(~pl.struct(pl.all()).is_first_distinct() & pl.col("entry")).to_series()
    if not repeat.any():
        return spans["span"]
    numbered = pl.format("{}#{}", "span", pl.int_range(1, pl.len() + 1).over("job", "span", "entry"))
    return ids.select(pl.when(repeat).then(numbered).otherwise("span")).to_series()


def _trace_weights(spans: pl.DataFrame) -> pl.Series:
    """Each service may sample for itself. A span that records no weight has its root's, or else its trace's first."""
    recorded = spans.drop_nulls("weight").sort(pl.col("parent").is_not_null(), maintain_order=True)
    weights = recorded.select("job", "weight").unique("job", keep="first")
    return spans["weight"].fill_null(spans.select("job").join(weights, "job", "left", maintain_order="left")["weight"])


def _note_gaps(visits: pl.DataFrame, orphans: int, called: pl.Series, ledger: Ledger) -> None:
    if orphans:
        ledger.note(notices.ORPHAN_SPANS(orphans=orphans, visits=visits.height))
    if len(called):
        names = ", ".join(f'"{name:.40}"' for name in called.cast(pl.String).unique().sort().head(5))
        ledger.note(notices.TIMED_BY_CALLER(stations=names))
    if visits["weight"].has_nulls():
        ledger.note(notices.SAMPLING_UNKNOWN())


def _note_skew(spans: pl.DataFrame, parent: Ints, entry: Bools, waited_for: Bools, ledger: Ledger) -> None:
    began = spans["start"].fill_null(spans["arrival"]).to_numpy()
    arrival, end = spans["arrival"].to_numpy(), spans["end"].to_numpy()
    calls = entry & (parent != NONE)
    outside = np.maximum(arrival[parent] - began, np.where(waited_for, end - end[parent], 0))[calls]
    if count := int((outside > 0).sum()):
        worst = spans["station"][int(np.flatnonzero(calls)[outside.argmax()])]
        ledger.note(
            notices.CLOCK_SKEW(count=count, calls=len(outside), milliseconds=outside.max() / 1e6, station=worst)
        )
