"""Whether inferred shifts and wrap-up earn their place in a model."""

from dataclasses import replace

from ..estimators.tallies.tally import tally
from ..model.change import NO_CHANGE
from ..simulation.replay.prediction import predict
from .fitted_log import FittedLog

_CLOSE = 0.05


def simplest_staffing(log: FittedLog, seed: int) -> FittedLog:
    """Shifts cut from a log always fit it. Where a constant number of servers fits too, that is the better model."""
    structure = log.structure
    if not structure.plain or not log.can_replay:
        return log
    plain = replace(log, structure=structure.simplified(structure.plain, log.timings))
    replayed = predict(plain.recording(plain.quick_share(plain.model)), NO_CHANGE, (), seed=seed, quick=True).prediction
    logged = tally(log.excerpt)
    fitting = [
        code
        for code in structure.plain
        if abs((replayed.stations[log.names.stations[code]].wait.mean or 0) - (wait := logged.at(code).wait.mean))
        <= _CLOSE * wait
    ]
    return replace(log, structure=structure.simplified(fitting, log.timings)) if fitting else log
