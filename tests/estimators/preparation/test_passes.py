import polars as pl

from queuecast.pipeline.core.units import NS
from queuecast.pipeline.core.workers import LOCAL
from queuecast.pipeline.estimators.measure import measure
from queuecast.pipeline.estimators.preparation.selection import Selection
from queuecast.pipeline.ingest.assemble.pieces import into_pieces
from queuecast.pipeline.ingest.columns.records import conform
from queuecast.pipeline.ingest.ledger import Ledger
from queuecast.pipeline.visits.table import Log


def test_a_job_that_outlasts_whole_pieces_is_present_in_each():
    # A job of 5 s comes every 10 s, and the first lasts until the last ends: two are present for 99 times 5 s.
    came = pl.int_range(100, eager=True) * 10 * NS
    table = conform(pl.DataFrame({"arrival": came, "start": came, "end": (came + 5 * NS).scatter(0, 995 * NS)}))
    ledger = Ledger(rows_read=100)
    log = Log(into_pieces([table], ledger, memory_rows=0, piece_rows=20), ledger.summary())
    assert len(log.pieces) == 5
    found = measure(log, selection=Selection(), facts={}, zone="UTC", seed=0, workers=LOCAL, thorough=True)
    assert found.summary.states[0].time.round().tolist() == [0, 500, 495]
