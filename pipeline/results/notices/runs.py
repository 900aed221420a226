"""Notices about scheduled runs."""

from .kind import Kind

STALE = Kind(
    "stale", "{logs} stopped arriving: the last visit ended on {end}, {age}. The report shows the time before that.", 5
)
INPUT_MISSING = Kind("input_missing", "{error}", 10)
STATION_SILENT = Kind(
    "station_silent",
    "{station} has had no visits since {since}, unlike before. If its log has stopped arriving, its rate and "
    "utilization are shown too low.",
    15,
)
STATION_ABSENT = Kind("station_silent", "The window has no visits to {stations}. Check that the logs still arrive.", 15)
MAPPING_CHANGED = Kind(
    "mapping_changed",
    "The mapping under [[inputs]] has changed. The logs still present were read again; {rows:,} rows stored under an "
    "earlier mapping are left out, and come back if it does.",
    20,
)
SCENARIO_LEFT_OUT = Kind(
    "scenario_left_out", "{count} of the scenarios name a station or a class that has no visits in the window.", 85
)
LINE_WAITING = Kind(
    "line_waiting", "The last line of {file} has no line end, so it has not been read. Add one if it is whole."
)
FILE_WAITING = Kind("file_waiting", "A file that may still be being written was left for the next run. {error}")
