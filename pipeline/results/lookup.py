"""What every renderer looks up in a result, so that they all pick the same stations, limits and warnings."""

from collections.abc import Sequence

from . import notices
from .decisions import Limit, Point, Scenario, Sizing
from .document import Result
from .metrics import Notice, Performance, Prediction, Stat, Station
from .traversal import lost_share as lost_share

_MANY_LOST = 0.05
_NO_LOSS = ("filtered", "artificial")  # Rows set aside for these reasons were never wanted.


def title(result: Result) -> str:
    return result.title or "Capacity report"


def zone(result: Result) -> str:
    return result.period.timezone if result.period else "UTC"


def today(result: Result) -> Performance:
    """What was measured. The baseline stands in for a model, and for a log that holds only arrivals."""
    measured = result.measured
    if measured is None:
        return result.baseline
    responses = [measured.response, *(each.response for each in measured.stations.values())]
    return measured if any(each.mean is not None for each in responses) else result.baseline


def pace(result: Result) -> float | None:
    """The rate whose unit all of a report's rates share."""
    return today(result).throughput


def trusted(result: Result) -> bool:
    return result.baseline.trust.grade != "none"


def answer(result: Result) -> Scenario | None:
    return next((each for each in result.scenarios if each.name == result.answer), None)


def ranked(performance: Performance) -> list[str]:
    """The stations: the overloaded first, then by the time that a job waits there, or spends where that is unknown."""

    def weight(name: str) -> tuple[bool, float, float]:
        each = performance.stations[name]
        delay = each.response.mean if each.wait.mean is None else each.wait.mean
        return each.overloaded, (each.visits_per_job or 0) * (delay or 0), each.utilization or 0

    return sorted(performance.stations, key=weight, reverse=True)


def among_others(result: Result, station: str | None) -> str:
    """A station that is alone needs no naming."""
    return (station or "") if len(result.baseline.stations) > 1 else ""


def pool_of(performance: Performance, station: str) -> str:
    """The name under which a station's servers go: its pool's, or its own."""
    return station if station in performance.pools else performance.stations[station].pool or station


def at_pool(performance: Performance, name: str) -> Station:
    """A pool's figures as if it were one station, with means over all its visits. A station's are its own."""
    if name not in performance.pools:
        return performance.stations[name]
    pool = performance.pools[name]
    members = sorted((performance.stations[each] for each in pool.shares), key=lambda each: not each.overloaded)
    if len(members) == 1:
        return members[0]
    visited = [each for each in members if each.throughput]
    total = sum(each.throughput or 0 for each in visited)

    def mean(values: list[float | None]) -> float | None:
        if pool.overloaded or not values or None in values:
            return None
        return sum((each.throughput or 0) * (value or 0) for each, value in zip(visited, values, strict=True)) / total

    def stat(stats: list[Stat]) -> Stat:
        low, high = (mean([each.ranges.get("mean", (None, None))[end] for each in stats]) for end in (0, 1))
        return Stat(mean=mean([each.mean for each in stats]), ranges={} if low is None else {"mean": (low, high)})

    return Station(
        **{key: getattr(members[0], key) for key in ("servers", "servers_basis", "servers_needed", "peak_utilization")},
        throughput=total,
        utilization=pool.utilization,
        overloaded=pool.overloaded,
        wait=stat([each.wait for each in visited]),
        response=stat([each.response for each in visited]),
    )


def overloaded(performance: Performance) -> list[str]:
    """Stations and pools, each once."""
    return list(dict.fromkeys(each.pool or name for name, each in performance.stations.items() if each.overloaded))


def breakdown(performance: Performance) -> Notice | None:
    """A deadlock or a retry storm, which is then the answer, and no plain overload."""
    notes = performance.notes if isinstance(performance, Prediction) else ()
    return next((each for each in notes if each.code in (notices.DEADLOCK.code, notices.RETRY_STORM.code)), None)


def limits(result: Result, *kinds: str) -> list[Limit]:
    """Those of these kinds that were found, lowest first."""
    found = result.headroom.limits if result.headroom else ()
    return [limit for limit in found if limit.kind in kinds and limit.load is not None]


