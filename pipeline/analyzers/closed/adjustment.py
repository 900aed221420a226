"""Models that are not product-form, solved through one that is.

A station's true wait is taken to be its product-form wait at the same throughput, scaled by the mean residual service
time as in the Pollaczek-Khinchine formula. What that adds to a user's cycle is handed to the product-form network as
think time, until the two agree. The throughput is thus always one that the stations can carry.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...core.arrays import Floats
from ...core.errors import MethodError
from .network import Network, Solution

Solver = Callable[[Network], Solution]

_REMEMBERED = 6
_MOST_STEPS = 200
_TOLERANCE = 1e-7  # Of the response time.


def residence(network: Network, solve: Solver) -> tuple[Solution, Floats]:
    """The solution, and the time that a job spends at each station. Distributions are kept only where they hold."""
    if not network.needs_adjusting:
        solution = solve(network)
        return solution, network.demand * solution.stretch
    shortest = 1e-12 * network.think  # Above 0 where the think time is, so that a cycle takes some time.
    plain = solve(network)
    response = network.latency + (network.demand * plain.stretch).sum(axis=1)
    scale = np.where(response > 0, response, 1)

    def solved(added: Floats) -> tuple[Solution, Floats]:
        think = np.maximum(network.think + added * scale, shortest)
        solution = solve(replace(network, think=think)) if added.any() else plain
        return solution, _true_residence(network, solution)

    def step(added: Floats) -> Floats:
        solution, true = solved(added)
        extra = true @ network.critical_share - (network.demand * solution.stretch).sum(axis=1)
        return np.asarray(np.maximum(extra, -network.think) / scale)

    solution, true = solved(_fixed_point(step, np.zeros(len(scale))))
    # Think time cannot go below 0. The time that the response-time law then leaves over is spent in the long queues.
    spare = network.sizes / solution.throughput - network.think - network.latency - true @ network.critical_share
    weight = np.maximum(true - solution.service(network.demand), 0) * np.maximum(solution.stretch - 1, 0)
    counted = weight @ network.critical_share
    true += weight * np.divide(np.maximum(spare, 0), counted, out=np.zeros(len(spare)), where=counted > 0)[:, None]
    return Solution(solution.throughput, solution.stretch, slowed=solution.slowed), true


def _true_residence(network: Network, solution: Solution) -> Floats:
    true = network.demand * solution.stretch
    at = network.irregular
    # An arrival meets the work of every user but itself.
    others = solution.throughput * (1 - np.diag(1 / network.sizes))
    work, squares = others @ network.demand[:, at], others @ network.squares[:, at]
    residual = np.divide(squares, 2 * work, out=np.zeros_like(work), where=work > 0)
    slowed = solution.service(np.ones(network.demand.shape))[:, at]
    wait = (solution.stretch[:, at] - slowed) * residual * network.visits[:, at]
    if len(network.sizes) == 1:  # On average no more than if all the other users were always ahead.
        servers = np.array([network.speeds[index][-1] for index in at])
        wait = np.minimum(wait, np.maximum(network.sizes[0] / servers - slowed, 0) * network.demand[:, at])
    true[:, at] = network.demand[:, at] * slowed + wait
    return true


def _fixed_point(step: Callable[[Floats], Floats], start: Floats) -> Floats:
    """x = step(x) by Anderson's acceleration, which falls back on ever shorter plain steps when it goes astray."""
    point, change = start, step(start) - start
    history = [(point, change)]
    damping = 1.0
    for _ in range(_MOST_STEPS):
        if (np.abs(change) <= _TOLERANCE * np.maximum(1, np.abs(point))).all():
            return point
        trial = point + damping * change
        if accelerated := len(history) > 1:
            points, changes = (np.diff(each, axis=0).T for each in zip(*history, strict=True))
            trial -= (points + damping * changes) @ np.linalg.lstsq(changes, change, rcond=1e-10)[0]
        with np.errstate(all="ignore"):  # A wild trial is turned down just below.
            trial_change = step(trial) - trial
            better = np.linalg.norm(trial_change) < 0.95 * np.linalg.norm(change)
        if accelerated and not better:
            history = history[-1:]
        elif not better and trial_change @ change < 0:
            damping /= 2
        else:
            point, change = trial, trial_change
            history = [*history[-_REMEMBERED:], (point, change)]
            damping = min(1.0, damping * 1.2)
    raise MethodError("The approximation does not settle for this model. Use --method simulate.")
