"""What the tests of one kind of change find, and several such changes as one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ...model.change import NO_CHANGE, OTHERS, Change, StationChange
from ...results.comparison import Difference, Kind

_DIGITS = 4


@dataclass(frozen=True)
class Found:
    kind: Kind
    differences: Sequence[Difference]
    change: Change = NO_CHANGE  # What makes the first period like the second in this respect.

    @property
    def changed(self) -> bool:
        return any(each.changed for each in self.differences)

    def unmodelled(self) -> "Found":
        return Found(self.kind, [each.model_copy(update={"modelled": False}) for each in self.differences])


def modelled(difference: Difference) -> Difference:
    return difference.model_copy(update={"modelled": bool(difference.changed)})


def with_keys(stations: dict[str, dict[str, Any]], **more: Any) -> Change:
    keys = {name: StationChange.model_construct(**own) for name, own in stations.items() if own}
    return Change(**more).model_copy(update={"stations": keys})


def together(changes: Sequence[Change]) -> Change:
    """Factors multiply, and keys are gathered."""

    def product(factors: list[float]) -> float:
        return float(f"{math.prod(factors):.{_DIGITS}g}")

    classes = dict.fromkeys(name for each in changes if isinstance(each.load, dict) for name in each.load)
    loads = {name: product([each.load_of(name) for each in changes]) for name in (*classes, OTHERS)}
    sped = dict.fromkeys(name for each in changes for name in each.speed)
    keys: dict[str, dict[str, Any]] = {}
    for each in changes:
        keys |= {name: keys.get(name, {}) | own.written() for name, own in each.stations.items()}
    return with_keys(
        keys,
        load=loads if classes else loads[OTHERS],
        speed={name: product([each.speed.get(name, 1) for each in changes]) for name in sped},
        servers={name: count for each in changes for name, count in each.servers.items()},
    )
