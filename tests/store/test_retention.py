"""No row of a log, and no slip in a config, may delete good data. Expected rows are those that were written."""

import time

import pytest

from queuecast.pipeline.store.run import opened
from tests.store.logs import DAY, HEADER, START, append, as_csv, config_for, ingested, visits

ROWS = visits(100, days=5)
KEPT = {"window": "7d", "retention": "14d"}


@pytest.fixture
def log(tmp_path):
    config_for(tmp_path)
    (path := tmp_path / "logs/app.csv").write_text(HEADER + "".join(as_csv(ROWS)))
    return path


def rows_kept(root):
    with opened(str(root / "store")) as store:
        return sum(part.rows for part in store.manifest.parts())


def misdated(count, days, step=60):
    return as_csv((f"odd{k}", "web", *[START + days * DAY + k * step] * 3) for k in range(count))


@pytest.mark.parametrize("first_run", [False, True])
@pytest.mark.parametrize(
    ("lines", "reason"),
    [
        (misdated(1, 36), "stray_date"),
        (misdated(15, 36), "stray_date"),
        (misdated(8, 36, step=40 * DAY), "stray_date"),
        (misdated(3, 36_500), "in_future"),
        (misdated(300, 36_500), "in_future"),
    ],
)
def test_misdated_rows_move_neither_the_window_nor_retention(tmp_path, log, lines, reason, first_run):
    config = config_for(tmp_path, store=KEPT)
    if not first_run:
        ingested(config)
    append(log, lines)
    counts = ingested(config)[0].input
    assert (counts.rows_used, counts.set_aside, rows_kept(tmp_path)) == (200, {reason: len(lines)}, 200 + len(lines))


def test_a_stray_row_on_the_same_day_does_not_move_a_short_window(tmp_path, log):
    log.write_text(HEADER + "".join(as_csv(visits(100, days=1 / 24)) + misdated(1, 0.8)))
    counts = ingested(config_for(tmp_path, store={"window": "2h"}))[0].input
    assert (counts.rows_used, counts.set_aside) == (200, {"stray_date": 1})


@pytest.mark.parametrize("first_run", [False, True])
def test_a_leap_holds_retention_back_until_as_much_time_has_passed(tmp_path, log, first_run):
    config, now = config_for(tmp_path, store=KEPT), time.time()
    if not first_run:
        ingested(config, now=now)
    append(log, misdated(60, 40))
    for hours in (0, 1, 100):
        assert (ingested(config, now=now + hours * 3600)[1], rows_kept(tmp_path)) == ({"retention_held"}, 260)
    assert (ingested(config, now=now + 35 * DAY)[1], rows_kept(tmp_path)) == (set(), 60)


def test_a_log_that_keeps_pace_with_the_clock_expires_day_by_day(tmp_path, log):
    config = config_for(tmp_path, store={"window": "1d", "retention": "3d"})
    log.write_text(HEADER)
    for day in range(6):
        append(log, as_csv(visits(20, days=0.5, start=START + day * DAY, seed=day)))
        assert ingested(config, now=START + (day + 1) * DAY)[1] == set()
    assert rows_kept(tmp_path) == 4 * 40


@pytest.mark.parametrize("store", [{"retention": "3m"}, {"retention": 90}, {"retention": "120m", "window": "7d"}])
def test_a_retention_in_the_wrong_unit_removes_nothing(tmp_path, log, store):
    window, warnings = ingested(config_for(tmp_path, store=store))
    assert (window.input.rows_used, rows_kept(tmp_path), warnings) == (200, 200, {"retention_doubted"})


@pytest.mark.parametrize("days", [300, 36_500])
def test_one_late_end_does_not_hide_that_the_logs_have_stopped(tmp_path, log, days):
    append(log, as_csv([("odd", "web", START, START, START + days * DAY)]))
    ingested(config := config_for(tmp_path))
    with opened(config.store.path) as store:
        assert store.endings(config, time.time())[0].time == pytest.approx(ROWS[-1][-1], abs=0.01)
