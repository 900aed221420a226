"""CPU metrics of a simulated service: one core shared by those that need it, and then a delay that needs none.

Under Poisson arrivals its mean response is demand / (1 - use) + delay, by class (Kleinrock 1967).
"""

import json
from functools import cache

import numpy as np
import polars as pl
import pytest
from pytest import approx

import queuecast
from queuecast.pipeline.core.errors import InputError
from queuecast.pipeline.ingest.cpu import read_usage

ORIGIN, SECONDS, STEP, IDLE = 1_772_618_400, 1200, 10, 0.04
PATHS = {"/page": (6, 0.01, 0.01), "/same": (3, 0.01, 0.03), "/search": (2, 0.06, 0.2)}  # Rate, demand and delay.
USE = sum(rate * demand for rate, demand, _ in PATHS.values())


@cache
def service():
    """The access log, and the CPU seconds used by each step."""
    rng = np.random.default_rng(1)
    jobs = sorted(
        (arrival, path, rng.gamma(4, demand / 4), rng.exponential(delay))
        for path, (rate, demand, delay) in PATHS.items()
        for arrival in rng.uniform(0, SECONDS, rate * SECONDS)
    )
    rows, left, now, busy = [], {}, 0.0, [(0.0, 0.0)]
    for job in [*jobs, (SECONDS + 9, "", 0, 0)]:
        while left and now < job[0]:
            first, pace = min(left, key=left.get), (1 - IDLE) / len(left)
            passed = min(left[first] / pace, job[0] - now)
            busy += [(now, busy[-1][1]), (now := now + passed, busy[-1][1] + passed * (1 - IDLE))]
            left = {each: work - passed * pace for each, work in left.items()}
            if left[first] < 1e-12:
                del left[first]
                rows.append((ORIGIN + now + first[3], first[1], now + first[3] - first[0]))
        now, left[job] = job[0], job[2]
    times = np.arange(0, SECONDS + 1, STEP)
    used = np.interp(times, *np.array(busy).T) + IDLE * times
    return pl.DataFrame(sorted(rows), ["msec", "uri", "request_time"], orient="row"), ORIGIN + times, used


def query(path, *series):
    result = [
        {"metric": labels, "values": [[int(time), str(value)] for time, value in zip(times, values, strict=True)]}
        for labels, times, values in series
    ]
    path.write_text(json.dumps({"status": "success", "data": {"resultType": "matrix", "result": result}}))
    return path


@pytest.fixture
def counter(tmp_path):
    _, times, used = service()
    restarted = np.where(np.arange(len(used)) > 50, used - used[50], used + 500)
    return query(tmp_path / "cpu.json", ({"__name__": "process_cpu_seconds_total"}, times, restarted))


def test_demands_and_more_load_follow_the_closed_form(counter):
    result = queuecast.whatif(service()[0], cpu=counter, cores=1, load=3)
    classes, grown = result.measured.classes, result.scenarios[1]
    demand = {path: classes[path].stations["station"].cpu.demand for path in PATHS}
    assert demand == approx({path: each[1] for path, each in PATHS.items()}, rel=0.1)
    assert demand["/page"] == approx(demand["/same"], rel=0.002)
    assert result.measured.stations["station"].cpu.background == approx(IDLE, abs=0.015)
    assert grown.stations["station"].cpu.utilization == approx(use := 3 * USE + IDLE, rel=0.04)
    for path, (_, cpu, delay) in PATHS.items():
        assert grown.classes[path].response.mean == approx(cpu / (1 - use) + delay, rel=0.12)


def test_a_rate_is_matched_to_the_window_that_it_averages(tmp_path):
    log, times, used = service()
    rate = query(tmp_path / "rate.json", ({}, times[6:], (used[6:] - used[:-6]) / (6 * STEP)))
    cpu = queuecast.whatif(log, cpu=rate, cores=1).measured.classes["/search"].stations["station"].cpu
    assert cpu.demand == approx(0.06, rel=0.1)


def test_headroom_and_sizing_speak_of_cores(counter, tmp_path):
    options = {"cpu": counter, "cores": 1}
    result = queuecast.size(service()[0], load=12, objectives="utilization < 80%", **options)
    assert (result.sizing.cores, result.sizing.units) == ({"station": 4}, {"station": "core"})  # 2.56 / 0.8 = 3.2.
    result = queuecast.report(service()[0].head(3000), output=tmp_path, **options)
    limit = next(each for each in result.headroom.limits if each.kind == "saturation")
    assert limit.load == approx((1 - IDLE) / USE, rel=0.12)
    assert limit.range[0] < limit.load < limit.range[1]
    assert "1 core" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_series_for_each_instance_makes_replicas(tmp_path):
    log, times, used = service()
    pods = query(tmp_path / "pods.json", *(({"pod": name}, times, used / 2) for name in "ab"))
    result = queuecast.size(log, cpu=pods, cores=1, load=12, objectives="utilization < 80%")
    # Each half core has 0.02 of background, so 0.38 is left of its 80% for the 2.52 cores of work.
    assert (result.sizing.replicas, result.sizing.cores) == ({"station": 7}, {"station": 3.5})