def first_of(found: Sequence[Limit], *, objectives: bool) -> Limit | None:
    """What sets the headroom: an objective, lost jobs or saturation. Doubled response stands in for objectives."""
    kinds = ("saturation", "losses", "objective" if objectives else "doubling")
    return next((each for each in found if each.kind in kinds and each.load is not None), None)


def first_limit(result: Result) -> Limit | None:
    return first_of(result.headroom.limits if result.headroom else (), objectives=bool(result.objectives))


def load_now(result: Result) -> float:
    """Where growth had taken the load by the log's end, as a multiple of its mean. 1 unless that is beyond doubt."""
    forecast = result.forecast
    growing = forecast and forecast.load and forecast.growth_range and (forecast.growth_range[0] or 0) > 0
    return (forecast.load[0] or 1) if forecast and growing else 1


def too_little_data(result: Result) -> bool:
    return any(each.code == notices.TOO_LITTLE_DATA.code for each in result.warnings)


def stages(result: Result) -> list[Point]:
    """Those of a load test as measured, from the fewest users to the most."""
    points = next((each.points for each in result.sweeps if each.method == "measured"), ())
    return sorted((each for each in points if each.throughput), key=lambda each: each.x) if len(points) > 1 else []


def moves(sizing: Sizing) -> tuple[list[str], list[str]]:
    """The stations that gain servers, and those that can give some up."""
    steps = {name: count - sizing.current.get(name, 0) for name, count in sizing.servers.items()}
    return [name for name in steps if steps[name] > 0], [name for name in steps if steps[name] < 0]


def main_warnings(result: Result) -> list[Notice]:
    """One of each kind that the verdict does not tell already, most pressing first."""
    firsts: dict[str, Notice] = {}
    for each in result.warnings:
        if notices.IN_THE_VERDICT < _rank(each) < notices.FINE_PRINT:
            firsts.setdefault(each.code, each)
    return sorted(firsts.values(), key=_rank)


def _rank(notice: Notice) -> int:
    return notices.kind_of(notice).rank


def alerts(result: Result) -> list[Notice]:
    """The warnings for the first screen. Rows set aside count there if many are lost, and not by the user's filter."""
    read = result.input
    if too_little_data(result):  # Whatever else is wrong with the log follows from that, unless rows were lost.
        return [each for each in main_warnings(result) if each.code == notices.ROWS_SET_ASIDE.code and read]
    lost = (read.rows_read - read.rows_used - sum(read.set_aside.get(each, 0) for each in _NO_LOSS)) if read else 0
    many = read is not None and lost > _MANY_LOST * read.rows_read
    pressing = (each for each in main_warnings(result) if _rank(each) < notices.WARNING)
    left_out = set() if many else {notices.ROWS_SET_ASIDE.code}
    if stages(result):  # A load test's collapse is in the verdict.
        left_out.add(notices.THROUGHPUT_COLLAPSE.code)
    return [each for each in pressing if each.code not in left_out]


def notes(result: Result) -> list[str]:
    """Every warning and every note of a method, but for those that stand as an assumption's evidence."""
    warned = [each.message for each in result.warnings]
    noted = (note.message for scenario in result.scenarios for note in scenario.notes)
    found = [*warned, *(note for note in noted if not any(each.endswith(note) for each in warned))]
    told = {each.detail for each in result.assumptions}
    return list(dict.fromkeys(each for each in found if each not in told))


def backtest_notes(result: Result) -> str:
    """What the errors are errors of, and why any test was not run."""
    said = []
    for test in result.backtests:
        if test.note:
            not_run = test.kind == "holdout" and test.error is None
            said.append(f"No hold-out. {test.note}" if not_run else test.note)
        elif test.load:
            said.append(f"The windows held out were {test.load:.1f} times as busy as the rest.")
        elif test.error is not None:
            said.append(f"Errors are in the mean {test.metric}, with each station weighted by the time spent there.")
    return " ".join(dict.fromkeys(said))
