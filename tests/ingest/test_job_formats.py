"""Slurm, SWF, JMeter, CI job lists, and the configs that ship for them."""

import json
from pathlib import Path

import pytest

from queuecast.pipeline.core.documents import read_toml

CONFIGS = Path(__file__).parents[2] / "configs"
SACCT_HEADER = "JobID|JobIDRaw|Partition|QOS|Submit|Eligible|Start|End|State|Suspended|NCPUS|NNodes|NodeList\n"


def shipped(name):
    (keys,) = read_toml(CONFIGS / f"{name}.toml")["inputs"]
    return {key: value for key, value in keys.items() if key != "paths"}


def job(id, submit=0, start=10, end=40, state="COMPLETED", nodes="n[1-2]", eligible=None):
    minutes = (submit, eligible or submit, start, end)
    stamps = (f"2026-03-04T10:{minute:02}:00" if isinstance(minute, int) else minute for minute in minutes)
    return f"{id}|{id}|gpu|normal|{'|'.join(stamps)}|{state}|00:00:00|64|2|{nodes}\n"


@pytest.mark.parametrize("header", [SACCT_HEADER, ""], ids=["header", "no header"])
@pytest.mark.parametrize("line_end", ["\n", "|\n"], ids=["-P", "-p"])
def test_sacct(read, header, line_end):
    lines = [
        job("41_3", eligible=4),
        job("41_3.batch", submit=10),
        job("41_3.0", submit=10),
        job("413", state="CANCELLED by 7"),
        job("42", start="None", state="CANCELLED by 7", nodes="None assigned"),
        job("43", start=40, state="CANCELLED by 7", nodes="None assigned"),
        job("44", end="Unknown", state="RUNNING"),
        job("45_[4-99]", start="Unknown", end="Unknown", state="PENDING"),
        job("46", end=20, state="REQUEUED"),
        job("46", submit=20, start=30),
        job("46", submit=20, start=30),
        job("47", nodes="a|b"),
    ]
    log = read((header + "".join(lines)).replace("\n", line_end))
    assert log["outcome"] == ["served", "failed", "abandoned", "abandoned", "served", "failed", "served"]
    assert log.seconds("arrival", "start") == [360, 600, None, None, 600, 600, 600]
    assert log.set_aside == {"job_step": 2, "array_range": 1, "duplicate": 1, "malformed": 1}
    assert f"line {12 + bool(header)}:" in log.notes["rows_set_aside"]
    assert len(set(log["job"])) == 7
    assert log["end"][4] == max(log["end"])  # The running job holds its processors until the log ends.
    assert (set(log["station"]), set(log["processors"])) == ({"gpu"}, {64})


def test_sacct_in_an_unknown_order_without_a_header(read):
    log = read('7|my "job|1772618400|1772618460|1772618520|COMPLETED\n')
    assert log.seconds("start", "end") == [60]
    assert "NCPUS" in log.notes["processors_unknown"]


def swf(number, submit, wait, run, status=1, processors=8):
    return f"  {number} {submit} {wait} {run} {processors} -1 -1 4 60 -1 {status} 1 1 -1 -1 -1 -1 -1\n"


def test_swf(read):
    rows = swf(1, 0, 5, 20) + swf(2, 3.5, 9, -1, 5, -1) + swf(3, 4, 0, 0, 0) + swf(3, 4, 0, 0, 2) + swf(4, 5, -1, -1, 5)
    log = read("; Version: 2.2\n; UnixStartTime: 1000000000\n; MaxNodes: 50\n; MaxProcs: 100\n" + rows)
    assert log["arrival"] == [10**18, 10**18 + 3_500_000_000, 10**18 + 4 * 10**9, 10**18 + 5 * 10**9]
    assert log.seconds("arrival", "end") == [25, 9, 0, 0]
    assert (log["outcome"], log["processors"]) == (["served", "abandoned", "failed", "abandoned"], [8, 4, 8, 8])
    assert (log.set_aside, log.log.servers) == ({"job_step": 1}, {"station": 100})


def test_swf_drawn_from_a_model_has_work_and_no_starts(read):
    log = read(swf(1, 0, -1, 20) + swf(2, 7, -1, 30))
    assert (log["start"], log["work"], log.log.servers) == ([None, None], [20e9, 30e9], {})


def jmeter(stamps_are_ends):
    now, lines = 1_772_618_400_000, ["timeStamp,elapsed,label,responseMessage,threadName,success,allThreads"]
    for elapsed in [900, 100] * 5:
        lines.append(f"{now + elapsed * stamps_are_ends},{elapsed},home,OK,users 1-1,{elapsed < 500},3")
        now += elapsed + 10
    return "\n".join(lines) + "\n"


def test_jmeter_stamps_are_read_so_that_a_thread_s_samples_do_not_overlap(read):
    log = read(jmeter(stamps_are_ends=False))
    assert log.visits.equals(read(jmeter(stamps_are_ends=True)).visits)
    assert log.visits.drop("job", "station", "user").row(0) == (
        1772618400 * 10**9,
        None,
        17726184009 * 10**8,
        "home",
        "failed",
        3,
    )
    assert read(jmeter(stamps_are_ends=False), columns={"end": "timeStamp"})["end"][0] == log["arrival"][0]


def test_jmeter_rows_that_repeat_others_are_set_aside(read):
    labels = ["home-0,OK", "home-1,OK", 'visit,"Number of samples in transaction : 2, number of failing samples : 0"']
    log = read(jmeter(False) + "".join(f"1772618400000,5,{label},users 1-1,true,3\n" for label in labels))
    assert log.set_aside == {"sub_result": 2, "transaction": 1}


