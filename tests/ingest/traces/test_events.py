"""Event tables and XES. Times are written as milliseconds after 10:00."""

import tomllib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from queuecast.pipeline.core.errors import InputError
from queuecast.pipeline.ingest.inspection import inspect_logs
from queuecast.pipeline.ingest.spec import InputSpec
from queuecast.pipeline.ingest.starter import starter_config

CONFIGS = Path(__file__).parents[3] / "configs"
TIMES = ("arrival", "start", "end")


def stamp(ms):
    return f"2026-03-04T10:00:00.{int(ms):03}Z"


def table(events, header="time,job,event"):
    """From "5 a queued, 7 a started", where "-" is an empty cell."""
    rows = (row.split() for row in events.split(","))
    return "\n".join([header, *(",".join([stamp(at), *(c.strip("-") for c in cells)]) for at, *cells in rows)]) + "\n"


def event(activity, transition, time, more=""):
    return (
        f'<event><string key="concept:name" value="{activity}"/>{more}<date key="time:timestamp" value="{time}"/>'
        f'<string key="lifecycle:transition" value="{transition}"/></event>\n'
    )


def xes(*events, before='<?xml version="1.0" encoding="UTF-8"?>'):
    return (
        f'{before}<log xmlns="http://www.xes-standard.org/">\n'
        '<global scope="event"><string key="concept:name" value="name"/></global>\n'
        f'<trace>{"".join(events)}<string key="concept:name" value="007"/></trace></log>'
    )


def test_three_rows_make_a_visit(read):
    log = read(table("0 a queued, 1 b Job.Enqueued, 2 a STARTED, 5 a done, 5 b running, 9 b failed"))
    assert log.rows("job", *TIMES, "outcome") == [("a", 0, 2, 5, "served"), ("b", 1, 5, 9, "failed")]
    assert log.log.input.rows_used == 6
    assert not log.notes


def test_every_event_that_makes_no_visit_is_counted(read):
    events = "0 a queued, 0 a queued, 1 a started, 2 a finished, 3 b finished, 4 c queued, 5 c started"
    log = read(table(events + ", 6 d queued, 7 d skipped, 8 a noted, 9 - queued"))
    assert log.rows(*TIMES) == [(0, 1, 2)]
    assert log.set_aside == {
        "duplicate": 1,
        "unpaired": 1,
        "unfinished": 2,
        "skipped": 2,
        "unknown_event": 1,
        "no_id": 1,
    }
    assert '"noted"' in log.notes["event_unknown"]


def test_a_file_read_twice_counts_once(read):
    text = table("0 a queued, 1 a started, 2 a finished, 3 a queued, 4 a started, 5 a finished")
    log = read(text, text)
    assert (log.rows(*TIMES), log.set_aside) == ([(0, 1, 2), (3, 4, 5)], {"duplicate": 6})


def test_a_job_cancelled_in_the_queue_is_abandoned(read):
    log = read(table("0 a queued, 4 a cancelled, 1 b queued, 2 b started, 3 b cancelled, 5 c rejected"))
    assert log.rows(*TIMES, "outcome") == [(0, None, 4, "abandoned"), (1, 2, 3, "failed"), (5, None, 5, "rejected")]


def test_an_outcome_column_speaks_on_the_last_row(read):
    log = read(table("0 a queued pending, 1 a started running, 2 a finished error", "time,job,event,status"))
    assert log.rows(*TIMES, "outcome") == [(0, 1, 2, "failed")]


def test_a_lost_end_does_not_stretch_the_next_visit(read):
    log = read(table("0 a queued, 1 a started, 50 a queued, 51 a started, 52 a finished"))
    assert (log.rows(*TIMES), log.set_aside) == ([(50, 51, 52)], {"unfinished": 2})


def test_two_words_for_joining_the_queue_are_one_arrival(read):
    assert read(table("0 a created, 1 a queued, 2 a started, 3 a finished")).rows(*TIMES) == [(0, 2, 3)]


