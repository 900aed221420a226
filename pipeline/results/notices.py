"""Every notice: its code, its text and its rank. Calling a kind with the facts that its text names makes a Notice.

Codes are stored in results and exported to Prometheus, so they never change. One code may have several texts.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from .metrics import Notice

# A lower rank is more pressing. Ranks between the first two can change a decision, and stand on the first screen.
IN_THE_VERDICT = 0
WARNING = 100
FINE_PRINT = 200
_NAMES_LISTED = 5


@dataclass(frozen=True)
class Kind:
    code: str
    text: str
    rank: int = WARNING
    asks: bool = False  # It reports a guess, which `inspect` asks the user to check.
    doubts: bool = False  # A method says that it can be far off on this kind of system.

    def __call__(self, **facts: object) -> Notice:
        return Notice(code=self.code, message=self.text.format(**facts))

    def about(self, stations: Iterable[str]) -> tuple[Notice, ...]:
        """The notice with these stations quoted in it, or none if there are none."""
        quoted = [f'"{name}"' for name in dict.fromkeys(stations)]
        if not quoted:
            return ()
        rest = len(quoted) - _NAMES_LISTED
        return (self(stations=", ".join(quoted[:_NAMES_LISTED]) + (f" and {rest} more" if rest > 0 else "")),)


def kind_of(notice: Notice) -> Kind:
    """A code that a later release wrote is taken for an ordinary warning."""
    return _BY_CODE.get(notice.code) or Kind(notice.code, notice.message)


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
    '{file}: no column is known to hold the {role} time, and "{column}" holds times but has no role. If it is the '
    "{role}, add --column '{role}={column}'; if the log has none, --column {role}=.",
    asks=True,
)
START_UNKNOWN = Kind(
    "start_unknown",
    "{place} {line}: some rows have no start, and count as served. If they gave up waiting, name the column that says "
    "so with --column outcome=NAME.",
    asks=True,
)
UNKNOWN_OUTCOME = Kind(
    "unknown_outcome",
    "{place}: rows with {words} count as served. Say what they mean under columns.outcome.values.",
    asks=True,
)
EVENT_UNKNOWN = Kind(
    "event_unknown",
    "{file}: events called {words} were set aside. Say what they mean under columns.event.values: {events}.",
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
    "and utilizations are too low: give the share as `sampling` (1 if all are traced).",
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
    '{milliseconds:,.3f} ms (at "{station:.40}"). The hosts\' clocks differ, or the caller did not wait. The times '
    "are used as logged.",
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

# What a log shows, and what it cannot.

TOO_LITTLE_DATA = Kind(
    "too_little_data", "Too little data: {jobs}. Predictions need hundreds at least.", IN_THE_VERDICT
)
THROUGHPUT_COLLAPSE = Kind(
    "throughput_collapse",
    "{station} collapses under load: it completes up to {peak:.3g} a second from about {knee:,} at once, but only "
    "{last:.3g} with {most:,}. A limit on concurrency would keep it near its peak.",
    30,
)
CAPACITY_UNKNOWN = Kind(
    "capacity_unknown",
    "The capacity of {stations} cannot be told from this log. Stating the servers with --current-servers, or a load "
    "test, would tell.",
    35,
)
CAPACITY_BLURRED = Kind(
    "capacity_unknown",
    "The clock in {station}'s log is too coarse to show how many visits were there at once, so its capacity cannot be "
    "told. Log times to a finer resolution.",
    35,
)
NEVER_SATURATES = Kind(
    "capacity_unknown",
    "{station} never saturates in this log: up to {most:,} at once, more concurrency still brought more throughput. "
    "Its capacity cannot be told, only that it is at least {peak:.3g} a second. A load test, a log of a busier time "
    "or --current-servers {station}=N would tell.",
    35,
)
SERVERS_LOWER_BOUND = Kind(
    "servers_lower_bound",
    "The log shows no queue for the servers of {stations}, so their number is only a lower bound. State it with "
    "--current-servers.",
    40,
)
SERVERS_VARY = Kind(
    "servers_vary",
    "No one number of servers explains the waits at {stations}. If it varies, give its schedule or map a server "
    "column.",
    45,
)
PARALLEL_JOBS = Kind(
    "parallel_jobs",
    "Utilisation is counted in processors. One job per server does not describe this system, so its waits cannot be "
    "predicted.",
    55,
)
GAP = Kind(
    "gap",
    "Nothing was logged for {length} from {start:%Y-%m-%d %H:%M:%S}. That time is left out of the rates; check for a "
    "missing file.",
    60,
)
COARSE_CLOCK = Kind(
    "coarse_clock",
    "The clock's tick is longer than a visit to {stations} takes, so concurrency and short bursts cannot be told. Log "
    "finer time stamps.",
    75,
)
SERVICE_STATED = Kind(
    "service_stated", "The log has only arrivals at {stations}. Service times there are as the config states them.", 80
)
SERVERS_CONTRADICTED = Kind(
    "servers_contradicted",
    "The log has more jobs in service at once at {stations} than the servers stated. Check that number, or set "
    'discipline = "processor_sharing".',
    88,
)
BATCH_LOG = Kind(
    "batch_log",
    "The log covers only the working off of batches. Their waits are replayed, but nothing can be told of saturation "
    "under a lasting load.",
    95,
)
SAMPLED = Kind("sampled", "The log is a sample. Rates are scaled up to all traffic; the jobs are not replayed.")
TIMES_FILLED = Kind(
    "times_filled",
    "Some visits lack a start or an end ({count:,} at {station}). They were given the station's mean duration.",
)
STARTS_INFERRED = Kind(
    "starts_inferred",
    "The log has no start of service at {stations}. Waits there are inferred from the servers stated.",
)
ARRIVALS_INFERRED = Kind(
    "arrivals_inferred",
    "The log has no arrival times at {stations}. Each job's previous end is taken for them, so waits include "
    "transport and closed hours.",
)
SHIFTS_INFERRED = Kind(
    "shifts_inferred",
    "The shifts at {stations} come from this same log, cut from each server's activity. Give the real schedule if you "
    "have it.",
)

# Assumptions that fail. Each repeats the evidence that stands with its assumption in the result.

NOT_FIRST_COME = Kind("not_first_come", "{evidence}", 50)
FLOW_IMBALANCE = Kind("flow_imbalance", "{evidence}")
TIED_EVENTS = Kind("tied_events", "{evidence}", FINE_PRINT)
UNEVEN_ARRIVALS = Kind("uneven_arrivals", "{evidence}", FINE_PRINT)
UNEVEN_SERVICE = Kind("uneven_service", "{evidence}", FINE_PRINT)

# What a method had to assume.

APPROXIMATE_PERCENTILES = Kind("approximate_percentiles", "The means are exact; the percentiles are approximate.")
HIDDEN_OVERLOAD = Kind(
    "hidden_overload",
    "An overloaded station holds jobs back from {stations}, which would be overloaded in turn once that is mended.",
    doubts=True,
)
UNUSED_PATIENCE = Kind(
    "unused_patience",
    "Jobs share the capacity of {stations} and never stand in line, so the patience given there plays no part.",
)
APPROXIMATE_LOSSES = Kind(
    "approximate_losses",
    "Losses at {stations} come from Erlang's formulas, adjusted for variability and priority. Check them by "
    "simulation.",
    doubts=True,
)
SHARED_CAPACITY = Kind(
    "shared_capacity",
    "Jobs share the capacity of {stations}: the wait there is the response less the time that the job would take "
    "alone.",
)
MULTIPLIED_JOBS = Kind(
    "multiplied_jobs",
    "The number of jobs changes at {stations}. End-to-end times add up all the visits made for one job from outside.",
)
BEYOND_COVERED = Kind(
    "beyond_covered",
    "More jobs are often present at {stations} than were ever measured there. Its last known rate is assumed to hold.",
    doubts=True,
)
USERS_BEYOND_COVERED = Kind(
    "beyond_covered",
    "{stations} would hold more jobs at once than was ever measured there. The last known rate is taken to hold, "
    "which may be far out either way.",
    doubts=True,
)
UNSEEN_BURSTS = Kind(
    "unseen_bursts",
    "The arrivals come in bursts that one SCV does not describe, so QNA's waits may be far too short. Use --method "
    "rqna, or replay a log.",
)
VARIABILITY_DEPENDS_ON_LOAD = Kind(
    "variability_depends_on_load",
    "The arrivals at {stations} look very different to this network's quiet and busy queues. No one SCV describes "
    "them.",
)
MANY_MERGED_FLOWS = Kind(
    "many_merged_flows",
    "Many flows that are far from Poisson merge at {stations}, which the method describes only roughly.",
)
BUSIER_DOWNSTREAM = Kind(
    "busier_downstream", "A quieter station feeds {stations}. Variability that it seems to smooth may come back there."
)
STEEP_VARIABILITY = Kind(
    "steep_variability",
    "At {stations}, a small change of load changes the variability that the queue feels. Trust the range, not the "
    "figure.",
)
FLOWS_INDEPENDENT = Kind(
    "flows_independent",
    "With more than {most} stations, RQNA takes flows as independent, apart from immediate feedback. Check the waits "
    "on loops with --method simulate.",
)
RARE_BURSTS = Kind(
    "rare_bursts",
    "Waits at {stations} come from rare bursts, whose size an index of dispersion does not tell. They may be several "
    "times longer than RQNA finds. Replay a log, or use --method simulate.",
    doubts=True,
)
BY_WINDOW = Kind("by_window", "Solved in {windows} windows of time, with backlog carried over.")
NOT_PRODUCT_FORM = Kind(
    "not_product_form",
    "This model is not product-form. At {stations}, {cause}, so {treatment}. The figures are approximate; --method "
    "simulate checks them.",
)
NOT_PRODUCT_FORM_SIMULATED = Kind(
    "not_product_form", "This model is not product-form: at {stations}, {cause}. It is simulated."
)
NOT_PRODUCT_FORM_APPROXIMATED = Kind(
    "not_product_form", "This model is not product-form: at {stations}, {cause}. The figures are approximate."
)
NO_CLOSED_FORMULA = Kind(
    "not_product_form", "The product-form methods here do not cover this model, so it is simulated."
)
APPROXIMATE_REDUCTION = Kind(
    "not_product_form", "This model is not product-form, so its reduction is approximate: {effect}."
)
COLLAPSING_RATES = Kind(
    "collapsing_rates",
    "The rate at {stations} falls under load, so the system may have a quick state and a slow one. Schweitzer's "
    "method finds only one, and may be far out. Use --method mva or simulate.",
    doubts=True,
)
FITTED_ARRIVALS = Kind(
    "fitted_arrivals", "Arrivals known by their dispersion curve were drawn from a process fitted to that curve."
)
INDEPENDENT_SERVICE = Kind(
    "independent_service", "Service times were drawn independently, leaving out their correlation at {stations}."
)
WIDE_INTERVAL = Kind(
    "wide_interval", "The simulated mean response at {stations} is uncertain by more than {share:.0%}."
)
NOT_SETTLED = Kind(
    "not_settled", "The queue at {stations} had not settled, so its waits may lie beyond their intervals.", doubts=True
)

# The answers.

NO_METHOD_FITS = Kind("no_method_fits", "These predictions cannot be trusted. {reason}", IN_THE_VERDICT)
OVERLOADED = Kind(
    "overloaded", "{station} is overloaded{scenario}{load}: its queue grows without bound.{need}", IN_THE_VERDICT
)
METHOD_FAR_OFF = Kind(
    "method_far_off", "Some methods are far off the waits in this log: {misses}. The predictions use {method}.", 25
)
GROWTH_PASSED_LIMIT = Kind(
    "growth_passed_limit",
    "Today's load here is the mean of a growing log. By its end the load was {load:.2f} times that, past the first "
    "limit at {limit:.2f}. Use --since to judge the latest weeks alone.",
    90,
)
BEYOND_CONCURRENCY = Kind(
    "beyond_concurrency",
    "The log does not show how {stations} would do at this load, so no times are predicted. Stating the servers with "
    "--current-servers, or a load test, would tell.",
)

# Scheduled runs.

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

KINDS = tuple(each for each in globals().values() if isinstance(each, Kind))
_BY_CODE = {kind.code: kind for kind in KINDS}
