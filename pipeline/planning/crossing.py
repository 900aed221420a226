"""The search for the load at which a figure crosses its limit."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ..model.objective import Objective

_GUESSES = 5  # After these the interval is halved, which no shape of curve can slow.


class Margin(NamedTuple):
    kept: bool
    # The limit over the figure: 1 at the limit, and 0 under overload. Waits rise as a hyperbola, so this falls
    # about as a line. None where it is not known, or says nothing of how near the limit is.
    room: float | None = None

    @staticmethod
    def under(limit: float, value: float | None, kept: bool) -> "Margin":
        return Margin(kept, limit / value if value and limit else None)

    @staticmethod
    def of(objective: Objective, value: float | None) -> "Margin":
        if value is None:
            return Margin(False)
        limit, miss = map(objective.as_ceiling, (objective.target, value))
        return Margin.under(limit, miss, objective.holds(value))


def last_kept(
    margin_at: Callable[[float], Margin], below: float, above: float,
    rooms: tuple[float | None, float | None] = (None, None), precision: float = 0.005,
) -> float:  # fmt: skip
    """The highest load between two at which a limit is kept. 0 if it fails at a tenth of `above`.

    `rooms` are those at the two ends. The search is by false position, with the Illinois rule.
    """
    lightest, tries, was_kept = above / 10, 0, None
    spare, short = (math.nan if room is None else abs(room - 1) for room in rooms)
    while above - below > precision * above and above > lightest:
        load, step = (below + above) / 2, 0.999 * precision * below
        if tries < _GUESSES and spare + short > 0 and above - below > 2 * step > 0:
            # Never within a step of either end, so that a try beside a good guess closes the interval.
            load = min(max(below + (above - below) * spare / (spare + short), below + step), above - step)
        (kept, room), tries = margin_at(load), tries + 1
        distance, other = math.nan if room is None else abs(room - 1), 0.5 if kept == was_kept else 1
        if kept:
            below, spare, short = load, distance, short * other
        else:
            above, short, spare = load, distance, spare * other
        was_kept = kept
    return below
