"""What the user states about the logged system, in place of inference."""

from collections.abc import Iterable, Mapping
from typing import Annotated

from pydantic import Field

from ..core.distributions import Distribution
from ..core.errors import require_known, with_sole_name
from .network import Model, Setup


class StationFacts(Setup):
    service: Distribution | None = None  # For a log of arrivals alone.
    cost: Annotated[float, Field(ge=0)] | None = None  # Of one server, in any unit that all stations share.


def facts_for(stations: Iterable[str], facts: Mapping[str, StationFacts]) -> dict[str, StationFacts]:
    """The facts, once it is sure that their stations exist."""
    names, where = list(stations), "--current-servers or [stations]"
    named = with_sole_name(facts, "station", names, where)
    for name in named:
        require_known("station", name, names, where)
    return named


def with_facts(model: Model, facts: Mapping[str, StationFacts]) -> Model:
    """A model with these facts in place of its own keys. A number of servers replaces load-dependent rates."""
    updates = {}
    for name, stated in facts_for(model.stations, facts).items():
        update = updates[name] = stated.stated()
        if stated.service:
            update["service"] = stated.service
        if "servers" in update:
            update |= {"rates": (), "covered": None}
    return model.with_stations(updates)
