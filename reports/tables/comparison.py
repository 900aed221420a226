"""The tables of two periods, and of how earlier what-ifs turned out."""

from dataclasses import replace

from queuecast.pipeline.core import wording
from queuecast.pipeline.results import lookup
from queuecast.pipeline.results.comparison import Difference, Effect
from queuecast.pipeline.results.document import Result
from queuecast.pipeline.results.history import WhatIfOutcome
from queuecast.pipeline.results.metrics import Station

from ..text import comparison as words
from .table import Cell, Column, Row, Table, seconds, typical_time, utilization


def differences(result: Result) -> Table | None:
    """Those that changed come first."""

    def row(each: Difference) -> Row:
        before, after = words.sides(each)
        told = "no change shown"
        if each.changed:
            told = "changed" if each.modelled else "changed, not in the prediction"
        p = each.p_value
        return {
            Column("What"): wording.capital(words.subject(each)),
            Column("Kind"): each.kind,
            Column("Before", ""): Cell(before, each.before),
            Column("After", ""): Cell(after, each.after),
            Column("Verdict"): "not tested" if each.changed is None else told,
            Column("p-value", ""): Cell() if p is None else Cell("<0.001" if p < 0.001 else wording.number(p, 2), p),
        }

    found = result.comparison.differences if result.comparison else ()
    return Table.of("differences", "What changed", map(row, sorted(found, key=lambda each: not each.changed)))


def effects(result: Result) -> Table | None:
    if not (found := result.comparison):
        return None
    like = typical_time(each.seconds for each in found.effects)

    def row(each: Effect) -> Row:
        share = words.share_of(each, found)
        return {
            Column("Part"): wording.capital(words.PARTS[each.kind].removeprefix("the ")),
            Column("Effect", "s"): Cell("unknown")
            if each.seconds is None
            else Cell(words.signed(each.seconds, like), each.seconds),
            Column("Share of the change", "share"): Cell() if share is None else Cell(_percent(share), share),
            Column("Beyond chance"): "yes" if each.beyond_chance else "no",
        }

    return Table.of("effects", f"What moved the mean {found.metric}", map(row, found.effects))


def _percent(share: float) -> str:
    return f"{round(100 * share):,}%".replace("-", "−")


def stations(result: Result) -> Table | None:
    if not result.measured or not result.after:
        return None
    periods, predicted = {"before": result.measured, "after": result.after}, result.scenarios[-1]
    metric = result.comparison.metric if result.comparison else "wait"

    def row(name: str) -> Row:
        sides = {side: each.stations.get(name, Station()) for side, each in periods.items()}
        cells: Row = {Column("Station"): name}
        for side, each in sides.items():
            cells[Column(f"Utilisation {side}", "share")] = replace(
                utilization(each.utilization, each.overloaded), bar=None
            )
        for side, each in sides.items():
            cells[Column(f"Mean {metric} {side}", "s")] = seconds(getattr(each, metric).mean)
        own = predicted.stations.get(name, Station())
        stat = getattr(own, metric)
        return cells | {
            Column("As predicted", "s"): seconds(stat.mean, stat.ranges.get("mean"), overloaded=own.overloaded)
        }

    names = dict.fromkeys([*lookup.ranked(result.after), *lookup.ranked(result.measured)])
    return Table.of("before-after", "Each station, before and after", map(row, names))


def outcomes(result: Result) -> Table | None:
    def row(each: WhatIfOutcome) -> Row:
        score = each.score
        return {
            Column("What-if"): each.name,
            Column("Made"): wording.moment(each.made, lookup.zone(result)),
            Column("Figure"): f"mean {each.metric}",
            Column("Predicted", "s"): seconds(score.predicted, score.range, overloaded=score.overloaded),
            Column("Measured", "s"): seconds(score.measured),
            Column("Outcome"): Cell(words.outcome(score), tone=words.SCORE_TONES[score.in_range]),
        }

    found = reversed(result.history.whatifs) if result.history else ()
    return Table.of("whatif-outcomes", "How earlier what-ifs turned out", map(row, found))


MAKERS = (differences, effects, stations, outcomes)
