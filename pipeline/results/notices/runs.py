"""Notices about scheduled runs."""

from .kind import FINE_PRINT, Kind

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
FILE_WAITING = Kind("file_waiting", "{file} cannot be read, and may still be being written. It waits for the next run.")
STRAY_DATES = Kind(
    "stray_dates",
    "{rows:,} rows are dated long after the rest, which end on {newest} (UTC). They count once more rows follow them.",
    25,
)
RETENTION_DOUBTED = Kind(
    "retention_doubted",
    "`retention` is {length}, so it is ignored and nothing is removed. If months or days were meant, write them as in "
    '"3 months" or "90d".',
    12,
)
RETENTION_HELD = Kind(
    "retention_held",
    "The logs leap {leap} ahead, far more than the time that has passed, so retention holds back from removing {days}. "
    "If the rows from about {since} on are misdated, remove them with `queuecast forget --since`.",
    12,
)
STORE_GAP = Kind(
    "store_gap",
    "The store has lost {rows:,} rows between {first} and {last} (UTC), and the logs no longer have them. Rates in "
    "that time are too low. Put the logs back, or accept the loss with `queuecast forget`.",
    8,
)
STORE_MENDED = Kind(
    "store_mended", "Damaged or missing parts of the store were dropped and the logs read again: {count}."
)
ANONYMIZED = Kind("anonymized", "Stations, classes, servers and files have neutral names here.", FINE_PRINT)
NOT_COLLECTED = Kind("not_collected", "{file} does not end in .prom, so node_exporter will not collect it.", 30)
NOT_COMPARED = Kind("not_compared", "The two sides of the change of regime could not be compared. {reason}")
