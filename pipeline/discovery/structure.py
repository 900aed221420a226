"""How each station is run: what the user stated, and for the rest what the log shows."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from ..estimators.preparation.completion import Timing
from ..results.discovery import Discovery
from .waits.candidate import Doubt, Keys


@dataclass(frozen=True)
class Structure:
    keys: list[dict[str, Any]]  # Per station: its keys in the model.
    inferred: list[tuple[str, ...]]
    unsteady: list[int]  # The stations whose waits no one number of servers explains.
    contradicted: list[int]  # Those that had more in service at once than the servers stated.
    overtime: dict[int, dict[str, float]]  # Inferred shifts, left open wherever the log does not show them closed.
    class_priority: dict[int, float]  # Where classes overtake each other and no priority was logged.
    reversed_priority: bool  # The log's low numbers go first.
    plain: dict[int, dict[str, Any]]  # Where wrap-up or shifts were looked for: the servers as found without them.
    users: dict[int, int]  # By the station at which their jobs enter.
    classes: dict[str, str]  # By server id, where the jobs of separate pools are to be classes.
    told: tuple[Discovery, ...]
    doubts: tuple[tuple[tuple[int, ...], Doubt], ...]  # Each with the stations that it concerns.
    alternatives: tuple[tuple[tuple[int, ...], Keys], ...]  # Other keys for them that the log cannot rule out.
    unexplained: dict[int, float]  # The share of each station's waiting.
    kept_apart: tuple[tuple[str, ...], ...]  # Stations that seem to share a pool, but were given different servers.
    demands: dict[int, dict[str | None, float]] = field(default_factory=dict)  # CPU seconds, by station and class.
    elasticities: dict[int, float] = field(default_factory=dict)  # Service times may go as the load to these powers.

    def with_keys(self, stations: tuple[int, ...], other: Keys) -> "Structure":
        keys, users = list(self.keys), dict(self.users)
        demands = dict(self.demands)
        for code in stations:
            if "users" in other:
                users[code] = other["users"]
            elif "demand" in other:  # A factor.
                demands[code] = {name: each * other["demand"] for name, each in demands[code].items()}
            else:
                slowing = {"contention": None, "cores": None} if other.keys() & {"contention", "cores"} else {}
                keys[code] = keys[code] | slowing | other
        return replace(self, keys=keys, users=users, demands=demands, alternatives=())

    def simplified(self, stations: Iterable[int], timings: list[Timing]) -> "Structure":
        """With no inferred wrap-up or shifts at these stations."""
        keys, inferred = list(self.keys), list(self.inferred)
        for code in stations:
            keys[code] = (
                keys[code] | {"wrap_up": None, "schedule": None} | self.plain[code] | timings[code].facts.stated()
            )
            inferred[code] = tuple(each for each in inferred[code] if each not in ("wrap-up", "shifts"))
        overtime = {code: table for code, table in self.overtime.items() if keys[code].get("schedule")}
        return replace(self, keys=keys, inferred=inferred, overtime=overtime)
