"""What the user chooses about the methods."""

from dataclasses import dataclass, field
from typing import Literal

from ..core.documents import Table

AUTO = "auto"


class RqnaSettings(Table):
    corrections: Literal["filter", "none", "source", "bottleneck"] = "filter"
    elimination: bool = True


@dataclass(frozen=True)
class MethodSettings:
    method: str = AUTO
    seed: int = 0
    rqna: RqnaSettings = field(default_factory=RqnaSettings)
