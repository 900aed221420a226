"""Simulation of the model as a method."""

from ...analyzers.particular import with_particular_customers
from ...estimators.tallies.probes import Run
from ...simulation import synthetic
from .method import Method, Task

_QUICK_VISITS = 300_000


def _solve(task: Task) -> Run:
    from ...simulation.synthetic.simulate import DEFAULT_VISITS, analyze

    log = task.system.log
    model = task.change.apply(log.portable_model()) if log else task.model
    found = analyze(model, seed=task.system.settings.seed, visits=_QUICK_VISITS if task.quick else DEFAULT_VISITS)
    return Run(with_particular_customers(found, model))


# It takes seconds and a compiler, however small the model. Its own intervals give its error.
SIMULATE = Method("simulate", _solve, synthetic.SUPPORTS, cost=lambda system: 2, error=1.0, runs_jobs=True)
