"""Expected times are those of the standard library's zoneinfo, taken one by one."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from queuecast.pipeline.core import timetable


@pytest.mark.parametrize("zone", ["UTC", "Europe/London", "America/Santiago", "Australia/Lord_Howe"])
def test_a_daily_timetable_keeps_to_the_local_clock_through_a_year(zone):
    first = datetime(2026, 1, 1, tzinfo=ZoneInfo(zone))
    minutes = {"00:00": 0, "03:30": 210, "23:15": 1395}
    expected = [
        (round((first + timedelta(days=day, minutes=each)).timestamp()) * 10**9, each)
        for day in range(365)
        for each in minutes.values()
    ]
    times, values = timetable.steps(minutes, expected[0][0], expected[-1][0] + 1, zone)
    assert list(zip(times.tolist(), values.tolist(), strict=True)) == expected
