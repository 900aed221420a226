"""What a scheduler or an autoscaler cannot be combined with."""

from collections.abc import Iterator

from .setup import MAX_NAMED_SERVERS, SLOWDOWN_KEYS, Setup


def against_scheduler(setup: Setup) -> list[str]:
    """The keys of this setup that rule out jobs of several servers."""
    keys = ("autoscale", "batch", "calls", *SLOWDOWN_KEYS)
    found = [*_unlike_servers(setup), *(key for key in keys if getattr(setup, key))]
    return found + ["waiting_room"] * (setup.waiting_room is not None)


def against_autoscale(setup: Setup) -> list[str]:
    return _unlike_servers(setup) + ["scheduler"] * bool(setup.scheduler)


def _unlike_servers(setup: Setup) -> list[str]:
    found = [key for key in ("schedule", "groups", "rates") if getattr(setup, key, None)]
    return (
        found + ["replicas"] * (setup.replicas > 1) + ["processor_sharing"] * (setup.discipline == "processor_sharing")
    )


def fleet_contradictions(setup: Setup) -> Iterator[str]:
    if setup.widths and not setup.scheduler:
        yield 'jobs of several servers need a scheduler. Give scheduler = "fcfs", "first_fit" or "easy"'
    if setup.time_requests and not setup.scheduler:
        yield 'only a scheduler reads time_requests. Give scheduler = "easy"'
    for key in against_scheduler(setup) if setup.scheduler else ():
        yield f"a scheduler shares out a fixed number of like servers, so {key} cannot apply. Remove one of them"
    if not (scaling := setup.autoscale):
        return
    for key in against_autoscale(setup):
        yield f"an autoscaler adds like servers to one queue, so {key} cannot apply. Remove one of them"
    if not scaling.max or scaling.max > MAX_NAMED_SERVERS:
        yield f"an autoscaler needs a most, of up to {MAX_NAMED_SERVERS:,} servers. Give autoscale.max"
    elif scaling.max != setup.servers:
        yield f"autoscale.max is {scaling.max}, and servers says {setup.servers or 'infinite'}. Remove servers"
    elif scaling.min > scaling.max:
        yield f"autoscale.min is {scaling.min}, above the most of {scaling.max}. Lower it, or raise autoscale.max"
    if scaling.target and (scaling.period < 1 or not scaling.min):
        yield "a target needs a server and a period. Give autoscale.min and period of at least 1 and 1s"
    if scaling.target and scaling.single_use:
        yield "a server that does one job is ordered for that job. Remove autoscale.target or single_use"
