"""The end-to-end time of nested calls."""

from typing import Any

from ..model.network import Model
from ..results.metrics import UNKNOWN, Performance, Prediction
from ..results.traversal import revised
from .system import System


def recomposed(system: System, model: Model, prediction: Prediction) -> Prediction:
    """Calls overlap, so a call tree's time comes from its logged shape and never from a sum."""
    if not system.log or not (trees := system.log.summary.trees):
        return prediction
    from ..estimators.tallies.sketch import Sketch

    stretch, delay = {}, {}
    for name, station in model.stations.items():
        was, now = system.log.measured.stations[name].response.mean, prediction.stations[name].response.mean
        if now is None:
            return prediction
        before = system.model.stations[name].service.mean
        stretch[name] = min(station.service.mean / before, now / was) if was and before else 1.0
        delay[name] = max(0.0, now - stretch[name] * (was or 0))
    times = {name: Sketch.of(each) for name, each in trees.recompose(stretch, delay).items()}
    times[None] = Sketch.merged(list(times.values()))

    def jobs(part: Performance, name: str | None) -> dict[str, Any]:
        response = times[name].stat() if name in times else UNKNOWN
        present = part.throughput * response.mean if part.throughput and response.mean else None
        return {"response": response, "wait": UNKNOWN, "mean_number": present}

    return revised(prediction, lambda *_: {}, jobs)
