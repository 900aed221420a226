"""What the commands print beside results: progress bars, how logs are read, and a model in brief."""

import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING

from rich.console import Console
from rich.table import Table
from rich.text import Text

from queuecast.pipeline.core import progress
from queuecast.pipeline.core.addresses import redacted
from queuecast.pipeline.core.wording import duration, printable

if TYPE_CHECKING:
    from queuecast.pipeline.ingest.inspection import InputInspection, Inspection
    from queuecast.pipeline.model.network import Model

_PATIENCE = 0.5  # Work that ends sooner than this many seconds gets no bar.
_ROWS = 15
_FAR_OFF = 0.25  # The error from which a method fails its in-sample test.


def console() -> Console:
    """It takes nothing that it is given for markup."""
    return Console(markup=False, highlight=False, emoji=False)


def say(text: str, style: str = "") -> None:
    console().print(Text(printable(redacted(text)), style), soft_wrap=True)


@contextmanager
def progress_bars() -> Iterator[None]:
    @contextmanager
    def bar(description: str, total: float | None) -> Iterator[progress.Advance]:
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

        if not showing.acquire(blocking=False):  # Work inside other work goes under the outer bar.
            yield lambda amount: None
            return
        columns = ("{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
        bars = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
        timer = threading.Timer(_PATIENCE, bars.start)
        timer.start()
        try:
            yield partial(bars.advance, bars.add_task(description, total=total))
        finally:
            timer.cancel()
            timer.join()
            if bars.live.is_started:
                bars.stop()
            showing.release()

    showing = threading.Lock()
    token = progress.listener.set(bar)
    try:
        yield
    finally:
        progress.listener.reset(token)


def _table(title: str, rows: Sequence[Sequence[object]], header: Sequence[str] = ()) -> None:
    table = Table(box=None, show_header=bool(header), header_style="dim", padding=(0, 0, 0, 2))
    for name in header or [""] * len(rows[0]):
        table.add_column(Text(printable(name)), overflow="fold")
    for row in rows[:_ROWS]:
        table.add_row(*(Text("–" if cell is None else printable(redacted(str(cell)))) for cell in row))
    say(title, "bold")
    console().print(table)
    say(f"  and {len(rows) - _ROWS:,} more\n" if len(rows) > _ROWS else "")


def _sideways(rows: Sequence[Mapping[str, str | None]]) -> list[list[str | None]]:
    """A column to a line, so that wide rows fit a terminal."""
    return [[name, *(row.get(name) for row in rows[:2])] for name in rows[0]]


def show_inspection(inspection: "Inspection") -> None:
    for found in inspection.inputs:
        _show_input(found)
    for each in inspection.discoveries:
        say(f"Found: {each.sentence}")


def _show_input(found: "InputInspection") -> None:
    counts = found.counts
    _table("Files", [[each.path, each.format, f"{each.rows:,} rows"] for each in counts.files] or [[*found.spec.paths]])
    if found.product:
        say(f"Read as the product {found.product}. To go by the columns' names instead, add --product none.\n")
    if mapping := found.described_mapping():
        _table("Mapping", list(mapping.items()), ("role", "from"))
    if found.sample:
        _table("First visits", _sideways(found.sample))
    elif found.raw_sample:
        _table("First rows", _sideways(found.raw_sample))
    if found.problem:
        return
    rows = [["read", counts.rows_read], ["used", counts.rows_used]]
    rows += [[f"set aside: {reason}", count] for reason, count in counts.set_aside.items()]
    rows += [[f"repaired: {reason}", count] for reason, count in counts.repaired.items()]
    rows += [[f"visits {outcome}", count] for outcome, count in counts.outcomes.items()]
    _table(f"Rows, from {found.first} to {found.last}", [[name, f"{count:,}"] for name, count in rows])
    _table("Stations", [[name, f"{count:,} visits"] for name, count in found.stations.items()])
    for notice in found.notices:
        say(f"Note: {notice.message}")
    for question in found.questions:
        say(f"Check: {question}")
    show_excerpts(found.excerpts)


def show_excerpts(excerpts: Iterable[str]) -> None:
    """The log's own text, which no file gets."""
    for line in (line for excerpt in excerpts for line in excerpt.splitlines()):
        say(f"  {line}", "dim")


def show_model(model: "Model", path: str) -> None:
    rows = [
        [
            name,
            "by concurrency" if station.rates else station.servers or "unlimited",
            station.servers_basis.replace("_", " ") + (f", in the pool {station.pool}" if station.pool else ""),
            duration(station.service.mean),
            f"{station.service.scv:.2g}",
        ]
        for name, station in model.stations.items()
    ]
    _table("Model", rows, ("station", "servers", "basis", "mean service", "SCV"))
    for sentence in model.found:
        say(f"Found: {sentence}")
    if model.fidelity and (error := min(model.fidelity.values())) > _FAR_OFF:
        say(f"Solved by formula, this model misses the log's waits by {error:.0%}. Ask what-ifs of the log itself.")
    say(f"Wrote {path}")
