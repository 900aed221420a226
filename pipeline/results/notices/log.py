"""Notices about what a log shows, and what it cannot."""

from .kind import FINE_PRINT, IN_THE_VERDICT, Kind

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
    "The capacity of {stations} cannot be told from this log. State the workers with --current-servers, or the CPU "
    "use with --cpu FILE --cores N, where FILE is a saved Prometheus range query of process_cpu_seconds_total.",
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
    "Its capacity cannot be told, only that it is at least {peak:.3g} a second. State its workers with "
    "--current-servers N, or its CPU use with --cpu FILE --cores N, where FILE is a saved Prometheus range "
    "query of process_cpu_seconds_total.",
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
KEPT_APART = Kind(
    "kept_apart",
    "{stations} seem to share one pool, but were given different servers, and so are kept apart. If they do share "
    "it, give one number.",
    38,
)
REGIME_CHANGED = Kind("regime_changed", "{finding}", 42)
OUTAGE = Kind("outage", "{finding}", 43)
PARALLEL_JOBS = Kind(
    "parallel_jobs",
    "Utilisation is counted in processors. Waits are predicted only under a scheduler, which needs each job's start, "
    "a log that is no sample, and servers that are alike.",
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
    "finer time stamps: $msec and $request_time in nginx's log_format, or %{{usec}}t and %D in Apache's.",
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
SAMPLED = Kind("sampled", "The log is a sample. Rates are scaled up to all traffic, but short bursts do not show.")
TIMES_FILLED = Kind(
    "times_filled",
    "Some visits lack a start or an end ({count:,} at {station}). They were given the station's mean duration.",
)
STARTS_INFERRED = Kind(
    "starts_inferred",
    "The log has no start of service at {stations}. Waits there are inferred from the number of servers.",
)
ARRIVALS_INFERRED = Kind(
    "arrivals_inferred",
    "The log has no arrival times at {stations}. Each job's previous end is taken for them, so waits include "
    "transport and closed hours.",
)
SHIFTS_INFERRED = Kind(
    "shifts_inferred",
    "The shifts at {stations} come from this same log, so closed hours may count as staffed, or idle ones as "
    "closed. Give the real schedule if you have it.",
)

# Assumptions that fail. Each repeats the evidence that stands with its assumption in the result.

NOT_FIRST_COME = Kind("not_first_come", "{evidence}", 50)
FLOW_IMBALANCE = Kind("flow_imbalance", "{evidence}")
TIED_EVENTS = Kind("tied_events", "{evidence}", FINE_PRINT)
UNEVEN_ARRIVALS = Kind("uneven_arrivals", "{evidence}", FINE_PRINT)
UNEVEN_SERVICE = Kind("uneven_service", "{evidence}", FINE_PRINT)
