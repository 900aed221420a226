"""What the user states about the logged system, in place of inference."""

from typing import Annotated

from pydantic import Field

from pipeline.model.distributions import Distribution
from pipeline.model.network import Operation


class StationFacts(Operation):
    service: Distribution | None = None  # For a log of arrivals alone.
    cost: Annotated[float, Field(ge=0)] | None = None  # Of one server, in any unit that all stations share.
