"""Damage, `verify` and `forget`. Expected rows are picked by brute force from those written."""

import json
import shutil
from pathlib import Path

import pytest

import queuecast
from queuecast.pipeline.config import read_config
from queuecast.pipeline.store import damage
from tests.store.logs import DAY, HEADER, START, as_csv, config_for, ingested, plain, stamp, stored, visits

ROWS = visits(60, days=3, ids=False)
LINES = as_csv(ROWS)


@pytest.fixture
def config(tmp_path):
    config = config_for(tmp_path)
    for name, lines in (("a.csv", LINES[:50]), ("b.csv", LINES[50:])):
        (tmp_path / "logs" / name).write_text(HEADER + "".join(lines))
    ingested(config)
    return config


def tables(config):
    return config.model_dump(exclude_defaults=True)


def flip(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 3] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize("patrolled", [0, 200])
@pytest.mark.parametrize(("harm", "fault"), [(flip, "damaged"), (Path.unlink, "missing")])
def test_bad_parts_are_read_again_from_the_logs(tmp_path, config, harm, fault, patrolled, monkeypatch):
    monkeypatch.setattr(damage, "_PATROL_PARTS", patrolled)
    for path in (bad := sorted((tmp_path / "store").rglob("*.parquet"))[:3]):
        harm(path)
    assert list(queuecast.verify(tables(config)).faults.values()) == [fault] * len(bad)
    assert ingested(config)[1] == {"store_mended"}
    assert stored(config) == plain(tmp_path, [HEADER, *LINES])
    assert queuecast.verify(tables(config)).sound


def test_without_the_logs_there_is_a_gap_until_they_come_back(tmp_path, config):
    (tmp_path / "logs/a.csv").rename(tmp_path / "a.csv")
    flip(next((tmp_path / "store/records/day=2024-03-04").iterdir()))
    lost = sum(row[2] < START + DAY for row in ROWS)
    assert [gap[2] for gap in queuecast.verify(tables(config), repair=True).gaps] == [lost]
    window = ingested(config)[0]
    assert (window.input.rows_read, window.input.set_aside) == (120, {"lost": lost})
    assert "store_gap" in {notice.code for notice in window.notices}
    (tmp_path / "a.csv").rename(tmp_path / "logs/back.csv")
    assert stored(config) == plain(tmp_path, [HEADER, *LINES])


def test_a_store_of_release_1_0_gains_checksums_and_keeps_its_excerpts_to_itself(tmp_path):
    store = shutil.copytree(Path(__file__).parents[1] / "release/format_1", tmp_path / "site") / "store"
    document = json.loads((store / "store.json").read_text())
    (collection,) = document["collections"].values()
    ledger = next(iter(collection["sources"].values()))["ledger"]
    ledger |= {"set_aside": {"malformed": 1}, "examples": {"malformed": ["a.csv, line 7: MARKER, line 8"]}}
    ledger["notes"] = {"unknown_outcome": 'a.csv, column "status": rows with "MARKER" count as served. Say'}
    (store / "store.json").write_text(json.dumps(document))
    config = read_config(store.parent / "config.toml")
    messages = " ".join(notice.message for notice in ingested(config)[0].notices)
    assert "a.csv, line 7" in messages
    assert "MARKER" not in messages + (saved := (store / "store.json").read_text())
    assert saved.count('"checksum"') == len(list(store.rglob("*.parquet"))) == 2


def test_a_forgotten_source_stays_out_though_its_file_remains(tmp_path, config):
    assert queuecast.forget(tables(config), source="a.csv", dry_run=True) == 50
    assert queuecast.forget(tables(config), source=tmp_path / "logs/a.*") == 50
    assert stored(config) == plain(tmp_path, [HEADER, *LINES[50:]])


def test_a_forgotten_period_takes_its_rows_and_no_others(tmp_path, config):
    since, until = START + 0.5 * DAY, START + 2.1 * DAY
    kept = [row for row in ROWS if not since <= row[2] < until]
    assert queuecast.forget(tables(config), since=stamp(since), until=stamp(until)) == 120 - len(kept)
    assert stored(config) == plain(tmp_path, [HEADER, *as_csv(kept)])


@pytest.mark.parametrize(("asked", "message"), [({}, "Say what to forget"), ({"source": "c.csv"}, "has no log")])
def test_forget_removes_nothing_unasked(config, asked, message):
    with pytest.raises(queuecast.InputError, match=message):
        queuecast.forget(tables(config), **asked)
    assert queuecast.verify(tables(config)).rows == 120


def test_a_name_that_rotated_logs_share_is_not_forgotten_unasked(tmp_path, config):
    (tmp_path / "logs/b.csv").rename(tmp_path / "logs/b-1.csv")
    (tmp_path / "logs/b.csv").write_text(
        HEADER + "".join(as_csv([(*row[:2], *(t + 5 * DAY for t in row[2:5]), *row[5:]) for row in ROWS[:10]]))
    )
    ingested(config)
    with pytest.raises(queuecast.InputError, match="2 logs were read as"):
        queuecast.forget(tables(config), source="b.csv")
    assert queuecast.forget(tables(config), source="b.csv*", dry_run=True) == 80
