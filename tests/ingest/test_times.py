"""Stamps and durations. Expected instants come from Python's datetime and zoneinfo."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import polars as pl
import pytest

from queuecast.pipeline.core.errors import InputError
from queuecast.pipeline.ingest.reading import log_from_table

SECOND = 10**9
INSTANT = int(datetime(2026, 3, 24, 14, 5, 9, tzinfo=UTC).timestamp()) * SECOND


def column(name, *cells):
    return f"job;{name}\n" + "".join(f"{job};{cell}\n" for job, cell in enumerate(cells))


@pytest.mark.parametrize(
    "stamp",
    [
        "2026-03-24T14:05:09Z",
        "2026-03-24 14:05:09",
        "2026-03-24T16:05:09+02:00",
        "2026-03-24 09:05:09 -0500",
        "2026-03-24 19:35:09+05:30",
        "2026-03-24 15:05:09+01",
        "2026-03-24 14:05:09 UTC",
        "2026-03-24 15:05:09 +0100 CET",
        "2026/3/24 14:05:09.000",
        "24/03/2026 14:05:09",
        "3/24/2026 2:05:09 PM",
        "3/24/26, 2:05:09\u202fpm",
        "24.03.2026 14:05:09",
        "24-Mar-26 14.05.09",
        "[24/Mar/2026:15:05:09 +0100]",
        "Tue, 24 Mar 2026 14:05:09 GMT",
        "March 24, 2026 at 2:05:09 PM",
        "Mar 24, 2026 @ 14:05:09.000",
        "Tue Mar 24 15:05:09 CET 2026",
        "20260324T140509Z",
        "20260324140509",
        "1774361109",
        "1774361109000",
        "1774361109000000",
        "1774361109000000000",
        "1774361109,0",
        "1.774361109e9",
    ],
)
def test_usual_spellings(read, stamp):
    assert read(column("arrival", stamp))["arrival"] == [INSTANT]


@pytest.mark.parametrize(
    "stamp",
    ["1774361109123456789", "1774361109.123456789", "2026-03-24T14:05:09.123456789Z", "24.3.2026 14:05:09,123456789"],
)
def test_nanoseconds_survive_beside_an_empty_cell(read, stamp):
    log = read(f"arrival;start;end\n{stamp};{stamp};{stamp}\n{stamp};;{stamp}\n")
    assert log["start"] == [INSTANT + 123456789, None]


@pytest.mark.parametrize("number", ["1774361109123456789", "1774361109.123456789"])
def test_nanoseconds_survive_as_json_numbers(read, number):
    assert read(f'{{"arrival": {number}}}\n')["arrival"] == [INSTANT + 123456789]


def test_offsets_are_converted_and_only_bare_stamps_take_the_zone(read):
    stamps = ["2026-03-24T16:05:09+02:00", "2026-03-24T14:05:09Z", "2026-03-24T23:05:09"]
    assert read(column("arrival", *stamps), timezone="Asia/Tokyo")["arrival"] == [INSTANT] * 3


def test_note_says_when_utc_is_assumed(read):
    assert "--timezone" in read(column("arrival", "2026-03-24 14:05:09")).notes["timezone_assumed"]
    assert "timezone_assumed" not in read(column("arrival", "2026-03-24 14:05:09"), timezone="UTC").notes


def test_day_and_month_that_could_be_either_stop_the_run(read):
    with pytest.raises(InputError, match=r"3 April or 4 March.*--time-format '%d/%m/%Y %H:%M'"):
        read(column("arrival", "03/04/2026 10:00"))
    by_format = read(column("arrival", "03/04/2026 10:00"), time_format="%d/%m/%Y %H:%M")
    assert by_format["arrival"] == read(column("arrival", "03/04/2026 10:00"), day_first=True)["arrival"]
    assert by_format["arrival"] == [datetime(2026, 4, 3, 10, tzinfo=UTC).timestamp() * SECOND]


def test_one_late_row_settles_day_and_month_for_all(read, small_blocks):
    log = read(column("arrival", *["10/9/2026 10:00"] * 50, "30/9/2026 10:00"))
    assert log["arrival"][-1] - log["arrival"][0] == 20 * 86400 * SECOND


def test_another_file_settles_day_and_month(read, tmp_path):
    (tmp_path / "a.csv").write_text(column("arrival", "09/10/2026 10:00"))
    (tmp_path / "b.csv").write_text(column("arrival", "09/13/2026 10:00"))
    first, last = sorted(read(tmp_path)["arrival"])
    assert last - first == 3 * 86400 * SECOND


def test_day_first_and_month_first_in_one_column_stop_the_run(read):
    with pytest.raises(InputError, match="one layout"):
        read(column("arrival", "30/9/2026 10:00", "9/30/2026 10:00"))


@pytest.mark.parametrize("bad", ["soon", "2026-02-30T10:00:00Z", "9999-01-31T23:59:59Z", "2026-03-24T25:00:00Z"])
def test_unreadable_cells_are_counted_apart_from_empty_ones(read, bad):
    good = "2026-03-24T14:05:09Z"
    log = read(f"arrival,end\n{good},{good}\n{good},{bad}\n{good},\n{good},None\n{good},{good}\n")
    assert log.set_aside == {"bad_time": 1, "unfinished": 2}
    assert f'line 3: end is "{bad}"' in log.notes["rows_set_aside"]


def test_zero_among_epoch_stamps_is_no_value(read):
    assert read("arrival,end\n1774361109,1774361110\n1774361109,0\n").set_aside == {"unfinished": 1}


def test_bare_numbers_are_seconds_unless_a_unit_is_given(read):
    text = "arrival,start,service\n0,0.5,2\n1.25,2.5,1\n"
    assert read(text)["end"] == [2.5e9, 3.5e9]
    assert read(text, columns={"arrival": "arrival:min"})["end"] == [150e9, 210e9]


def test_large_numbers_from_zero_are_not_taken_for_epoch_stamps(read):
    with pytest.raises(InputError, match="does not tell its unit"):
        read(column("arrival", *range(0, 4 * 10**12, 10**10)))


def test_spreadsheet_days_are_asked_about(read):
    text = column("arrival", "46105.5869097222")
    with pytest.raises(InputError, match="count of days"):
        read(text)
    assert read(text, columns={"arrival": "arrival:excel"})["arrival"] == [INSTANT]


@pytest.mark.parametrize(
    ("name", "cell", "seconds"),
    [
        ("duration_ms", "1500", 1.5),
        ("Duration (s)", "1,5", 1.5),
        ("durationMicros", "1.500.000", 1.5),
        ("duration in minutes", "1 000", 60_000),
        ("duration", "0:01:30", 90),
        ("duration", "2-00:00:01", 172_801),
        ("duration", "1 day, 0:00:01.5", 86_401.5),
        ("duration_s", "01:30", 90),
        ("duration", "80ms", 0.08),
        ("duration", "1m30.5s", 90.5),
        ("duration", "PT1M30S", 90),
        ("request_time", "0.100, 0.190 : - : 0.010", 0.3),
    ],
)
def test_durations(read, name, cell, seconds):
    log = read(f"arrival;{name}\n2026-03-24T14:05:09Z;{cell}\n")
    assert log.seconds("arrival", "end") == [seconds]


def test_duration_without_a_unit_stops_the_run(read):
    text = "arrival,duration\n2026-03-24T14:05:09Z,250\n"
    with pytest.raises(InputError, match="duration=duration:UNIT"):
        read(text)
    assert read(text, columns={"duration": "duration:ms"}).seconds("arrival", "end") == [0.25]


def test_stamps_settle_a_duration_s_unit(read):
    log = read("arrival,end,service\n1774361109,1774361111,2000\n1774361109,1774361114,3000\n")
    assert log.seconds("arrival", "start") == [0, 2]


def test_comma_that_could_mark_decimals_or_thousands_stops_the_run(read):
    text = 'arrival,duration_ms\n0,"1,500"\n'
    with pytest.raises(InputError, match="decimals or thousands"):
        read(text)
    assert read(text, decimal=".")["end"] == [1.5e9]
    assert read(text + '1,"12,5"\n')["end"][0] == 1.5e6


def test_date_and_clocks_across_midnight(read):
    log = read("date,arrival,start,end\n2026-03-24,23:59:50,0:00:10,0:01:00\n2026-03-25,0:00:00,23:59:59,0:00:30\n")
    assert log.seconds("arrival", "start") == [20, 0]
    assert log.seconds("arrival", "end") == [70, 30]


def test_each_clock_with_a_date_of_its_own(read):
    log = read("Start Date,Start Time,End Date,End Time\n24/03/2026,14:05:09,26/03/2026,14:05:10\n")
    assert (log["start"], log.seconds("start", "end")) == ([INSTANT], [2 * 86400 + 1])


def test_time_format_settles_a_date_column_beside_clocks(read):
    log = read("date,arrival\n04/03/2026,14:05:09\n", time_format="%d/%m/%Y")
    assert log["arrival"] == [INSTANT - 20 * 86400 * SECOND]


def test_clocks_without_a_date_stop_the_run(read):
    with pytest.raises(InputError, match="--column date=NAME"):
        read("arrival,end\n10:00:00,10:00:05\n")


def test_typed_stamps_and_durations():
    stamp = datetime(2026, 3, 24, 15, 5, 9, tzinfo=ZoneInfo("Europe/Paris"))
    frame = pl.DataFrame({"job": [7.0], "arrival": [stamp], "wait": [timedelta(seconds=2)], "service_s": [0.5]})
    row = log_from_table(frame).pieces[0].load().row(0)
    assert row == ("7", "station", INSTANT, INSTANT + 2 * SECOND, INSTANT + 2_500_000_000)


PARIS = ZoneInfo("Europe/Paris")
CLOCKS_GO_BACK = datetime(2026, 10, 25, 1, tzinfo=UTC)


def local_log(visits):
    rows = (",".join(f"{time.astimezone(PARIS):%Y-%m-%d %H:%M:%S}" for time in visit) for visit in visits)
    return "arrival,start,end\n" + "\n".join(rows)


@pytest.mark.parametrize("order", ["by arrival", "by end", "newest first"])
def test_repeated_hour_is_settled_by_the_rows_order(read, small_blocks, order):
    arrivals = [CLOCKS_GO_BACK + timedelta(minutes=minute) for minute in range(-100, 100, 3)]
    visits = [(at, at + timedelta(minutes=1), at + timedelta(minutes=2 + n % 4 * 4)) for n, at in enumerate(arrivals)]
    visits.sort(key=lambda visit: visit[2 if order == "by end" else 0], reverse=order == "newest first")
    log = read(local_log(visits), timezone="Europe/Paris")
    assert log.visits.select("arrival", "start", "end").rows() == [
        tuple(int(time.timestamp()) * SECOND for time in visit) for visit in visits
    ]
    assert list(log.repaired) == ["repeated_hour"]
    assert "clocks go back" in log.notes["repeated_hour"]


def test_repeated_hour_is_settled_by_a_logged_duration(read):
    text = "arrival,end,took\n2026-10-25 01:50:00,2026-10-25 02:10:00,80\n"
    log = read(text, timezone="Europe/Paris", columns={"duration": "took:min"})
    assert log.seconds("arrival", "end") == [80 * 60]


def test_repeated_hour_with_no_clue_takes_the_first_pass_and_says_so(read):
    visit = [CLOCKS_GO_BACK - timedelta(minutes=minutes) for minutes in (30, 29, 28)]
    log = read(local_log([visit]), timezone="Europe/Paris")
    assert log["arrival"] == [visit[0].timestamp() * SECOND]
    assert log.repaired == {"repeated_hour_assumed": 1}


def test_skipped_hour_is_read_on_the_old_clock_and_counted(read):
    log = read("arrival,end\n2026-03-29 01:59:00,2026-03-29 02:01:00\n", timezone="Europe/Paris")
    assert (log.seconds("arrival", "end"), log.repaired) == ([120], {"skipped_hour": 1})
