"""Tables as pandas, Polars and Spark write them, and JSON whose rows differ. Expected values are those written."""

import json

import polars as pl
import pytest

from queuecast.pipeline.core.errors import InputError
from queuecast.pipeline.ingest import limits


def lines(rows):
    return "".join(json.dumps(row) + "\n" for row in rows)


def test_partition_folders_are_columns(read, tmp_path):
    for folder in ("station=a%2Fb/env=prod", "station=db/env=prod", "station=db/env=test"):
        (place := tmp_path / "job=sweep" / folder).mkdir(parents=True)
        pl.DataFrame({"arrival": [1.0], "end": [2.0]}).write_parquet(place / "part-0.parquet")
    log = read(tmp_path, exclude={"env": "test"})
    assert (log["station"], log["job"], log.set_aside) == (["a/b", "db"], [None, None], {"filtered": 1})


def test_empty_columns_for_nested_calls_make_no_span_table(read):
    assert read("job,station,arrival,start,end,visit_id,parent\n1,a,0,1,3,,\n").seconds("start", "end") == [2]


@pytest.mark.parametrize(("root", "above", "named"), [(7, "", "7.0"), (0, "", "0.0"), (0, "", "0"), (7, "0", "7")])
def test_whole_numbers_as_ids_of_calls(read, root, above, named):
    log = read(f"job,station,arrival,end,visit_id,parent\n1,web,0,10,{root},{above}\n1,db,2,5,8,{named}\n")
    assert (log["parent"], log["detached"]) == ([None, str(root)], [False, False])
    assert "orphan_spans" not in log.notes


def test_work_has_the_unit_of_stamps_that_count_from_zero(read):
    assert read("arrival,work\n0,0.25\n1,2\n")["work"] == [250_000_000, 2_000_000_000]
    assert "work" not in read("arrival,end,work\n0,1,12\n").visits.columns


def test_seconds_of_the_day_are_too_far_apart_for_a_spreadsheet_s_dates(read):
    assert read("arrival,end\n32400.5,32402.5\n50000.25,50001.25\n").seconds("arrival", "end") == [2, 1]


def test_stamps_written_as_timedeltas(read):
    log = read("arrival,end\n0 days 00:00:00,0 days 00:00:01.500000\n0 days 23:59:59,1 days 00:00:02\n")
    assert (log["arrival"], log.seconds("arrival", "end")) == ([0, 86_399 * 10**9], [1.5, 3])


def test_rare_json_field_among_rows_of_the_same_length(read):
    rows = [{"arrival": i, "end": i + 1, **({"Outcome": "hangup"} if i == 7 else {"start": i})} for i in range(3000)]
    assert read(lines(rows)).log.input.outcomes == {"served": 2999, "abandoned": 1}


@pytest.mark.parametrize("write", [lines, json.dumps])
def test_json_fields_that_begin_after_the_first_batch(read, small_blocks, write):
    rows = [{"arrival": i, "end": i + 1} for i in range(40)]
    rows[20] |= {"status": "error"}
    rows[25] |= {"node": "n1"}
    rows[30] = {"arrival": 30, "gone": {"at": 35}}
    log = read(write(rows), columns={"end": ["end", "gone.at"]})
    assert log.log.input.outcomes == {"served": 39, "failed": 1}
    assert log.seconds("arrival", "end") == [1] * 30 + [5] + [1] * 9
    assert set(log["station"]) == {"station"}
    assert '"node" is not used' in log.notes["late_field"]


def test_many_sparse_json_fields_are_not_all_parsed(read, monkeypatch):
    monkeypatch.setattr(limits, "JSON_CELLS", 100)
    rows = [{f"k{i}": 1, "arrival": i, **({"end": i + 2} if i > 9 else {})} for i in range(50)]
    assert read(lines(rows)).seconds("arrival", "end") == [2] * 40


def test_values_in_a_json_row_are_limited(read, monkeypatch):
    monkeypatch.setattr(limits, "JSON_VALUES", 100)
    with pytest.raises(InputError, match="line 2: one row has more than 100 values"):
        read(lines([{"arrival": 1, "end": 2}, {"arrival": 1, "end": 2, "x": [0] * 200}]))


def test_pandas_word_for_no_value_and_polars_whole_days(read):
    assert read("arrival,start,end\n0,<NA>,1\n1,1,2\n2,<NA>,3\n").seconds("arrival", "start") == [None, 0, None]
    rows = [{"arrival": 0, "wait": wait, "service": "PT2.5S"} for wait in ("P0D", "P1D", "PT1S")]
    assert read(lines(rows)).seconds("arrival", "end") == [2.5, 86_402.5, 3.5]
