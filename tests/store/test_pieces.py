"""Expected values come from brute force over the same rows held in memory."""

import pickle
from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from queuecast.pipeline.ingest.assemble import pieces as pieces_module
from queuecast.pipeline.ingest.assemble.pieces import into_pieces
from queuecast.pipeline.ingest.columns.records import conform
from queuecast.pipeline.ingest.ledger import Ledger


def records(jobs, times):
    times = pl.Series(times, dtype=pl.Int64)
    return conform(pl.DataFrame({"job": pl.Series(jobs, dtype=pl.String), "arrival": times, "end": times + 5}))


def beginnings(table):
    first = {}
    for job, time in table.select("job", "arrival").iter_rows():
        first[job] = min(first.get(job, time), time)
    return [time if job is None else first[job] for job, time in table.select("job", "arrival").iter_rows()]


def assert_in_time_order(pieces):
    for piece in pieces:
        assert (piece.first, piece.rows) == (min(beginnings(piece.load())), piece.load().height)
    for earlier, later in pairwise(pieces):
        assert max(beginnings(earlier.load())) < later.first


@settings(max_examples=30)
@given(
    st.lists(st.tuples(st.none() | st.integers(0, 15).map(str), st.integers(-20, 40)), min_size=1, max_size=60),
    st.integers(4, 20),
    st.none() | st.integers(-20, 45),
)
def test_pieces_hold_the_rows_of_one_pass_as_whole_jobs_in_their_own_order(rows, piece_rows, since):
    table = records(*zip(*rows, strict=True))
    once, spilled = Ledger(), Ledger()
    whole = into_pieces([table], once, since=since)
    pieces = into_pieces(table.iter_slices(7), spilled, since=since, memory_rows=0, piece_rows=piece_rows)

    assert spilled == once
    early = sum(since is not None and time < since for time in beginnings(table))
    assert once.set_aside.get("outside_window", 0) == early
    assert sum(piece.rows for piece in pieces) == sum(piece.rows for piece in whole)
    assert_in_time_order(pieces)
    for piece, until in zip(pieces, [*(piece.first for piece in pieces), 99][1:], strict=True):
        own = [piece.first <= time < until for time in beginnings(whole[0].load())]
        assert piece.load().rows() == whole[0].load().filter(own).rows()


@pytest.mark.parametrize("order", ["forward", "backward", "shuffled"])
def test_pieces_are_of_even_size_whatever_the_order_and_however_long_the_jobs(order):
    job = np.arange(60_000) % 20_000
    times = job + np.arange(60_000) // 20_000 * 10**6  # Every job begins before any has its second visit.
    rows = {"forward": np.arange(60_000), "backward": np.arange(60_000)[::-1]}.get(order)
    rows = np.random.default_rng(1).permutation(60_000) if rows is None else rows
    table = records(job[rows].astype(str), times[rows])
    pieces = into_pieces(table.iter_slices(999), Ledger(), memory_rows=20_000, piece_rows=6_000)
    assert [piece.rows for piece in pieces] == pytest.approx([6_000] * len(pieces), rel=0.15)
    assert sum(piece.rows for piece in pieces) == 60_000


def test_a_job_whose_first_record_makes_no_visit_moves_to_the_piece_where_it_begins(monkeypatch):
    monkeypatch.setattr(pieces_module, "assemble", lambda rows, *_: rows.filter(pl.col("arrival") != 0))
    table = records(["late", *map(str, range(1, 30)), "late"], [*range(30), 25])
    pieces = into_pieces([table], Ledger(), memory_rows=0, piece_rows=5)
    assert_in_time_order(pieces)
    assert sum(piece.rows for piece in pieces) == 30


def test_every_piece_has_the_columns_of_all_batches_and_loads_elsewhere():
    plain, weighted = records([None] * 10, range(10)), records([None] * 10, range(10, 20)).with_columns(weight=2.0)
    pieces = into_pieces([plain, weighted], Ledger(), memory_rows=5, piece_rows=5)
    sent = pickle.dumps(pieces)
    del pieces
    assert [piece.load()["weight"].to_list() for piece in pickle.loads(sent)] == [[None] * 5] * 2 + [[2.0] * 5] * 2


def test_spilling_leaves_no_file_behind(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    pieces = into_pieces([records([None] * 10, range(10))], Ledger(), memory_rows=5, piece_rows=5)
    assert len(pieces) == 2
    assert not list(tmp_path.iterdir())