def test_overlaps_pair_in_order_unless_an_instance_tells(read):
    text = table("0 a started x, 1 a started y, 2 a finished y, 9 a finished x", "time,job,event,worker")
    guessed, told = read(text), read(text, columns={"instance": "worker"})
    assert (guessed.rows("start", "end"), guessed.notes.keys()) == ([(0, 2), (1, 9)], {"pairing_assumed"})
    assert (told.rows("start", "end"), told.notes) == ([(0, 9), (1, 2)], {})


def test_station_and_instance_may_be_on_some_rows_only(read):
    events = "0 a queued p -, 1 a started - 1, 2 a finished - 1, 2 a queued q -, 4 a started - 2, 5 a finished - 2"
    log = read(table(events, "time,job,event,queue,instance"))
    assert log.rows("station", *TIMES) == [("p", 0, 1, 2), ("q", 2, 4, 5)]


def test_a_start_before_its_arrival_is_repaired_within_the_tolerance(read):
    text = table("11 a queued, 10 a started, 21 a finished, 99 b queued, 31 b started, 101 b finished")
    log = read(text)
    assert (log.rows(*TIMES), log.set_aside) == ([(11, 11, 21)], {"out_of_order": 3})
    assert log.log.input.repaired == {"start_before_arrival": 1}
    assert not read(text, tolerance="100ms").set_aside


def test_a_list_of_jobs_with_a_status_is_no_event_table(read):
    assert read(table("0 a completed, 1 b running, 2 c completed", "created_at,id,status"))["arrival"] == [0, 2]
    assert read(table("0 a queued, 1 a running, 2 a completed", "ts,id,status")).rows(*TIMES) == [(0, 1, 2)]


def test_the_shipped_config_maps_other_words(read):
    columns = tomllib.loads((CONFIGS / "event-table.toml").read_text())["inputs"][0]["columns"]
    events = "0 1 DRAWN tax -, 1 2 DRAWN tax -, 2 1 CALLED tax ann, 3 2 REMINDED tax -, 4 2 NO_SHOW tax -"
    log = read(table(events + ", 5 1 CLOSED tax ann", "logged,ticket,what,desk,clerk"), columns=columns)
    assert log.rows(*TIMES, "server", "outcome") == [(0, 2, 5, "ann", "served"), (1, None, 4, None, "abandoned")]
    assert log.set_aside == {"filtered": 1}
    with pytest.raises(ValueError, match='Did you mean "started"'):
        InputSpec(columns={"event": {"name": "what", "values": {"CALLED": "startd"}}})


def test_a_starter_config_reads_events_and_spans_as_they_were_guessed(read, traces, checkout, tmp_path):
    for text in (table("0 a queued, 1 a started, 2 a finished"), traces.table(checkout)):
        (tmp_path / "log").write_text(text)
        config = starter_config(inspect_logs([InputSpec(paths=tmp_path / "log")]), tmp_path)
        assert read(text, columns=tomllib.loads(config)["inputs"][0]["columns"]).visits.equals(read(text).visits)


def test_day_and_month_are_not_guessed(read):
    with pytest.raises(InputError, match="3 April or 4 March"):
        read("time,job,event\n03/04/2026 10:00,a,queued\n03/04/2026 10:05,a,finished\n")


def test_the_order_of_events_settles_the_repeated_hour(read):
    rows = ["01:50,a,queued", "02:40,a,started", "02:10,a,finished"]
    log = read("time,job,event\n" + "".join(f"2026-10-25 {row}\n" for row in rows), timezone="Europe/Paris")
    assert log["end"][0] - log["start"][0] == pytest.approx(30 * 60_000)
    assert "repeated_hour" in log.notes


@settings(max_examples=25)
@given(st.lists(st.tuples(*[st.sampled_from(["a", "b"])] * 2, *[st.integers(0, 2)] * 3), min_size=1), st.randoms())
def test_visits_survive_being_written_as_shuffled_events(read, drawn, random):
    visits, now = [], 0
    for job, station, wait, service, gap in drawn:
        visits.append((job, station, now, now + wait, now + wait + service))
        now += max(wait + service + gap, 1)
    steps = ("queued", "started", "finished")
    rows = [f"{at} {job} {step} {to}" for job, to, *times in visits for at, step in zip(times, steps, strict=True)]
    random.shuffle(rows)
    log = read(table(",".join(rows), "time,job,event,station"))
    assert (log.rows("job", "station", *TIMES), log.set_aside) == (visits, {})


