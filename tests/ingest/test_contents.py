"""Exports that no product describes. The right values are those of the queue that the test simulates."""

import csv
import heapq
import io
import json
import random
import shlex
from datetime import UTC, datetime

import pytest
from pytest import approx

import queuecast
from queuecast.pipeline.core.errors import InputError

BEGIN = 1_772_442_000


def simulated(count=200, servers=3, seed=1):
    """Arrival, start and end, to the millisecond, at a queue that is 80% busy."""
    rng, free, now = random.Random(seed), [0.0] * servers, float(BEGIN)
    for _ in range(count):
        now = round(now + rng.expovariate(servers * 0.8 / 60), 3)
        start = max(now, heapq.heappop(free))
        heapq.heappush(free, end := round(start + 0.1 + rng.expovariate(1 / 60), 3))
        yield now, start, end


JOBS = list(simulated())
WAITS = [start - arrival for arrival, start, _ in JOBS]
RESPONSES = [end - arrival for arrival, _, end in JOBS]


def iso(time):
    return datetime.fromtimestamp(time, UTC).isoformat(timespec="milliseconds")


def table(row, jobs=JOBS):
    rows, text = [row(*job) for job in jobs], io.StringIO()
    writer = csv.DictWriter(text, rows[0])
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def ms(seconds):
    return round(seconds * 1000)


def earlier(time):
    return time - time * 1000 % 7 * 100


def assert_right(log):
    assert log.seconds("arrival", "start") == approx(WAITS, abs=0.002)
    assert log.seconds("arrival", "end") == approx(RESPONSES, abs=0.002)
    assert [time / 1e9 - BEGIN for time in log["arrival"]] == approx([job[0] - BEGIN for job in JOBS], abs=0.002)


def proposed(read, text):
    with pytest.raises(InputError, match="These flags fit") as error:
        read(text)
    flags = shlex.split(str(error.value).splitlines()[-1])
    return read(text, columns=dict(flag.split("=", 1) for flag in flags[1::2]))


SETTLED = {
    "a creation stamp beside the wait": lambda a, s, e: {
        "created_at": iso(earlier(a)), "started_at": iso(s), "finished_at": iso(e), "queue_time": ms(s - a),
    },
    "the true arrival under another name": lambda a, s, e: {
        "created_at": iso(earlier(a)), "t2": iso(a), "started_at": iso(s), "ended_at": iso(e), "wait": ms(s - a),
    },
    "a time that was asked for": lambda a, s, e: {
        "created_at": iso(earlier(a)), "not_before": iso(a), "started_at": iso(s), "finished_at": iso(e),
    },
    "a start that is the arrival, by the total": lambda a, s, e: {
        "start_time": iso(a), "end_time": iso(e), "total_time": ms(e - a), "wait_time": ms(s - a),
    },
    "a start that is the arrival, by the wait": lambda a, s, e: {
        "start_time": iso(a), "end_time": iso(e), "wait_ms": ms(s - a),
    },
    "a start that is the arrival, by the service": lambda a, s, e: {
        "start_time": iso(a), "end_time": iso(e), "execution_time": ms(e - s),
    },
    "a start that is the start": lambda a, s, e: {"start_time": iso(s), "end_time": iso(e), "wait_ms": ms(s - a)},
    "an exit code": lambda a, s, e: {"submit": iso(a), "exit": 0, "wait_ms": ms(s - a), "run_time_ms": ms(e - s)},
    "a start that follows others' ends": lambda a, s, e: {"timestamp": ms(a), "takenOn": ms(s), "finishedOn": ms(e)},
    "a true start after the start": lambda a, s, e: {"startedTime": ms(a), "launchTime": ms(s), "endTime": ms(e)},
    "a wait named like a stamp": lambda a, s, e: {"queued_time_ms": ms(s - a), "created": iso(a), "end": iso(e)},
    "names behind a prefix": lambda a, s, e: {
        "job_submit_time": iso(a), "job_start_time": iso(s), "job_end_time": iso(e),
    },
}  # fmt: skip
ASKED = {
    "names that say nothing": lambda a, s, e: {"z": iso(e), "x": iso(a), "y": iso(s)},
    "a later stamp": lambda a, s, e: {"Arrival": iso(a), "Seen": iso(s), "Updated": iso(e + 900), "Left": iso(e)},
    "swapped names": lambda a, s, e: {"received": iso(s), "begin": iso(a), "done": iso(e)},
    "a wait under another name": lambda a, s, e: {"start": iso(a), "end": iso(e), "queueing": ms(s - a)},
    "one stamp and no units": lambda a, s, e: {"at": iso(s), "wait": ms(s - a), "run_time": ms(e - s)},
}


@pytest.mark.parametrize("name", SETTLED)
def test_the_rows_settle_the_roles(read, name):
    assert_right(read(table(SETTLED[name])))


@pytest.mark.parametrize("name", ASKED)
def test_the_one_proposal_gives_the_right_visits(read, name):
    assert_right(proposed(read, table(ASKED[name])))