def test_a_written_model_shares_cores_for_a_part_of_its_service():
    station = {"servers": "infinite", "cores": 1, "cpu_share": 0.25, "service": 0.2}
    model = queuecast.Model.model_validate({"stations": {"a": station}, "arrivals": [{"station": "a", "rate": 12}]})
    assert queuecast.whatif(model).baseline.response.mean == approx(0.05 / 0.4 + 0.15, rel=0.03)


def test_a_scheduled_run_reads_the_file_beside_its_config(counter, tmp_path):
    service()[0].write_csv(tmp_path / "access.csv")
    config = '[[inputs]]\npaths = ["access.csv"]\n[stations.station]\ncpu = "cpu*.json"\ncores = 1\n[store]\npath = "s"'
    (tmp_path / "c.toml").write_text(config + '\n[output]\npath = "out"\n')
    cpu = queuecast.run(tmp_path / "c.toml").result.measured.stations["station"].cpu
    assert cpu.utilization == approx(USE + IDLE, rel=0.03)


@pytest.mark.parametrize(
    ("header", "cells", "unit"),
    [
        ("time,cpu", ["1.2", "0.8", "1"], "cores in use"),
        ("time,cpu_percent", ["30", "20", "25"], "percent of all the cores"),
        ("time,use", ["30%", "20%", "25%"], "percent of all the cores"),
        ("time,%CPU", ["120", "80", "100"], "percent of one core"),
        ("time,cpu", ["1200m", "800m", "1000m"], "thousandths of a core"),
        ("time,utilization", ["0.3", "0.2", "0.25"], "a share of all the cores"),
        ("Time,web-1,web-2", ["0.6,0.6", "0.5,0.3", "0.1,0.9"], "cores in use"),
    ],
)
def test_a_table_is_read_in_the_unit_that_it_shows(tmp_path, header, cells, unit):
    rows = (f"2026-03-04 10:0{minute}:00,{cell}" for minute, cell in enumerate(cells))
    (path := tmp_path / "cpu.csv").write_text("\n".join([header, *rows]) + "\n")
    usage = read_usage(str(path), 4, None, "Europe/Paris")
    assert (usage.unit, usage.values.tolist()) == (unit, approx([1.2, 0.8, 1]))
    assert usage.times[0] == (ORIGIN - 3600) * 10**9


def test_idle_modes_and_whole_pods_are_not_counted_twice(tmp_path):
    times, name = [0, 10, 20], {"__name__": "cpu_seconds_total", "instance": "a"}
    modes = query(
        tmp_path / "m.json", *((name | {"mode": each}, times, [0, 2, 4]) for each in ("idle", "user", "system"))
    )
    pods = query(tmp_path / "p.json", *((name | {"container": each}, times, [0, 4, 8]) for each in ("", "app")))
    assert [read_usage(str(each), 1, None, "UTC").values.tolist() for each in (modes, pods)] == [[0, 4, 8]] * 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"status":"error","errorType":"bad_data","error":"parse error"}', "parse error"),
        ('{"data":{"resultType":"vector","result":[{"metric":{},"value":[1,"2"]}]}}', "one instant"),
        ('{"data":{"resultType":"matrix","result":[]}}', "no CPU use"),
        ('{"data":{"resultType":"matrix","result":[{"metric":{},"val', "not a whole answer"),
        ("time,cpu\n2020-01-01 00:00:00,0.2\n2020-01-01 00:01:00,0.1\n", "does not overlap the log"),
        ("time,cpu\n2026-03-04 10:01:00,9000\n2026-03-04 10:02:00,8000\n", "Check --cores"),
        ("time,cpu\n2026-03-04 10:01:00,0.2\n2026-03-04 10:01:00,0.3\n", "several values"),
        ("hello\nworld\n", "neither"),
        ("", "neither"),
    ],
)
def test_a_file_that_cannot_serve_is_refused(tmp_path, text, message):
    (path := tmp_path / "cpu.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        queuecast.whatif(service()[0].head(2000), cpu=path, cores=1)


def test_cpu_use_needs_cores(counter):
    with pytest.raises(InputError, match="--cores"):
        queuecast.whatif(service()[0], cpu=counter)


def test_the_modes_of_one_instance_are_added_up_and_its_idle_time_is_not(tmp_path):
    rows = "".join(f"{ORIGIN + 10 * step},30,10,60\n" for step in range(20))
    (path := tmp_path / "cpu.csv").write_text("time,cpu_user,cpu_system,cpu_idle\n" + rows)
    usage = read_usage(str(path), 2, None, "UTC")
    assert (usage.instances, usage.values.mean()) == approx((1, 0.8))


def test_a_pod_that_replaces_another_is_no_replica_and_springs_usage_is_a_share(tmp_path):
    pods = {"old": range(11), "new": range(10, 20)}
    result = [
        {"metric": {"__name__": "process_cpu_usage", "pod": pod}, "values": [[ORIGIN + 10 * k, "0.25"] for k in steps]}
        for pod, steps in pods.items()
    ]
    (path := tmp_path / "cpu.json").write_text(json.dumps({"data": {"resultType": "matrix", "result": result}}))
    usage = read_usage(str(path), 4, None, "UTC")
    assert (usage.instances, np.median(usage.values)) == approx((1, 1))
