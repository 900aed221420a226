"""A model's calls, written out as the engine's steps."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...core.arrays import Floats, Ints
from ...model.chains import CallStep, Chain
from ...model.network import Model
from ..engine.layout import Records

_LINKS = ("follower", "fallback", "beside", "blockers", "holder", "keeps", "inner")


@dataclass
class _Row:
    step: int
    chance: float = 1  # That the call is made.
    follower: int = 0
    fallback: int = 0
    beside: int = 0
    blockers: int = 0
    holder: int = 0
    keeps: bool = False
    inner: bool = False


class CallTrees:
    """For each step on a route, a block of rows: its visit, its calls and theirs, and an inner step for each stage."""

    def __init__(self, model: Model, chains: list[Chain]) -> None:
        self._rows: list[_Row] = []
        self._stages: dict[int, dict[int, list[CallStep]]] = {}
        stations = list(model.stations.values())
        self._holds = [stations[index].holds_for_calls for chain in chains for index in chain.station.tolist()]
        first, offset = [0], 0
        for chain in chains:
            for call in chain.calls:
                placed = CallStep(offset + call.step, offset + call.caller, call.stage, call.times)
                self._stages.setdefault(placed.caller, {}).setdefault(call.stage, []).append(placed)
            for step in range(len(chain.station)):
                if step < len(chain.station) - len(chain.calls):
                    opening, closing = self._visit(offset + step, 1)
                    self._rows[opening].blockers, self._rows[closing].follower = 1, 1
                first.append(len(self._rows))
            offset += len(chain.station)
        self.first: Ints = np.array(first)  # Each step's block begins at this row.
        self.step: Ints = np.array([row.step for row in self._rows], np.int32)
        self.chance: Floats = np.array([row.chance for row in self._rows], float)

    def linked(self, template: Records) -> Records:
        """The rows of all blocks, from a template that has one for each step."""
        rows = template.take(self.step)
        for name in _LINKS:
            rows[name] = [getattr(row, name) for row in self._rows]
        rows["gap"][rows["inner"]] = 0
        return rows

    def _add(self, row: _Row) -> int:
        self._rows.append(row)
        return len(self._rows) - 1

    def _visit(self, step: int, chance: float) -> tuple[int, int]:
        """Its first row and its last."""
        opening = last = self._add(_Row(step, chance))
        for calls in self._stages.get(step, {}).values():
            self._rows[last].keeps = self._holds[step]
            branches = [self._repeats(call) for call in calls]
            self._rows[last].follower = branches[0][0][0] - last
            for branch, following in zip(branches, [*branches[1:], None], strict=True):
                self._rows[branch[0][0]].blockers = 1
                self._rows[branch[0][0]].beside = following[0][0] - branch[0][0] if following else 0
            last = self._add(_Row(step, inner=True, holder=(len(self._rows) - opening) * self._holds[step]))
            for branch in branches:
                self._link(branch[-1], last)
        return opening, last

    def _repeats(self, call: CallStep) -> list[tuple[int, int]]:
        repeats = [self._visit(call.step, min(1, call.times - made)) for made in range(math.ceil(call.times))]
        for earlier, (later, _) in pairwise(repeats):
            self._link(earlier, later)
        return repeats

    def _link(self, call: tuple[int, int], target: int) -> None:
        """The caller goes on whether its call was served, lost or never made."""
        opening, closing = call
        self._rows[opening].fallback, self._rows[closing].follower = target - opening, target - closing
        self._rows[target].blockers += 1