def test_a_length_that_fits_no_stamps_stops_the_run(read):
    text = table(lambda a, s, e: {"started_at": iso(s), "finished_at": iso(e), "run_time_s": 3 * (e - s) + 5})
    with pytest.raises(InputError, match='"run_time_s" is not the time from "started_at" to "finished_at"'):
        read(text)


def test_an_unused_stamp_before_the_start_is_named_with_a_flag_that_works(read):
    text = table(lambda a, s, e: {"created": iso(earlier(a)), "gate": iso(a), "started": iso(s), "ended": iso(e)})
    assert "--column 'arrival=max(created,gate)'" in read(text).notes["stamp_between"]
    assert_right(read(text, columns={"arrival": "max(created,gate)"}))


def test_a_stated_length_wins_over_a_guessed_stamp_but_not_over_a_stated_one(read):
    text = table(lambda a, s, e: {"created": iso(earlier(a)), "started": iso(s), "ended": iso(e), "q": ms(s - a)})
    assert_right(read(text, columns={"wait": "q:ms"}))
    with pytest.raises(InputError, match='wait "q" contradicts'):
        read(text, columns={"wait": "q:ms", "arrival": "created", "start": "started"})


@pytest.mark.parametrize("marks", [0, 2])
def test_the_order_of_the_lines_tells_what_a_lone_stamp_is(read, marks):
    written = sorted(JOBS, key=lambda job: job[2])
    lines = (json.dumps({"ts": iso(job[marks]), "level": "info", "latency_ms": ms(job[2] - job[0])}) for job in written)
    assert sorted(read("\n".join(lines))["arrival"]) == approx([job[0] * 1e9 for job in JOBS], abs=2e6, rel=0)


def test_a_file_of_summaries_is_called_that(read):
    with pytest.raises(InputError, match="file of summaries"):
        read("timestamp,requests,avg_latency,p95_latency\n1772442000,40,0.2,0.9\n")


def test_updates_of_one_ticket_are_one_visit(read):
    updates = [(*job, step) for job in JOBS for step in range(3)]
    row = lambda a, s, e, step: {"ticket_no_id": a, "opened_at": iso(a), "resolved_at": iso(e), "version": step}  # noqa: E731
    log = read(table(row, updates))
    assert (log.visits.height, log.set_aside) == (len(JOBS), {"superseded": 2 * len(JOBS)})


@pytest.mark.parametrize("zero", ["1970-01-01T00:00:00Z", "1969-12-31T16:00:00-08:00", "0001-01-01T00:00:00Z", ""])
def test_a_job_that_never_started_is_no_wait(read, zero):
    text = table(lambda a, s, e: {"arrival": iso(a), "start": zero if s - a > 60 else iso(s), "end": iso(e)})
    assert [outcome == "abandoned" for outcome in read(text)["outcome"]] == [wait > 60 for wait in WAITS]


def test_midnight_in_many_rows_is_no_clock_time(read):
    rows = "".join(f"2026-03-02,9:0{n}:00,{'0:00:00' if n % 2 else f'9:0{n}:10'},9:0{n}:30\n" for n in range(8))
    assert read("date,arrival,start,end\n" + rows).seconds("arrival", "start") == [10, None] * 4


@pytest.mark.parametrize(("role", "stamp"), [(2, BEGIN + 5 * 86400), (2, 4_000_000_000), (0, 0), (0, BEGIN - 10**7)])
def test_one_stray_stamp_is_named_and_moves_nothing(read, role, stamp):
    jobs = [list(job) for job in JOBS]
    jobs[100][role] = stamp
    log = read(table(lambda a, s, e: {"arrival": iso(a), "start": iso(s), "end": iso(e)}, jobs))
    assert log.set_aside == {"stray_time": 1}
    assert "as at" in log.notes["rows_set_aside"]
    assert log.seconds("arrival", "end") == approx(RESPONSES[:100] + RESPONSES[101:], abs=0.002)


def test_an_export_of_all_that_overlaps_a_window_is_measured_within_it(tmp_path):
    # For 10,000 s, a job of 50 s comes every 100 s. Two more hold a server each for the whole of that time.
    jobs = [(BEGIN + 100 * n, BEGIN + 100 * n + 50) for n in range(101)]
    jobs += [(BEGIN - 90_000, BEGIN + 30_000), (BEGIN - 50_000, BEGIN + 10_000)]
    file = tmp_path / "jobs.csv"
    file.write_text(
        table(
            lambda a, e: {"arrival": a, "start": a, "end": e, "processors": 1}, [*jobs, (BEGIN + 9_999, BEGIN + 40_000)]
        )
    )
    result = queuecast.whatif(file, current_servers={"station": 5})
    assert result.period.observed == approx(10_000)
    assert result.measured.stations["station"].utilization == approx(2.5 / 5, abs=0.001)
    assert result.input.set_aside == {"outside_period": 2}
    assert {"old_jobs", "late_ends"} <= {notice.code for notice in result.warnings}


