"""Notices about how logs and traces were read."""

from .kind import Kind

# Reading logs.

ROWS_SET_ASIDE = Kind("rows_set_aside", "{lost:,} of {read:,} rows were set aside. {reasons}", 65)
START_BEFORE_ARRIVAL = Kind(
    "start_before_arrival", "{rows:,} rows started a tick or two before they arrived; they count as not waiting."
)
END_BEFORE_START = Kind(
    "end_before_start", "{rows:,} rows ended a tick or two before they began; they count as taking no time."
)
REPEATED_HOUR = Kind(
    "repeated_hour",
    "{rows:,} rows fall in the hour that repeats when clocks go back. Their order and durations placed them.",
)
REPEATED_HOUR_ASSUMED = Kind(
    "repeated_hour_assumed",
    "{rows:,} rows fall in the hour that repeats when clocks go back, and nothing tells in which pass. They were put "
    "in the first. Stamps in UTC or with offsets avoid this.",
)
SKIPPED_HOUR = Kind(
    "skipped_hour",
    "{rows:,} rows fall in the hour that is skipped when clocks go forward, and were read as if the clocks had not "
    "changed yet. Check --timezone.",
)
TIMEZONE_ASSUMED = Kind(
    "timezone_assumed",
    "The times in {file} name no zone and were read as UTC. If they are local, add --timezone.",
    asks=True,
)
ENCODING_GUESSED = Kind(
    "encoding_guessed",
    "{file} is not UTF-8 and was read as {encoding}. If names look wrong, set `encoding`.",
    asks=True,
)
SHEET_ASSUMED = Kind(
    "sheet_assumed",
    '{file}: the sheet "{sheet}" was read, and not {others}. To read others, give each an [[inputs]] table with '
    "`sheet`.",
    asks=True,
)
FILE_REPEATED = Kind(
    "file_repeated", "{file} looks like a copy of {twin}. Rows without a job id count twice: leave one file out."
)
STAMP_ASSUMED = Kind(
    "stamp_assumed",
    '{file}: "{column}" was taken as the arrival. If it is written as the work ends, add --column end={column}.',
    asks=True,
)
JMETER_STAMP_ASSUMED = Kind(
    "stamp_assumed",
    "{file}: timeStamp was read as each sample's {taken}. If that is wrong, add --column {other}=timeStamp.",
    asks=True,
)
WEIGHT_ASSUMED = Kind(
    "weight_assumed",
    '{file}: "{column}" was taken as how many visits each row stands for, which scales every rate. If it is some '
    "other weight, add --column weight=.",
    asks=True,
)
NO_SERVICE = Kind(
    "no_service",
    "{file}: only arrivals were found. Name a column with --column end=NAME or --column duration=NAME, or give `work` "
    "or the station's `service` in a config.",
    asks=True,
)
UNUSED_TIMES = Kind(
    "unused_times",
    '{file}: no column is known to hold the {role} time, and "{column}" holds times that would fit but has no role. '
    "If it is the {role}, add --column {flag}; if the log has none, --column {role}=.",
    asks=True,
)
STAMP_BETWEEN = Kind(
    "stamp_between",
    '{file}: "{column}" lies between the arrival "{arrival}" and the start. If jobs could not start before it, it is '
    "the true arrival, and the waits here are too long: add --column {flag}.",
    40,
    asks=True,
)
LATER_START = Kind(
    "later_start",
    '{file}: "{column}" lies between the start "{start}" and the end. If service begins only then, the time before it '
    "is waiting: add --column {flag}.",
    40,
    asks=True,
)
ROLES_SETTLED = Kind("roles_settled", "{file}: {finding}. State the roles with --column if that is wrong.", asks=True)
LENGTH_UNUSED = Kind("length_unused", "{file}: {finding}. The stamps are used.", asks=True)
UNIT_ASSUMED = Kind(
    "unit_assumed",
    '{file}: "{column}" names no unit, and was read in {unit} like the stamps. If it is in another, add that to the '
    "name, as in --column {flag}.",
    asks=True,
)
PROPOSAL = Kind("proposal", "{file}: {proposal}", asks=True)
INNER_ROWS = Kind(
    "inner_rows",
    '{file}: each row holds a list "{key}" with times of its own. If those are the visits, add --rows-key {flag}.',
    40,
    asks=True,
)
PRODUCT_WARNING = Kind("product_warning", "{file} was read as {title}. {warning}", 60, asks=True)
NEVER_STARTED = Kind(
    "never_started",
    "{rows:,} rows have an end but no start, where others have one. They count as having left the queue unserved. If "
    "they were served, name the column that says so with --column outcome=NAME.",
    asks=True,
)
STILL_RUNNING = Kind(
    "still_running",
    "{rows:,} jobs were still running. They hold their processors until the log ends, and their times count that far.",
)
NAMES_JOINED = Kind("names_joined", "Names that differ only in Unicode form or invisible characters are one: {names}.")
NAMES_ALIKE = Kind(
    "names_alike",
    "{names} differ only in letter case or a final dot, and count apart. If they are one, rename them under "
    "columns.{role}.values.",
    60,
    asks=True,
)
NAMES_FOLDED = Kind(
    "names_folded",
    '{count:,} {role} names hold ids, and were folded into names such as "{example:.60}". To keep one apart, mention '
    "it in a flag or the config; to cut names otherwise, give a `pattern`.",
)
RARE_NAMES = Kind("rare_names", '{count:,} rare {role} names, with {share:.1%} of the rows, count as one: "{name}".')
OLD_JOBS = Kind(
    "old_jobs",
    "{jobs:,} jobs came up to {age} before the rest, as when an export lists all that overlaps a window. They hold "
    "servers, but the period begins after them and they count in no mean.",
)
LATE_ENDS = Kind(
    "late_ends", "The last jobs run on for {length} after the last arrival. The period ends with the arrivals."
)
UNKNOWN_OUTCOME = Kind(
    "unknown_outcome",
    "{place}: rows with an outcome that is not known count as served. Say what they mean under columns.outcome.values.",
    asks=True,
)
EVENT_UNKNOWN = Kind(
    "event_unknown",
    "{file}: events of unknown kinds were set aside. Say what they mean under columns.event.values: {events}.",
    asks=True,
)
PAIRING_ASSUMED = Kind(
    "pairing_assumed",
    "In {guesses:,} of {visits:,} visits checked, a job was at one station twice at once, so its events were paired "
    "first in, first out. If a column tells such visits apart, as the server's may, name it with --column "
    "instance=NAME.",
    asks=True,
)
LATE_FIELD = Kind(
    "late_field",
    '{file}: the field "{field}" is not used, since the first rows lack it. If it is the {role}, put the rows from '
    "there on in a file of their own.",
)
LOGGED_EARLY = Kind(
    "logged_early", "{file} has lines written before their request ended. Remove `option logasap` to use them."
)
PROCESSORS_UNKNOWN = Kind(
    "processors_unknown",
    "{file} has no column known to be NCPUS, so each job counts as one processor. Export it with a header, or name "
    "the columns with `header` in the config.",
    asks=True,
)

