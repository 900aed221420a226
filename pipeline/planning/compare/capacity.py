"""Changes in the servers and in how they are run.

Two fits may differ though the system does not. So a difference counts only where each log, replayed under the other's
keys, misses its own waits clearly more than it does under its own.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Floats
from ...core.errors import InputError
from ...core.wording import listed
from ...discovery.fitted_log import FittedLog
from ...estimators.tallies.window_sums import RESPONSE, SERVED, WAIT, WindowSums
from ...estimators.tallies.windows import window_sums
from ...model.change import NO_CHANGE, Change
from ...model.station import Station
from ...results.comparison import Difference
from ...validation.chance import batchings, in_batches
from ...validation.methods.replay import REPLAY
from ...validation.solving import run
from ...validation.system import System
from .found import Found, modelled, together, with_keys
from .means import Mean, p_value, ratio, tested
from .setups import Keys, in_words, server_keys, structure_keys

_MOST_REPLAYED = 8  # Pools, those at which jobs spend most time first.
_CLEARLY = 0.1  # The least share of the waiting by which one replay must be further off. A judgement.
_NEGLIGIBLE = 0.02  # Of the response. Less waiting than this counts as this much.
_BATCHES = 32

ByStation = Mapping[str, Keys]


def _change(keys: ByStation) -> Change:
    servers = {name: own["servers"] for name, own in keys.items() if "servers" in own}
    rest = {name: {key: value for key, value in own.items() if key != "servers"} for name, own in keys.items()}
    return with_keys(rest, servers=servers)


@dataclass(frozen=True)
class _Side:
    system: System
    log: FittedLog

    @cached_property
    def mean_servers(self) -> dict[str, float]:
        model = self.system.model
        return dict(zip(model.stations, model.mean_capacities(self.log.grid).tolist(), strict=True))

    @cached_property
    def _logged(self) -> WindowSums:
        return window_sums(self.log.excerpt, self.log.grid)

    @cached_property
    def _own(self) -> WindowSums | None:
        return self._replayed(NO_CHANGE)

    def _replayed(self, change: Change) -> WindowSums | None:
        try:
            return run(self.system, change, REPLAY, quick=True, probes=()).sums
        except InputError:
            return None

    def misfit(self, names: list[str], keys: ByStation) -> Mean | None:
        """How much further these keys leave the replayed waits from the logged ones, as a share of the waiting."""
        if not self._own or not (other := self._replayed(_change(keys))):
            return None
        codes = [self.log.names.stations.index(name) for name in names]
        batch, _ = batchings(self.log.grid, 0, _BATCHES)[-1]

        def totals(sums: WindowSums) -> Floats:
            return in_batches(sums.sums[codes].sum(axis=0), batch, 0)

        logged = totals(self._logged)
        own, others = (
            np.abs(each[:, WAIT] / each[:, SERVED].clip(1) * logged[:, SERVED] - logged[:, WAIT])
            for each in (totals(self._own), totals(other))
        )
        scale = max(logged[:, WAIT].sum(), _NEGLIGIBLE * logged[:, RESPONSE].sum(), 1e-12)
        # No batch counts for much more than the log's own, or a runaway backlog would drown the rest.
        worse = np.clip((others - own) / scale * len(own), -2, 2)
        return ratio(worse, np.ones(len(worse)))


def servers_and_structure(before: System, after: System) -> tuple[Found, Found]:
    assert before.log
    assert after.log
    sides = (_Side(before, before.log), _Side(after, after.log))
    units = sorted(_units(before, after), key=lambda names: -sum(_time_share(side.log, names) for side in sides))
    trials = [_Trial(sides, names) for names in units]
    differing = [each for each in trials if each.servers[0] or each.structure[0]]
    servers, structure, resized, rebuilt = [], [], [], []
    for trial in trials:
        replay = trial in differing[:_MOST_REPLAYED]
        count, setup = trial.differences(max(1, len(differing)), replay=replay)
        servers += [modelled(count)] if count else []
        structure += [modelled(setup)] if setup else []
        resized += [_change(trial.servers[0])] if count and count.changed else []
        rebuilt += [_change(trial.structure[0])] if setup and setup.changed else []
    structure += _come_and_gone(before.log, after.log)
    return Found("servers", servers, together(resized)), Found("structure", structure, together(rebuilt))


def _come_and_gone(before: FittedLog, after: FittedLog) -> Iterator[Difference]:
    """A station that is seldom visited may be missing by chance: all its jobs fell in one log."""
    tests = len(set(before.names.stations) ^ set(after.names.stations))
    for log, other, words in ((before, after, ("there", "gone")), (after, before, ("not there", "new"))):
        for code, name in enumerate(log.names.stations):
            if name not in other.names.stations:
                jobs = len(np.unique(log.excerpt.first.searchsorted(log.excerpt.rows_at(code), "right")))
                p = (log.jobs / (log.jobs + other.jobs)) ** jobs
                yield tested(p, tests, matters=True, kind="structure", measure="station", subject=name, words=words)


def _time_share(log: FittedLog, names: list[str]) -> float:
    return log.time_share(tuple(map(log.names.stations.index, names)))


def _units(before: System, after: System) -> list[list[str]]:
    """The stations of both logs, gathered where they share servers in either."""
    units = [[name] for name in before.model.stations if name in after.model.stations]
    for members in (*before.model.pools.values(), *after.model.pools.values()):
        if joined := [name for unit in units if set(unit) & set(members) for name in unit]:
            units = [joined, *(unit for unit in units if not set(unit) & set(members))]
    return units


@dataclass(frozen=True, eq=False)
class _Trial:
    """Of one station or pool. Keys come in pairs: those that make the first like the second, and the reverse."""

    sides: tuple[_Side, _Side]
    names: list[str]

    def _stations(self, name: str) -> tuple[Station, Station]:
        return self.sides[0].system.model.stations[name], self.sides[1].system.model.stations[name]

    @cached_property
    def _regrouped(self) -> bool:
        pools = [{self._stations(name)[side].pool or name for name in self.names} for side in (0, 1)]
        return any(len(each) > 1 for each in pools)

    @cached_property
    def servers(self) -> list[ByStation]:
        if self._regrouped:
            return [{}, {}]
        name = self.names[0]
        (was, now), (first, second) = self._stations(name), (side.mean_servers[name] for side in self.sides)
        both = server_keys(was, now, (first, second)), server_keys(now, was, (second, first))
        return [{name: keys} if keys else {} for keys in both]

    @cached_property
    def structure(self) -> list[ByStation]:
        found: list[dict[str, Keys]] = [{}, {}]
        for name in self.names:
            was, now = self._stations(name)
            if any(each.rates or (each.capacity_unknown and not each.servers) for each in (was, now)):
                continue  # The log shows nothing of how it is built.
            for keys, one, other in zip(found, (was, now), (now, was), strict=True):
                moved = {"pool": other.pool, "servers": other.servers or "infinite"} if self._regrouped else {}
                if own := structure_keys(one, other) | moved:
                    keys[name] = own
        return [*found]

    @property
    def _subject(self) -> str:
        return listed(self.names)

    def _p_value(self, keys: list[ByStation], *, either: bool = False) -> float | None:
        """With `either`, one log that rules out the other's keys is enough, unless the other prefers them too."""
        misfits = [side.misfit(self.names, own) for side, own in zip(self.sides, keys, strict=True)]
        known = [each for each in misfits if each]
        values = [p_value(Mean(0, 0, 1), each) / 2 if each.value >= _CLEARLY else 1.0 for each in known]
        if not known:
            return None
        return min(1.0, 2 * min(values)) if either and min(each.value for each in known) > -_CLEARLY else max(values)

    def differences(self, tests: int, *, replay: bool) -> tuple[Difference | None, Difference | None]:
        """In the servers, and in the structure."""
        name = self.names[0]
        pair = self._stations(name)
        counted = all(each.servers_basis in ("given", "inferred") for each in pair)
        p_servers = p_structure = None
        if replay and self.servers[0]:
            both = [
                {each: setup.get(each, {}) | count.get(each, {}) for each in self.names}
                for count, setup in zip(self.servers, self.structure, strict=True)
            ]
            p_servers = self._p_value([*both], either=counted)
        if replay and self.structure[0]:
            p_structure = self._p_value(self.structure)

        def difference(p: float | None, **fields: object) -> Difference:
            fields |= {"subject": self._subject}
            return Difference.model_validate(fields) if p is None else tested(p, tests, matters=True, **fields)

        count = setup = None
        if not self._regrouped and all(each.servers and not each.rates for each in pair):
            first, second = (side.mean_servers[name] for side in self.sides)
            words = tuple(map(_servers_in_words, pair, (first, second)))
            count = difference(p_servers, kind="servers", measure="servers", before=first, after=second, words=words)
            if not self.servers[0]:
                count = count.model_copy(update={"changed": False})
            elif all(each.servers_basis == "given" for each in pair) or (counted and p_servers is None):
                count = count.model_copy(update={"changed": True, "p_value": None})
        if keys := self.structure[0]:
            each_side = ([in_words(self._stations(each)[side], own) for each, own in keys.items()] for side in (0, 1))
            words = tuple("; ".join(dict.fromkeys(each)) for each in each_side)
            setup = difference(p_structure, kind="structure", measure="setup", words=words)
        return count, setup


def _servers_in_words(station: Station, mean: float) -> str:
    if station.schedule:
        return f"{mean:,.1f} on average"
    return ("at least " if station.servers_basis == "lower_bound" else "") + f"{station.servers:,}"