def test_an_old_job_whose_arrival_and_start_agree_is_no_stray(tmp_path):
    # For 10,000 s, a job of 50 s comes every 100 s. One that began a day before holds a server for half of that time.
    jobs = [(BEGIN - 90_000, BEGIN + 5_000), *((BEGIN + 100 * n, BEGIN + 100 * n + 50) for n in range(101))]
    file = tmp_path / "jobs.csv"
    file.write_text(table(lambda a, e: {"arrival": a, "start": a, "end": e}, jobs))
    result = queuecast.whatif(file, current_servers={"station": 5})
    assert result.input.set_aside == {"outside_period": 1}
    assert result.measured.stations["station"].utilization == approx((5_000 + 101 * 50) / 10_050 / 5, abs=0.001)


def named(names):
    return "arrival,station\n" + "".join(f"{n},{name}\n" for n, name in enumerate(names))


def test_spellings_of_one_name_are_joined_and_a_lone_one_is_kept(read):
    log = read(named(["Résumé", "Résumé", "Re\u0301sume\u0301", "Ré\u200bsumé", "ｗｅｂ", "db", "DB"]))
    assert log["station"] == ["Résumé"] * 4 + ["ｗｅｂ", "db", "DB"]
    assert "letter case" in log.notes["names_alike"]


def test_ids_in_paths_are_folded_unless_they_are_mentioned(tmp_path):
    file = tmp_path / "log.csv"
    names = [f"/stock/{n % 40}" for n in range(400)] + ["/api/1", "/api/2", "worker-1", "worker-2"]
    file.write_text("arrival,end,station\n" + "".join(f"{n},{n + 0.5},{name}\n" for n, name in enumerate(names)))
    stations = queuecast.whatif(file, current_servers={"/stock/7": 1}).measured.stations
    assert stations.keys() == {"/stock/{id}", "/stock/7", *names[400:]}


def test_a_long_tail_of_rare_names_becomes_one(read):
    rare = ["".join("abcdefghijklmnop"[int(digit, 16)] for digit in f"{n:x}") for n in range(3000)]
    log = read(named(["web"] * 9000 + rare))
    assert len(set(log["station"])) == 101
    assert (log["station"].count("web"), log["station"].count("(other)")) == (9000, 2901)


def test_a_logged_length_wins_over_the_time_of_a_rows_last_update(read):
    def row(a, s, e):
        lengths = {"wait_time": round(s - a, 3), "talk_time": round(e - s, 3), "duration": round(e - a, 3)}
        return {"created_at": iso(a), "updated_at": iso(e + 1 + a % 7)} | lengths

    assert_right(proposed(read, table(row)))


def clock(time):
    return datetime.fromtimestamp(time, UTC).strftime("%H:%M:%S") if time else "0:00:00"


# In whole seconds. Every fifth caller who has to wait hangs up, and has no start.
CALLS = [
    (a, None, s) if n % 5 == 0 and s > a else (a, s, e + 1) for n, (a, s, e) in enumerate(map(int, j) for j in JOBS)
]


def three_clocks(a, s, e):
    return {"t_offered": clock(a), "t_picked": clock(s), "t_left": clock(e)}


def a_menu_a_queue_and_a_talk(a, s, e):
    return {
        "menu_in": clock(a - 5 - a % 7), "menu_out": clock(a),
        "line_start": clock(s != a and a), "line_exit": clock(s != a and (s or e)),
        "talk_start": clock(s), "talk_exit": clock(s and e),
    }  # fmt: skip


def advice(tmp_path, clocks, date):
    (log := tmp_path / "calls.csv").write_text(table(lambda *call: {"date": date} | clocks(*call), CALLS))
    with pytest.raises(InputError) as error:
        queuecast.report(log)
    return log.read_text(), str(error.value)


def columns_in(message):
    flags = shlex.split(next(line for line in message.splitlines() if line.startswith("  --column")))
    return dict(flag.split("=", 1) for flag in flags[1::2])


def assert_the_calls(log):
    for role, times in zip(("arrival", "start", "end"), zip(*CALLS, strict=True), strict=True):
        assert [time and time // 10**9 for time in log[role]] == list(times)


@pytest.mark.parametrize(("date", "layout"), [("2026-03-02", None), ("260302", "%y%m%d")])
def test_three_clocks_with_a_placeholder_get_a_proposal(read, tmp_path, date, layout):
    text, message = advice(tmp_path, three_clocks, date)
    assert ("--time-format" in message) == bool(layout)
    assert_the_calls(read(text, columns=columns_in(message), time_format=layout))


@pytest.mark.parametrize(("date", "layout"), [("2026-03-02", None), ("260302", "%y%m%d")])
def test_clocks_of_several_steps_get_a_form_and_no_guess(read, tmp_path, date, layout):
    text, message = advice(tmp_path, a_menu_a_queue_and_a_talk, date)
    assert "These flags fit" not in message
    assert '"menu_in", "menu_out", "line_start", "line_exit", "talk_start", "talk_exit" are clock times' in message
    for blank, name in {
        "QUEUED": "line_start", "REACHED": "menu_out", "STARTED": "talk_start", "FINISHED": "talk_exit",
        "GAVE_UP": "line_exit",
    }.items():  # fmt: skip
        message = message.replace(blank, name)
    assert_the_calls(read(text, columns=columns_in(message), time_format=layout))
