"""Expected rows are picked by brute force from those written."""

import json
import time

import pytest

from queuecast.pipeline.core.errors import InputError
from queuecast.pipeline.ingest.assemble import pieces
from tests.store.logs import DAY, HEADER, START, append, as_csv, config_for, contents, ingested, plain, stored, visits

ROWS = visits(400, days=10, load=0.9)


@pytest.fixture
def log(tmp_path):
    config_for(tmp_path)
    path = tmp_path / "logs" / "app.csv"
    path.write_text(HEADER + "".join(as_csv(ROWS)))
    return path


def snapshot(folder):
    return {path: path.is_file() and (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.rglob("*")}


@pytest.mark.parametrize("spilled", [False, True])
def test_the_window_holds_the_whole_jobs_that_began_in_it(tmp_path, log, spilled, monkeypatch):
    if spilled:
        monkeypatch.setattr(pieces, "MEMORY_ROWS", 100)
        monkeypatch.setattr(pieces, "PIECE_ROWS", 100)
    rows = [*ROWS, ("slow", "web", START, START, START + 1), ("slow", "db", *[START + 9 * DAY] * 3)]
    append(log, as_csv(rows[-2:]))
    since = max(row[2] for row in rows) - 3 * DAY
    early = {row[0] for row in rows if row[2] < since}
    inside = [row for row in rows if row[0] not in early]
    window = ingested(config_for(tmp_path, store={"window": "3d"}))[0]
    assert contents(window)[0] == plain(tmp_path, [HEADER, *as_csv(inside)])[0]
    assert (window.input.rows_read, window.input.set_aside) == (802, {"outside_window": 802 - len(inside)})
    assert (len(window.pieces) > 1, window.notices) == (spilled, ())


def test_one_row_from_the_future_moves_neither_the_window_nor_retention(tmp_path, log):
    config = config_for(tmp_path, store={"window": "3d", "retention": "5d"})
    before = stored(config)[0]
    append(log, as_csv([("wrong", "web", *[time.time() + 900 * DAY] * 3)]))
    rows, counts = stored(config)
    assert (rows, counts["set_aside"]["in_future"]) == (before, 1)


def test_retention_removes_old_days_and_nothing_of_anyone_else(tmp_path, log):
    expected = stored(config_for(tmp_path, store={"window": "2d"}))
    store = tmp_path / "store"
    foreign = [store / "notes.txt", store / "records/day=2024-03-04/mine.parquet", log]
    for path in foreign[:2]:
        path.write_text("mine")
    config = config_for(tmp_path, store={"window": "2d", "retention": "4d"})
    assert stored(config) == expected
    newest = max(row[2] for row in ROWS)
    oldest = min(path.parent.name for path in store.rglob("queuecast-*.parquet"))
    assert oldest == time.strftime("day=%Y-%m-%d", time.gmtime(newest - 4 * DAY))
    assert all(path.exists() for path in foreign)

    log.with_name("copy.csv").write_text(HEADER + "".join(as_csv(ROWS[:700])))
    assert stored(config) == expected


def test_a_changed_mapping_is_never_mixed_with_the_old_and_can_be_undone(tmp_path, log):
    config = config_for(tmp_path)
    before = stored(config)
    later = as_csv(visits(20, start=START + 11 * DAY, seed=1))
    log.write_text(HEADER + "".join(later))
    window = ingested(config_for(tmp_path, spec={"columns": {"station": {"value": "all"}}}))[0]
    assert contents(window) == plain(tmp_path, [HEADER, *later], columns={"station": {"value": "all"}})
    assert [notice.code for notice in window.notices] == ["mapping_changed"]
    assert stored(config)[1]["rows_used"] == before[1]["rows_used"] + 40


@pytest.mark.parametrize(
    ("document", "message"), [({"format": 2, "anything": []}, "format 2, which is newer"), ([], "damaged")]
)
def test_a_newer_or_damaged_store_is_refused_untouched(tmp_path, log, document, message):
    config = config_for(tmp_path)
    ingested(config)
    (tmp_path / "store/store.json").write_text(json.dumps(document))
    (tmp_path / "store/store.lock").unlink(missing_ok=True)
    before = snapshot(tmp_path)
    with pytest.raises(InputError, match=message):
        ingested(config)
    assert snapshot(tmp_path) == before


def test_a_store_that_has_lost_its_manifest_says_so(tmp_path, log):
    config = config_for(tmp_path)
    ingested(config)
    (tmp_path / "store/store.json").unlink()
    with pytest.raises(InputError, match="has lost its"):
        ingested(config)


def test_logs_that_are_all_gone_are_a_warning_once_the_store_has_rows(tmp_path, log):
    config = config_for(tmp_path)
    ingested(config)
    log.unlink()
    window, warnings = ingested(config)
    assert (window.input.rows_used, warnings) == (800, {"input_missing"})
    with pytest.raises(InputError, match="no such file"):
        ingested(config_for(tmp_path, store={"path": str(tmp_path / "another")}))