def test_jmeter_without_a_header(read):
    log = read("1772618400000,25,home,200,OK,users 1-1,text,true,,10,10,2,3,http://example.test/,20,0,1\n")
    assert (log.seconds("arrival", "end"), log["population"]) == ([0.025], [3])


def github(id, created, started, completed, conclusion="success", runner="r1"):
    stamps = [minute and f"2026-03-04T10:{minute}:00Z" for minute in (created, started, completed)]
    return dict(zip(("created_at", "started_at", "completed_at"), stamps, strict=True)) | {
        "id": 2**40 + id,
        "run_id": 5,
        "status": "completed" if completed else "queued",
        "conclusion": conclusion,
        "labels": ["x64", "linux"],
        "runner_name": runner,
        "steps": [{"name": "build", "started_at": stamps[1]}] * 20,
    }


@pytest.mark.parametrize("config", [None, "ci-jobs"])
def test_github_jobs(read, config):
    jobs = [
        github(1, 10, 12, 20),
        github(2, 10, 12, 15, "cancelled"),
        github(3, 10, 10, 14, "cancelled", None),
        github(4, 10, 15, 14, "cancelled", ""),
        github(5, 10, 11, 10, "skipped", None),
        github(6, 10, 10, None, None, None),
        github(7, 40, 12, 20),
        github(8, 40, 12, 20),
    ]
    log = read(json.dumps({"total_count": 8, "jobs": jobs}), **(shipped(config) if config else {}))
    assert log["outcome"] == ["served", "failed", "abandoned", "abandoned"]
    assert log.seconds("arrival", "start") == [120, 120, None, None]
    assert log.set_aside == {"skipped": 1, "unfinished": 1, "carried_over": 2}
    assert (log["job"][0], log["station"][0]) == (str(2**40 + 1), "linux,x64")


def test_call_centre_config(read):
    rows = [
        "call_id priority type date vru_entry vru_exit q_start q_exit outcome ser_start ser_exit server",
        "1 0 PS 260304 9:00:00 9:00:09 0:00:00 0:00:00 AGENT 9:00:08 9:02:09 A1",
        "2 2 PS 260304 23:59:58 0:00:04 0:00:04 0:00:30 AGENT 0:00:29 0:01:00 A2",
        "3 0 NW 260304 9:00:00 9:00:05 9:00:05 9:00:45 HANG 0:00:00 0:00:00 NO_SERVER",
        "4 0 NW 260304 9:00:00 9:00:05 0:00:00 0:00:00 HANG 0:00:00 0:00:00 NO_SERVER",
    ]
    log = read("\n".join(rows).replace(" ", "\t"), **shipped("call-centre"))
    assert (log.seconds("arrival", "start"), log.seconds("arrival", "end")) == ([0, 25, None], [120, 56, 40])
    assert log["arrival"][1] == (1_772_618_400 + 14 * 3600 + 4) * 10**9
    assert (log["server"], log.set_aside) == (["A1", "A2", None], {"filtered": 1})


def test_json_access_log_config(read):
    rows = [{"msec": 1772618400.25, "uri": uri, "status": 502, "request_time": 0.05} for uri in ("/cart/7", "/health")]
    log = read("\n".join(map(json.dumps, rows)), **shipped("json-access-log"))
    assert (log["arrival"], log["class"], log["outcome"]) == ([17726184002 * 10**8], ["/cart"], ["failed"])


def test_llm_requests_config(read):
    log = read(
        "TIMESTAMP,ContextTokens,GeneratedTokens\n2026-03-04 10:00:00.9799600,1000,10\n", **shipped("llm-requests")
    )
    assert (log["work"], log["end"]) == ([380_000_000], [None])


@pytest.mark.parametrize("how", [",", "\t", "quoted", "title"])
def test_sacct_with_another_delimiter_or_from_a_spreadsheet(read, how):
    rows = [line.split("|") for line in (SACCT_HEADER + job("41", eligible=4) + job("41.0")).splitlines()]
    if how == "quoted":
        rows = [[f'"{cell}"' for cell in row] for row in rows]
    if how == "title":
        rows.insert(0, ["March", *[""] * 12])
    log = read("".join((how if len(how) == 1 else "|").join(row) + "\n" for row in rows))
    assert (log["station"], log["processors"], log.seconds("arrival", "start")) == (["gpu"], [64], [360])
    assert log.set_aside == {"job_step": 1}


def test_other_table_of_jobs_is_not_taken_for_sacct(read):
    assert read("JobID,Station,Submit,Start,End,State\n1.5,web,0,1,2,ok\n")["station"] == ["web"]


def test_what_a_scheduler_was_told(read):
    stamps = "2026-03-04T10:00:00|2026-03-04T10:01:00|2026-03-04T10:02:00|COMPLETED"
    log = read(
        "JobID|Submit|Start|End|State|NCPUS|NNodes|Timelimit|AllocTRES\n"
        f"1|{stamps}|8|2|1-02:00:00|cpu=8,gres/gpu=4,gres/gpumem=80G\n"
        f"2|{stamps}|8|1K|30:00|cpu=8,gres/gpu:a100=2\n"
        f"3|{stamps}|8|1|UNLIMITED|cpu=8,mem=4G\n"
    )
    assert (log["nodes"], log["gpus"]) == ([2, 1024, 1], [4, 2, 0])
    assert log["requested"] == [26 * 3600 * 10**9, 1800 * 10**9, None]
    assert read(swf(1, 0, 5, 20))["requested"] == [60 * 10**9]
