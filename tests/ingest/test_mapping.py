"""Roles, filters, outcomes, repairs and the account of every row."""

import json

import pytest

from queuecast.pipeline.core.documents import validate
from queuecast.pipeline.core.errors import InputError
from queuecast.pipeline.ingest.spec import InputSpec

TIMES = {"arrival": 10, "start": 12, "end": 17, "wait": 2, "service": 5, "duration": 7}


@pytest.mark.parametrize(
    ("roles", "known"),
    [
        ("arrival wait service", (10, 12, 17)),
        ("arrival wait duration", (10, 12, 17)),
        ("arrival start service", (10, 12, 17)),
        ("arrival start duration", (10, 12, 17)),
        ("arrival service duration", (10, 12, 17)),
        ("arrival end wait", (10, 12, 17)),
        ("start end wait", (10, 12, 17)),
        ("start wait duration", (10, 12, 17)),
        ("start service duration", (10, 12, 17)),
        ("end wait service", (10, 12, 17)),
        ("end wait duration", (10, 12, 17)),
        ("end service duration", (10, 12, 17)),
        ("arrival end", (10, None, 17)),
        ("arrival duration", (10, None, 17)),
        ("end duration", (10, None, 17)),
        ("start end", (None, 12, 17)),
        ("end service", (None, 12, 17)),
        ("arrival wait", (10, 12, None)),
        ("arrival service", (10, None, None)),
    ],
)
def test_any_two_or_three_times_give_what_follows_from_them_and_no_more(read, roles, known):
    roles = roles.split()
    text = ",".join("abc"[: len(roles)]) + "\n" + ",".join(str(TIMES[role]) for role in roles)
    log = read(text, columns=dict(zip(roles, "abc", strict=False)))
    assert log.visits.select("arrival", "start", "end").row(0) == tuple(time and time * 10**9 for time in known)


def test_service_without_a_start_is_work(read):
    assert read("arrival,service\n0,1.5\n")["work"] == [1.5e9]


def test_work_from_a_weighted_sum_of_columns(read):
    work = {"constant": "30ms", "per": {"in": "0.1ms", "out": "20ms"}}
    assert read("time,in,out\n0,1000,10\n", columns={"work": work})["work"] == [330_000_000]


def test_queue_time_is_a_stamp_or_a_wait_by_its_values(read):
    stamps = read("queue_time,start_time,finish_time\n1774361109,1774361111,1774361112\n")
    waits = read("created_at,queue_time_s,finish_time\n1774361109,2,1774361112\n")
    assert stamps.visits.equals(waits.visits)


def test_lone_stamp_is_the_end_for_nginx_and_otherwise_a_stated_guess(read):
    assert read('{"time": 100, "request_time": 2}')["arrival"] == [98e9]
    other = read('{"time": 100, "latency_s": 2}')
    assert other["arrival"] == [100e9]
    assert "--column end=time" in other.notes["stamp_assumed"]
    assert read('{"time": 100, "latency_s": 2}', columns={"end": "time"})["arrival"] == [98e9]


def test_nested_fields_lists_and_a_station_cut_from_a_column(read):
    row = {"t": {"in": 1, "out": {"at": 3}}, "pod": "cart-6f6c-h5m2n", "tags": ["x64", "linux"], "steps": [{"a": 1}]}
    columns = {"arrival": "t.in", "end": "t.out.at", "class": "tags"}
    log = read(json.dumps(row), columns=columns | {"station": {"name": "pod", "pattern": r"^(.*)-\w+-\w+$"}})
    assert (log["station"], log["class"], log.seconds("arrival", "end")) == (["cart"], ["linux,x64"], [2])


def test_first_present_of_several_columns_with_a_marker_for_none(read):
    arrival = {"name": ["queued", "absent", "greeted"], "missing": 0}
    assert read("greeted,queued,end\n1,0,9\n2,3,9\n", columns={"arrival": arrival})["arrival"] == [1e9, 3e9]


def test_file_without_a_header(read):
    by_number = read("a,1,4\nb,2,6\n", columns={"station": 1, "arrival": 2, "end": "3"})
    assert by_number.seconds("arrival", "end") == [3, 4]
    assert read("a,1,4\nb,2,6\n", header=["station", "arrival", "end"]).visits.equals(by_number.visits)


def test_filters(read):
    text = "arrival,env,path\n1,prod,/a\n2,test,/a\n3,prod,/health\n4,live,/health\nnever,test,/a\n"
    log = read(text, include={"env": ["prod", "live"]}, exclude=[{"env": "prod", "path": {"pattern": "^/h"}}])
    assert (log["arrival"], log.set_aside) == ([1e9, 4e9], {"filtered": 3})


def test_sampling_sets_the_weight(read):
    assert read("arrival,end\n1,2\n", sampling="25%")["weight"] == [4]


def test_each_kind_of_ending_is_counted_for_what_it_is(read):
    rows = ["1,0,1,2,OK", "2,0,1,2,error", "3,0,,5,gave up", "4,0,,,busy", "5,0,1,,running", "6,0,1,,", "1,0,1,2,OK"]
    outcome = {"name": "result", "values": {"Gave up": "abandoned"}}
    log = read("id,arrival,start,end,result\n" + "\n".join(rows), columns={"outcome": outcome})
    assert log["outcome"] == ["served", "failed", "abandoned", "rejected"]
    assert log.log.input.outcomes == {"served": 1, "failed": 1, "abandoned": 1, "rejected": 1}
    assert log.set_aside == {"unfinished": 2, "duplicate": 1}


