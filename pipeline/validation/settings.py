"""What the user chooses about the methods."""

from dataclasses import dataclass, field
from typing import Annotated, Literal

from pydantic import Field

from ..core.documents import Table

AUTO = "auto"


class RqnaSettings(Table):
    corrections: Literal["filter", "none", "source", "bottleneck"] = "filter"
    elimination: bool = True


class QnaSettings(Table):
    elimination: bool = True


class VariabilitySettings(Table):
    alpha: Literal["smooth", "tandem", "bottleneck"] = "smooth"
    r: Annotated[float, Field(gt=0)] = 2
    elimination: bool = True


@dataclass(frozen=True)
class MethodSettings:
    method: str = AUTO
    seed: int = 0
    rqna: RqnaSettings = field(default_factory=RqnaSettings)
    qna: QnaSettings = field(default_factory=QnaSettings)
    variability: VariabilitySettings = field(default_factory=VariabilitySettings)
