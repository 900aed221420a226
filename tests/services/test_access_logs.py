"""nginx logs of backends that follow Lindley's recursion. The truth for a change is the same requests dealt again."""

import heapq

import numpy as np
import polars as pl
import pytest
from pytest import approx

import queuecast

FORMAT = '$msec "$request" $status $request_time $upstream_addr'


def served(backends, workers=1, rule="round_robin", jobs=3000):
    """Each request's arrival, end and backend. One in seven comes in the same millisecond as the one before."""
    rng = np.random.default_rng(3)
    arrivals = 1_772_618_400 + np.cumsum(rng.exponential(0.045, jobs) * (rng.random(jobs) > 1 / 7))
    free, ends, rows = [[0.0] * workers for _ in range(backends)], [[] for _ in range(backends)], []
    for job, (arrival, work) in enumerate(zip(arrivals, rng.gamma(2, 0.05, jobs), strict=True)):
        backend = job % backends
        if rule == "least_connections":
            ends = [[end for end in own if end > arrival] for own in ends]
            backend = min(range(backends), key=lambda each: (len(ends[each]), (each - job) % backends))
        end = max(arrival, free[backend][0]) + work
        heapq.heapreplace(free[backend], end)
        ends[backend].append(end)
        rows.append((arrival, end, backend))
    return rows


def response(rows):
    return np.mean([end - arrival for arrival, end, _ in rows])


def whatif(tmp_path, rows, path=lambda job: "/", **options):
    lines = (
        f'{end:.3f} "GET {path(job)} HTTP/1.1" 200 {round(end, 3) - round(arrival, 3):.3f} 192.0.2.{backend}:80\n'
        for job, (arrival, end, backend) in enumerate(sorted(rows, key=lambda row: row[1]))
    )
    (tmp_path / "access.log").write_text("".join(lines), encoding="utf-8")
    return queuecast.whatif(tmp_path / "access.log", log_format=FORMAT, **options)


@pytest.mark.parametrize("said", [{}, {"current_servers": {"station": 4}}])
def test_replicas_and_round_robin_are_found(tmp_path, said):
    fewer = whatif(tmp_path, served(4), servers={"station": 3}, **said).scenarios[1]
    assert fewer.response.mean == approx(response(served(3)), rel=0.08)
    ruled = whatif(tmp_path, served(4), set={"dispatch": "least_connections"}, **said).scenarios[1]
    assert ruled.response.mean == approx(response(served(4, rule="least_connections")), rel=0.03)


@pytest.mark.parametrize(
    ("system", "found"),
    [
        ((2, 2), "2 replicas of 2 workers, with requests dealt in turn"),
        ((1, 4), "one pool of 4 workers"),
        ((4, 1, "least_connections"), "4 replicas of 1 worker, with requests dealt to the least busy"),
    ],
)
def test_the_order_of_ends_tells_the_workers(tmp_path, system, found):
    assert f"The station has {found}" in whatif(tmp_path, served(*system)).discoveries[0].finding


def test_no_workers_are_found_where_nobody_queued(tmp_path):
    assert whatif(tmp_path, served(2, 100)).measured.stations["station"].servers is None


def test_paths_make_few_classes_with_no_ids_or_queries(tmp_path):
    def path(job):
        slug = "".join(chr(97 + int(digit)) for digit in str(job))
        return [f"/v2/user/{job}/cart?token=secret", f"/blog/{slug}", "/", f"/{slug}x"][job % 4]

    classes = whatif(tmp_path, served(4), path).measured.classes
    assert classes.keys() == {"/v2/user/{id}/cart", "/blog/*", "/", "(other)"}


def test_whole_seconds_hide_the_waits_and_the_remedy_is_named():
    rows = pl.DataFrame({"msec": 1_772_618_400 + np.arange(900) // 30, "request_time": [0.03, 0.034] * 450})
    result = queuecast.whatif(rows, current_servers={"station": 4}, load=2)
    assert "$msec" in next(each.message for each in result.warnings if each.code == "coarse_clock")
    assert (result.measured.stations["station"].wait.mean, result.baseline.response.p95) == (
        None,
        approx(0.034, rel=0.1),
    )
    assert result.scenarios[1].response.ranges["mean"][1] > 1.9 * 0.032