def test_abandoned_visit_leaves_when_its_wait_ends(read):
    log = read("arrival,wait,service,outcome\n0,30,,abandoned\n0,30,0,abandoned\n")
    assert (log["start"], log["end"]) == ([None, None], [30e9, 30e9])


def test_guesses_that_would_change_the_answer_are_pointed_out(read):
    assert "--column weight=" in read("arrival,end,weight\n0,1,12.5\n").notes["weight_assumed"]
    assert "--column outcome=" in read("arrival,start,end\n0,1,2\n0,,2\n").notes["never_started"]


def test_unknown_outcome_is_named(read):
    assert '"escalated"' in read("arrival,end,status\n0,1,escalated\n").notes["unknown_outcome"]


@pytest.mark.parametrize(
    "text", ["arrival,end\n1,2\n1,2\n", "id,arrival,end\n,1,2\n,1,2\n", "id,arrival,end\n-,1,2\n-,1,2\n"]
)
def test_identical_lines_without_an_id_all_count(read, text):
    assert read(text).visits.height == 2


def test_start_a_tick_or_two_early_is_repaired_and_more_is_not(read):
    seconds = read("arrival,start,end\n10,9,15\n10,8,15\n10,7,15\n")
    assert seconds.seconds("arrival", "start") == [0, 0]
    assert (seconds.repaired, seconds.set_aside) == ({"start_before_arrival": 2}, {"out_of_order": 1})
    finer = "arrival,start,end\n10.001,9.999,15\n10.001,9.001,15\n"
    assert read(finer).set_aside == {"out_of_order": 1}
    assert read(finer, tolerance="1s").repaired == {"start_before_arrival": 2}


def test_too_many_unreadable_rows_stop_the_run_with_examples(read, small_blocks):
    lines = ["Title", "", "arrival,end", *(f"{n},{n + 1}" for n in range(90)), "", *["1,2,3"] * 5, *["x,2"] * 5]
    with pytest.raises(InputError, match="10 of 100 rows") as caught:
        read("\n".join(lines))
    assert "log, line 95: 3 fields for 2 columns" in str(caught.value)
    assert 'log, line 100: arrival is "x"' in str(caught.value)
    assert read("\n".join(lines), max_unreadable="10%").set_aside == {"malformed": 5, "bad_time": 5}


def test_stray_quote_costs_one_row(read):
    log = read('arrival,end,note\n1,2,"open\n3,4,x\n5,6,"y"\n')
    assert (log["arrival"], log.set_aside) == ([3e9, 5e9], {"malformed": 1})


def test_broken_json_line_is_counted_with_its_number(read):
    log = read('{"arrival": 1}\n\n{"arrival": 2\n{"arrival": 3}\n')
    assert (log["arrival"], log.set_aside) == ([1e9, 3e9], {"malformed": 1})
    assert "line 3" in log.notes["rows_set_aside"]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("", {}, "the log is empty"),
        ("arrival,end\n", {}, "the log is empty"),
        ("[]", {}, "the log is empty"),
        ("a,b\n1,2\n", {}, "--column arrival=NAME"),
        ("arrival,fertig\n1774361109,1774361110\n", {}, "--column end=fertig"),
        ("queued,end\n1,2\n", {"columns": {"arrival": "queud"}}, 'Did you mean "queued"'),
        ("arrival,end\n1774361109,5\n", {}, "length of time"),
        ("arrival,end\n1,2\n", {"format": "cvs"}, 'Did you mean "csv"'),
        ("arrival,end\n1,2\n", {"include": {"end": 3}}, "none of the 1 rows"),
        ("arrival,end\n1,2\n", {"exclude": {"end": {"pattern": "("}}}, "not a regular expression"),
        ("arrival,end\n1,2\n", {"time_format": "%d %Q %"}, "time format"),
        (bytes(range(256)), {}, "not in a format"),
    ],
)
def test_one_clear_message(read, text, keys, message):
    with pytest.raises(InputError, match=message):
        read(text, **keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"columns": {"arival": "x"}}, 'Did you mean "arrival"'),
        ({"columns": {"wait": {"name": "x", "unti": "s"}}}, 'Did you mean "unit"'),
        ({"columns": {"wait": {"name": "x", "unit": "ticks"}}}, "not a unit"),
        ({"columns": {"outcome": {"name": "x", "values": {"1": "abandonned"}}}}, 'Did you mean "abandoned"'),
        ({"columns": {"start": {"value": "1"}}}, "needs a column"),
        ({"encoding": "klingon"}, "not an encoding"),
        ({"sampling": 0}, "sampling"),
    ],
)
def test_faults_in_the_config(keys, message):
    with pytest.raises(InputError, match=message):
        validate(InputSpec, keys, "config")


def test_users_are_told_apart_and_their_names_are_not_kept(read):
    log = read("arrival,end,user_id\n1,2,ada\n3,4,grace\n5,6,ada\n7,8,\n")
    first, second, third, nobody = log["user"]
    assert first == third != second
    assert nobody is None
    assert not {"ada", "grace"} & {first, second}
