"""Whether inferred shifts and wrap-up earn their place in a model."""

from dataclasses import replace

from pipeline.estimators.observation import Observation
from pipeline.estimators.tally import tally
from pipeline.model.change import NO_CHANGE
from pipeline.planning.replaying import replay_run

_CLOSE = 0.05


def simplest_staffing(log: Observation, seed: int) -> Observation:
    """Shifts cut from a log always fit it. Where a constant number of servers fits too, that is the better model."""
    operations = log.operations
    if not operations.plain or log.replay_obstacle:
        return log
    plain = replace(log, operations=operations.simplified(operations.plain, log.readings))
    replayed = replay_run(plain, NO_CHANGE, (), seed=seed, quick=True).prediction
    logged = tally(log.excerpt)
    fitting = [
        code
        for code in operations.plain
        if abs((replayed.stations[log.names.stations[code]].wait.mean or 0) - (wait := logged.at(code).wait.mean))
        <= _CLOSE * wait
    ]
    return replace(log, operations=operations.simplified(fitting, log.readings)) if fitting else log
