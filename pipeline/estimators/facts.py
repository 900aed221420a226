"""What the user states about the logged system, in place of inference."""

from collections.abc import Iterable, Mapping
from typing import Annotated

from pydantic import Field

from pipeline.errors import require_known, with_sole_name
from pipeline.model.distributions import Distribution
from pipeline.model.network import Operation


class StationFacts(Operation):
    service: Distribution | None = None  # For a log of arrivals alone.
    cost: Annotated[float, Field(ge=0)] | None = None  # Of one server, in any unit that all stations share.


def facts_for(stations: Iterable[str], facts: Mapping[str, StationFacts]) -> dict[str, StationFacts]:
    """The facts, once it is sure that their stations exist."""
    names, where = list(stations), "--current-servers or [stations]"
    named = with_sole_name(facts, "station", names, where)
    for name in named:
        require_known("station", name, names, where)
    return named
