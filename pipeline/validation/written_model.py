"""A model with no log behind it: which method answers, how far off that may be, and its grade."""

import math
from collections.abc import Callable, Iterator

from ..core.errors import MethodError
from ..estimators.tallies.probes import Run
from ..results.decisions import Grade
from ..results.metrics import Prediction
from .backtest import doubts_itself
from .methods.method import Method
from .methods.table import LAST_RESORT, method_named
from .ranges import Uncertainty
from .system import System

_DOUBTFUL_ERROR = 10.0


def is_written(system: System) -> bool:
    """Neither a log nor a fit to one says how well the methods do."""
    return not system.log and not system.model.fidelity


def ranking(system: System, candidates: list[Method], baseline: Callable[[Method], Run]) -> list[Method]:
    """The simplest formula if it is exact, and simulation if the best has doubts."""
    best, simplest = candidates[0], candidates[-1]
    try:
        if not simplest.runs_jobs and (done := baseline(simplest)).prediction.exact and None not in done.values:
            return [simplest, *candidates]
        prediction = baseline(best).prediction
    except MethodError:
        return candidates
    doubtful = doubts_itself(prediction) and not prediction.overloaded
    return [LAST_RESORT, *candidates] if doubtful else candidates


def uncertainty(prediction: Prediction) -> Uncertainty:
    method = method_named(prediction.method)
    doubtful = not method.runs_jobs and doubts_itself(prediction)
    return Uncertainty(math.log(_DOUBTFUL_ERROR if doubtful else 1 if prediction.exact else method.error), {}, {})


def findings(prediction: Prediction) -> Iterator[tuple[Grade, str]]:
    """What the grade rests on."""
    if prediction.exact:
        yield "high", "This is exact for the model as written; no log was there to check the model."
    elif method_named(prediction.method).runs_jobs:
        low, high = prediction.response.ranges.get("mean", (None, None))
        tight = prediction.overloaded or (low and high and high / low < 1.2)
        yield "high" if tight else "medium", "The model was simulated as written; no log was there to check it."
    else:
        yield "medium", "This is an approximation, with no log to check it. --method simulate would confirm it."
