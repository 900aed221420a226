"""The few large figures under the headline."""

from collections.abc import Iterator
from dataclasses import dataclass

from queuecast.pipeline.core.wording import capital, counted, date, factor, listed, method_name, rate
from queuecast.pipeline.results import lookup
from queuecast.pipeline.results.decisions import Limit, Point, Sizing, Trust
from queuecast.pipeline.results.document import Result

from . import findings, phrases
from .phrases import CHECK_TONES, GRADE_TONES, Tone, called, time
from .room import Room, losses


@dataclass(frozen=True)
class KeyFigure:
    label: str
    value: str
    note: str
    tone: Tone = ""


_MISSED = KeyFigure("Headroom", "None", "an objective is missed", "bad")


def key_figures(result: Result, trust: Trust) -> Iterator[KeyFigure]:
    checks, shown, stages = result.objectives, lookup.today(result), lookup.stages(result)
    if checks:
        unjudged = sum(check.met is None for check in checks)
        note = f"SLOs, as {'measured' if shown is result.measured else 'predicted'}"
        note = f"{unjudged} not judged" if unjudged else note
        count = f"{sum(bool(check.met) for check in checks)} of {len(checks)}"
        yield KeyFigure("Objectives met", count, note, CHECK_TONES[phrases.worst(checks)])
    elif stages:
        yield from _test_figures(stages, losses(result).many)
    elif (mean := shown.response.mean) is not None:
        tail = None if lookup.too_little_data(result) else shown.response.p95
        yield KeyFigure("Mean response", time(mean), "end to end" if tail is None else f"95% within {time(tail)}")
    if lookup.trusted(result) and (checks or not stages):
        yield from _limit_figures(result)
    if lookup.trusted(result) and result.sizing and result.sizing.feasible:
        yield _sizing_figure(result.sizing)
    note, tone = f"predicted by {method_name(result.baseline.method)}", GRADE_TONES[trust.grade]
    if not lookup.trusted(result):
        note = "only what was measured stands"
    elif result.headroom and not Room(result).first:
        note, tone = "for today's load alone", "" if tone == "good" else tone
    yield KeyFigure("Trust", capital(trust.grade), note, tone)


def _test_figures(stages: list[Point], failures: bool) -> Iterator[KeyFigure]:
    (best, collapsed), last = findings.peak(stages), stages[-1]
    note = f"with {best.x:,.0f} users" + (", failures included" if failures else "")
    yield KeyFigure("Peak throughput", rate(best.throughput or 0), note)
    if last is not best:
        figure = rate(last.throughput or 0, best.throughput)
        yield KeyFigure("At the last stage", figure, f"with {last.x:,.0f} users", "bad" if collapsed else "")
    if best.response and last.response:
        note = "at the peak" if last is best else f"at the peak; {time(last.response)} at the last stage"
        yield KeyFigure("Mean response", time(best.response), note)


def _limit_figures(result: Result) -> Iterator[KeyFigure]:
    room = Room(result)
    first, saturation = room.first, room.saturation
    if losses(result).given_way:
        yield KeyFigure("Headroom", "None", "jobs are lost already", "bad")
    elif any(check.met is False for check in result.objectives):
        passed = first and 0 < (first.load or 0) <= 1
        yield _headroom_figure("Headroom", first, room) if passed else _MISSED
    elif result.objectives:
        yield _headroom_figure("Headroom", first, room)
    else:
        if first and first != saturation:
            label = "Until response doubles" if first.kind == "doubling" else "Until jobs are lost"
            yield _headroom_figure(label, first, room)
        yield _headroom_figure("Until saturation", saturation, room)
    pools = {lookup.pool_of(result.baseline, name) for name in result.baseline.stations}
    if first and first.station and (len(pools) > 1 or first.date):
        note = "already" if (first.load or 0) <= 1 else f"at {phrases.limit_load(first)}× {room.base}"
        note = f"around {date(first.date, lookup.zone(result))}" if first.date and not room.outgrown else note
        label = "Most waiting" if first.kind == "doubling" else "Gives way first"
        held = (each.held_up_by for each in result.critical_path if each.station == first.station)
        if cause := next(filter(None, held), None):
            yield KeyFigure("Bottleneck", cause, f"it holds up {first.station}")
        else:
            yield KeyFigure(label, called(first.station, opening=True), note)


def _headroom_figure(label: str, limit: Limit | None, room: Room) -> KeyFigure:
    if not limit or limit.load is None:
        return KeyFigure(label, "Unknown", "nobody queued" if room.unseen else "no limit shows here")
    if limit.load <= 1:
        note = f"limit at {factor(limit.load)}× {room.base}" if limit.load else "at any load tried"
        return KeyFigure(label, "None", note, "bad")
    spread = phrases.load_range(limit.range)
    note = room.base + (f" ({spread})" if spread else "")
    return KeyFigure(
        label, f"{phrases.bound(limit)}{phrases.limit_load(limit)}×", note, "warn" if room.is_tight(limit) else ""
    )


def _sizing_figure(sizing: Sizing) -> KeyFigure:
    if tuned := [called(name) for name, keys in sizing.autoscale.items() if keys]:
        return KeyFigure("Recommended", "New settings", f"for the autoscaler of {listed(tuned)}")
    gain, spare = lookup.moves(sizing)
    if not (names := gain or spare):
        return KeyFigure("Recommended", "No change", "today's servers are right")
    step = sum(sizing.servers[name] - sizing.current.get(name, 0) for name in names)
    note = f"at {called(names[0])}" if len(names) == 1 else f"at {len(names)} stations"
    if gain and spare:
        note += f"; −{sum(sizing.current[name] - sizing.servers[name] for name in spare):,} elsewhere"
    if sizing.load != 1:
        note += f", for {factor(sizing.load)}× load"
    sign = "−" if step < 0 else "+" if all(name in sizing.current for name in names) else ""
    return KeyFigure("Recommended", sign + counted(abs(step), sizing.units.get(names[0], "server")), note)
