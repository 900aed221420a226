"""Notices about the answers."""

from .kind import FINE_PRINT, IN_THE_VERDICT, Kind

NO_METHOD_FITS = Kind("no_method_fits", "These predictions cannot be trusted. {reason}", IN_THE_VERDICT)
OVERLOADED = Kind(
    "overloaded", "{station} is overloaded{scenario}{load}: its queue grows without bound.{need}", IN_THE_VERDICT
)
METHOD_FAR_OFF = Kind(
    "method_far_off",
    "Some methods are far off the waits in this log: {misses}. The predictions use {method}.",
    FINE_PRINT,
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
    "--current-servers, the CPU use with --cpu and --cores, or a load test would tell.",
)
TOO_WIDE = Kind(
    "too_wide",
    "{jobs} at {station} asked for more than its {servers}{examples}. Each is run on all of them, for longer in "
    "proportion.",
    20,
)
NEW_AUTOSCALER = Kind(
    "new_autoscaler",
    "The log shows no autoscaler at {station}, so this change adds one of {settings}. If it has one today, state its "
    "settings with --current {station}.autoscale.KEY=VALUE.",
    20,
)
UNDER_EVERY_SCHEDULER = Kind(
    "under_every_scheduler",
    "With {change}, the mean wait {moves} under every scheduler tried: it is multiplied by {ratios}.",
)
BY_SCHEDULER = Kind(
    "by_scheduler", "With {change}, what happens depends on the scheduler: the mean wait is multiplied by {ratios}."
)