# Reading traces.

SAMPLING_UNKNOWN = Kind(
    "sampling_unknown",
    "Traces that do not record their sampling count as one request each. If only a share of requests is traced, rates "
    "and utilizations are too low: give the share with --sampling (1 if all are traced).",
    70,
    asks=True,
)
ORPHAN_SPANS = Kind(
    "orphan_spans",
    "{orphans:,} of {visits:,} visits checked have a parent span that is not in the log. Each counts as the root of a "
    "call tree. Spans were dropped, or the export cuts through traces.",
)
TIMED_BY_CALLER = Kind(
    "timed_by_caller",
    "Calls to {stations} have no server span. They are timed by the caller, with the network and any pool.",
)
CLOCK_SKEW = Kind(
    "clock_skew",
    "{count:,} of {calls:,} calls checked begin before their caller's span or end after it, by up to "
    '{milliseconds:,.3f} ms (at "{station:.40}"). The hosts\' clocks differ, or the caller did not wait. Spans '
    "were moved to fit, and no skew counts as waiting.",
)
SKEW_ADJUSTED = Kind(
    "skew_adjusted",
    "Jaeger has moved spans in {file} to hide clock skew, which also erases the waits of messages. Export the traces "
    "again with raw=true.",
)
TAG_UNKNOWN = Kind("tag_unknown", 'No span in {file} has the tag "{tag}". Check its name.', asks=True)
CAPPED_SEARCH = Kind(
    "capped_search",
    "{file} holds exactly {traces:,} traces, like a search that hit its limit. If so, every rate and utilization here "
    "is too low. Export the whole period, or give the share kept as `sampling`.",
)