def test_xes_lifecycle(read):
    steps = {"SCHEDULE": 0, "assign": 1, "start": 2, "suspend": 3, "resume": 7, "complete": 9}
    nested = '<string key="org:resource" value="ann"><string key="concept:name" value="other"/></string>'
    events = [event("Cut &amp; drill", step, stamp(at), nested) for step, at in steps.items()]
    events += [event("Pack", "schedule", stamp(10)), event("Pack", "withdraw", stamp(12))]
    events += [
        event("Ship", "start", stamp(13)),
        event("Ship", "ate_abort", stamp(14)),
        event("Bill", "autoskip", stamp(15)),
    ]
    log = read(xes(*events))
    assert log.rows("job", "station", *TIMES, "work", "server", "outcome") == [
        ("007", "Cut & drill", 0, 2, 9, 3, "ann", "served"),
        ("007", "Pack", 10, None, 12, None, None, "abandoned"),
        ("007", "Ship", None, 13, 14, None, None, "failed"),
    ]
    assert log.set_aside == {"skipped": 1}


def test_xes_agrees_with_its_table_in_local_time(read, small_blocks):
    steps = [("Start", 0, 0), ("Mill", 0, 30), ("Mill", 10, 40), ("Mill", 10, 40), ("Mill", 10, 50), ("End", 50, 50)]
    rows = (
        f"007,{name},2026/03/04 12:{start:02}:00,2026/03/04 12:{end:02}:00,complete\n" for name, start, end in steps
    )
    header = "Case ID,Activity,Start Timestamp,Complete Timestamp,lifecycle:transition\n"
    twin = read(header + "".join(rows), timezone="Europe/Helsinki")
    events = [(name, step, at) for name, *times in steps for step, at in zip(("start", "complete"), times, strict=True)]
    log = read(xes(*(event(name, step, f"2026-03-04T05:{at:02}:00-05:00") for name, step, at in events)))
    assert log.rows("job", "station", *TIMES) == twin.rows("job", "station", *TIMES)
    assert log.rows(*TIMES)[0] == (None, 0, 30 * 60_000)
    assert (twin.set_aside, log.set_aside) == ({"artificial": 2, "duplicate": 1}, {"artificial": 4, "duplicate": 2})


def test_xes_intervals_and_other_attributes(read):
    more = f'<date key="start_timestamp" value="{stamp(1)}"/><string key="size" value="big"/>'
    log = read(xes(event("Mill", "complete", stamp(5), more)), columns={"class": "size"})
    assert log.rows("start", "end", "class") == [(1, 5, "big")]


@pytest.mark.parametrize(("encoding", "name"), [("UTF-16", "Łódź"), ("ISO-8859-2", "Łódź"), ("ISO-8859-1", "Zoë")])
def test_xes_is_read_in_the_encoding_it_declares(read, encoding, name):
    events = event(name, "start", stamp(0)), event(name, "complete", stamp(1))
    log = read(xes(*events, before=f'<?xml version="1.0" encoding="{encoding}"?>').encode(encoding))
    assert (log["station"], log.notes) == ([name], {})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (xes(event("&b;", "start", stamp(0)), before='<!DOCTYPE log [<!ENTITY b "bb">]>'), "entities are not expanded"),
        (xes(event("&b;", "start", stamp(0))), "undefined entity"),
        (xes(event("a", "start", stamp(0)))[:-3], "truncated or damaged"),
        (xes("<list>" * 200), "levels of nesting"),
        (xes(event("a", "complete", stamp(0)), event("b", "complete", stamp(1))), "2 unpaired.*an end with no start"),
    ],
    ids=range(5),
)
def test_xes_that_cannot_be_used_says_why(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
