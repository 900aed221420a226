"""How a station is built, in words: its pool, replicas, slowdown, groups, batches, calls and timeouts."""

from queuecast.pipeline.core.wording import counted, duration, listed, number, percent
from queuecast.pipeline.results.changes import SCHEDULERS, autoscaler
from queuecast.pipeline.results.document import Result
from queuecast.pipeline.results.evidence import ServerGroup, Structure
from queuecast.pipeline.results.metrics import Station

from .phrases import cores

_PLAIN = Structure()


def of(result: Result, station: str) -> Structure:
    return (station in result.details and result.details[station].structure) or _PLAIN


def described(result: Result, station: str) -> dict[str, str]:
    """A phrase under each heading, which is empty where the station is plain in that respect."""
    built = of(result, station)
    slowdown = [f"share {cores(built.cores)}"] if built.cores else []
    slowdown += [f"{number(built.slowdown)}× as long with all busy"] if built.slowdown else []
    calls = [flow for flow in result.flows if flow.source == station and flow.kind != "route"]
    held = ", holding its server" if any(flow.kind == "held call" for flow in calls) else ""
    attempts = f"; up to {counted(built.attempts, 'attempt')}" if built.attempts else ""
    return {
        "Replicas": replicas(built),
        "Slowdown": "; ".join(slowdown),
        "Groups": "; ".join(_group(name, group) for name, group in built.groups.items()),
        "Batches": f"up to {counted(built.batch_size, 'job')}" if built.batch_size else "",
        "Calls": listed([flow.target or "" for flow in calls], 6) + held if calls else "",
        "Timeout": duration(built.timeout) + attempts if built.timeout else "",
        "Scheduler": f"{SCHEDULERS.get(built.scheduler, built.scheduler)}, of {built.units}" if built.scheduler else "",
        "Autoscaler": autoscaler(built.autoscale) if built.autoscale else "",
    }


def replicas(built: Structure) -> str:
    return f"{built.replicas:,}, {(built.dispatch or '').replace('_', ' ')}" if built.replicas > 1 else ""


def _group(name: str, group: ServerGroup) -> str:
    speed = f" at {number(group.speed)}× speed" if group.speed != 1 else ""
    return f"{name}: {group.servers:,}{speed}" + (f" for {listed(group.skills)}" if group.skills else "")


def tags(station: Station, built: Structure) -> list[str]:
    """Lines short enough for a station's box in the drawing."""
    lines = []
    if station.pool:
        lines.append(f"{percent(station.pool_share)} of {station.pool}" if station.pool_share else f"in {station.pool}")
    if built.replicas > 1:
        lines.append(f"{built.replicas:,} replicas")
    if built.cores:
        lines.append(f"on {cores(built.cores)}")
    if built.batch_size:
        lines.append(f"batches of up to {built.batch_size:,}")
    return lines
