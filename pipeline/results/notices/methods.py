"""Notices about what a method had to assume."""

from .kind import IN_THE_VERDICT, Kind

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
WARNING_SIGNS = (VARIABILITY_DEPENDS_ON_LOAD, MANY_MERGED_FLOWS, BUSIER_DOWNSTREAM, STEEP_VARIABILITY)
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
AT_MEAN_LOAD = Kind(
    "at_mean_load",
    "At and behind an overload, {stations} had to be solved for the mean load. Peaks may add to the waits there: "
    "check them with --method simulate.",
    doubts=True,
)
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
APPROXIMATE_REDUCTION = Kind("not_product_form", "The reduction is approximate: {effect}.")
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
COMBINED_OUT_OF_ORDER = Kind(
    "combined_out_of_order",
    "At {stations}, jobs are combined in the order in which they entered the network. Where they overtake each other, "
    "what leaves is less regular than if they were counted as they finish.",
)
WIDE_INTERVAL = Kind(
    "wide_interval", "The simulated mean response at {stations} is uncertain by more than {share:.0%}."
)
NOT_SETTLED = Kind(
    "not_settled", "The queue at {stations} had not settled, so its waits may lie beyond their intervals.", doubts=True
)
DEADLOCK = Kind(
    "deadlock",
    "The system deadlocks: every server of {stations} comes to be held by a job whose call waits for one of those "
    "same servers. More servers only put that off. Give the calls a pool of their own, or do not hold the server.",
    IN_THE_VERDICT,
)
RETRY_STORM = Kind(
    "retry_storm",
    "This is a retry storm, and no plain overload: first attempts alone would keep {stations} {load:.0%} busy, but "
    "timeouts bring retries, and those bring more timeouts. Retry less, or drop stale requests.",
    IN_THE_VERDICT,
)
RETRY_STORM_POSSIBLE = Kind(
    "retry_storm_possible",
    "If every request timed out, retries would overload {stations}. A long enough burst or outage could start a retry "
    "storm that does not end by itself.",
)
HELD_UP = Kind(
    "held_up", '"{station}" is overloaded because its servers are held while they wait for "{callee}". Start there.'
)
