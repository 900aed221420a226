"""Whole runs: their results against a plain study of the same lines, their verdicts and their history."""

import gzip
import time

import pytest
from prometheus_client.parser import text_string_to_metric_families

from queuecast.pipeline.ingest.assemble.pieces import into_pieces
from queuecast.pipeline.ingest.ledger import Ledger
from queuecast.pipeline.ingest.reading import read_inputs, read_log
from queuecast.pipeline.results.history import PastRun
from queuecast.pipeline.store import past
from queuecast.pipeline.study import study
from queuecast.pipeline.visits.table import Log
from tests.store.logs import DAY, HEADER, START, append, as_csv, config_for, figures, ingested, run, visits

HOUR = 3600


def site(root, rows, **settings):
    config = config_for(root, method="qna", **settings)
    append(root / "logs/app.log", [HEADER, *as_csv(rows)])
    return config


def codes(outcome):
    return {warning.code for warning in outcome.result.warnings}


def test_a_week_of_rotation_ends_as_one_clean_run_and_as_a_plain_report(tmp_path):
    rows = visits(1400, days=7, load=0.8)
    config = config_for(tmp_path / "week", objectives=["db mean wait < 1h"])
    logs = tmp_path / "week/logs"
    live, last, ends = logs / "app.log", logs / "app.log.1", []
    for day in range(7):
        lines = as_csv(row for row in rows if min((row[-1] - START) // DAY, 6) == day)
        text = HEADER + "".join(lines)
        # logrotate with `rotate 3`, `compress` and `delaycompress`; every other night with `copytruncate`.
        if (logs / "app.log.2.gz").exists():
            (logs / "app.log.2.gz").replace(logs / "app.log.3.gz")
        if last.exists():
            (logs / "app.log.2.gz").write_bytes(gzip.compress(last.read_bytes()))
        if day:
            last.write_bytes(live.read_bytes()) if day % 2 else live.replace(last)
        live.write_text(text[: len(text) // 2])
        ingested(config)
        append(live, text[len(text) // 2 :])
        if day in (2, 6):
            ends.append((result := run(config).result).period.end)

    clean = config_for(tmp_path / "clean", objectives=["db mean wait < 1h"])
    append(tmp_path / "clean/logs/all.log", [HEADER, *as_csv(rows)])
    assert figures(result) == figures(run(clean).result)
    report = study(read_log(clean.inputs), clean)
    assert figures(result) | {"warnings": None} == figures(report) | {"warnings": None}

    assert [each.end for each in result.history.runs] == ends
    index = (tmp_path / "week/out/index.html").read_text()
    for each in result.history.runs:
        assert f'href="{each.report}"' in index
        assert (tmp_path / "week/out" / each.report).exists()


def test_many_small_pieces_give_the_counts_and_means_of_one(tmp_path):
    config = site(tmp_path, visits(3000, days=2, load=0.85), scenarios=[{"servers": {"db": 2}}])
    config, ledger = config.model_copy(update={"method": "replay"}), Ledger()
    pieces = into_pieces(read_inputs(config.inputs, ledger), ledger, memory_rows=0, piece_rows=700)
    many = study(Log(pieces, ledger.summary(), ledger.notices()), config, command="whatif")
    one = study(read_log(config.inputs), config, command="whatif")
    assert len(pieces) > 5
    assert many.input == one.input
    for split, whole in zip((many.measured, *many.scenarios), (one.measured, *one.scenarios), strict=True):
        assert (split.throughput, split.response.mean) == pytest.approx((whole.throughput, whole.response.mean))
        for name, station in whole.stations.items():
            other = split.stations[name]
            assert (other.visits, other.servers) == (station.visits, station.servers)
            assert (other.utilization, other.wait.mean, other.service.mean, other.wait.p95) == pytest.approx(
                (station.utilization, station.wait.mean, station.service.mean, station.wait.p95)
            )


@pytest.mark.parametrize(
    ("age", "stale_after", "objective", "code", "stale"),
    [
        (0, "6h", "db utilization < 90%", 0, False),
        (300 * DAY, None, "db utilization < 20%", 3, True),
        (DAY, "6h", "db utilization < 90%", 4, True),
        (DAY, "2d", "db utilization < 90%", 0, False),
    ],
)
def test_exit_codes_and_stale_logs(tmp_path, age, stale_after, objective, code, stale):
    rows = visits(200, start=time.time() - age - DAY)
    outcome = run(site(tmp_path, rows, objectives=[objective], store={"stale_after": stale_after}))
    assert (outcome.exit_code, outcome.result.history.stale, "stale" in codes(outcome)) == (code, stale, stale)


def test_a_station_whose_log_stops_is_flagged_and_then_cannot_be_judged(tmp_path):
    rows = [row for row in visits(1200, days=4, ids=False) if row[1] == "web" or row[2] < START + 1.5 * DAY]
    early = [row for row in rows if row[2] < START + 2 * DAY]
    config = site(tmp_path, early, objectives=["db utilization < 90%"], store={"window": "2d"})
    assert "station_silent" in codes(run(config))
    append(tmp_path / "logs/app.log", as_csv(row for row in rows if row[2] >= START + 2 * DAY))
    outcome = run(config)
    assert (outcome.exit_code, list(outcome.result.measured.stations)) == (4, ["web"])
    assert "db is no longer in the log." in outcome.result.history.changes


def test_history_tells_what_changed_and_how_the_forecast_did(tmp_path):
    settings = {"objectives": ["db utilization < 60%"], "forecast": {"growth": "10%/day"}}
    config = site(tmp_path, visits(500, load=0.3), **settings)
    first = run(config).result
    append(tmp_path / "logs/app.log", as_csv(visits(2000, days=2, start=START + DAY + HOUR, seed=1, load=0.9)))
    history = run(config).result.history
    assert history.changes[0] == '"db utilization < 60%" is now missed; it was met.'
    assert history.runs[0].headroom > history.runs[1].headroom
    (outcome,) = history.forecasts
    # The two days after the forecast brought 1000 jobs each; their middle is a day and a half after the first log's.
    assert outcome.measured == pytest.approx(1000 / DAY, rel=0.05)
    assert outcome.predicted == pytest.approx(first.measured.throughput * 1.1**1.5, rel=0.02)
    assert run(config).result.history == history


def test_old_runs_are_thinned_and_lose_their_reports_with_their_records():
    runs = []
    for hour in range(240):
        latest = past.Summary(name=f"20240101T{hour:06}Z-00000000", run=PastRun(end=hour * HOUR, report="kept"))
        runs = past.with_run(runs, latest, horizon=(hour - 96) * HOUR * 10**9)
    assert [each.run.end / HOUR for each in runs] == [*range(23, 192, 24), *range(192, 240)]
    assert [each.run.end / HOUR for each in runs if not each.run.report] == [*range(23, 143, 24)]


def test_hostile_names_stay_text_in_the_metrics_and_on_the_index_page(tmp_path):
    name = '<img src=x>"} 1\\\nevil{a="'
    rows = [(job, '"' + name.replace('"', '""') + '"' if at == "db" else at, *times) for job, at, *times in visits(200)]
    output = {"path": str(tmp_path / "out"), "prometheus": str(tmp_path / "queuecast.prom")}
    result = run(site(tmp_path, rows, output=output, title="<b>", objectives=["utilization < 90%"] * 2)).result
    samples = [
        sample
        for family in text_string_to_metric_families((tmp_path / "queuecast.prom").read_text())
        for sample in family.samples
    ]
    assert all(sample.name.startswith("queuecast_") and sample.timestamp is None for sample in samples)
    assert len({(sample.name, *sorted(sample.labels.items())) for sample in samples}) == len(samples)
    busy = {each.labels["station"]: each.value for each in samples if each.name.endswith("station_utilization_ratio")}
    assert busy == {key: pytest.approx(station.utilization) for key, station in result.measured.stations.items()}
    assert name in busy
    assert (tmp_path / "queuecast.prom").stat().st_mode == (tmp_path / "logs/app.log").stat().st_mode
    index = (tmp_path / "out/index.html").read_text()
    assert "&lt;img" in index
    assert "<img" not in index
    assert "<b>" not in index
