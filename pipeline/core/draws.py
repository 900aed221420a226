"""Random draws that depend on a seed, a purpose and a position, and on nothing drawn before.

A visit therefore draws the same however a log is cut, and the same in every scenario (common random numbers).
The generator is SplitMix64, entered at a hash of those three.
"""

import hashlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .arrays import Floats, Ints
from .compiled import compiled, compiled_in_place, inlined
from .distributions import Distribution, balanced_h2, erlang_mix
from .units import LONGEST, NS

_CONSTANT, _EXPONENTIAL, _H2, _GAMMA, _LOGNORMAL, _EMPIRICAL = range(6)
_LAW = np.dtype([("form", "i8"), ("scale", "f8"), ("shape", "f8"), ("mix", "f8"), ("first", "i8"), ("count", "i8")])
_STEP = np.uint64(0x9E3779B97F4A7C15)


def key(*parts: object) -> int:
    """The key of a seed and a purpose."""
    return int.from_bytes(hashlib.blake2b("/".join(map(str, parts)).encode(), digest_size=7).digest())


class Laws:
    """Distributions, numbered in the order given. None always draws `otherwise`."""

    def __init__(self, distributions: Sequence[Distribution | None], otherwise: int = 0) -> None:
        values: list[float] = []
        rows = []
        for each in distributions:
            form, scale, shape, mix = _parameters(each) if each else (_CONSTANT, otherwise, 0, 0)
            rows.append((form, scale, shape, mix, len(values), len(each.values) if each else 0))
            values += each.values if each else ()
        self._laws, self._values = np.array(rows, _LAW), np.array(values, np.float64)
        self.given = any(distributions)

    def draw(self, which: Ints, key: int, positions: Ints) -> Ints:
        """Nanoseconds from the distribution `which[i]`, for each position."""
        times = np.empty(len(positions), np.int64)
        _draw(self._laws, self._values, np.ascontiguousarray(which, np.int32), key, positions, times)
        return times


def _parameters(law: Distribution) -> tuple[int, float, float, float]:
    """Form, scale in nanoseconds, shape, and the chance of the first of two branches."""
    mean = law.mean * NS
    match law.form:
        case "deterministic":
            return _CONSTANT, mean, 0, 0
        case "exponential":
            return _EXPONENTIAL, mean, 0, 0
        case "hyperexponential":
            return _H2, mean, 0, balanced_h2(law.scv)
        case "erlang":
            phases, fewer = erlang_mix(law.scv)
            return _GAMMA, mean / (phases - fewer), phases, fewer
        case "gamma":
            return _GAMMA, mean * law.scv, 1 / law.scv, 0
        case "lognormal":
            return _LOGNORMAL, mean / math.sqrt(1 + law.scv), math.sqrt(math.log1p(law.scv)), 0
        case "empirical":
            return _EMPIRICAL, mean / float(np.mean(law.values)), 0, 0


@inlined
def _mixed(state: Any) -> Any:
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@inlined
def _entered(key: int, position: int) -> Any:
    return _mixed(np.uint64(key) + np.uint64(position) * _STEP)


@compiled
def _uniform(state: Any, number: int) -> Any:
    """The state's `number`th draw, strictly between 0 and 1."""
    return (np.int64(_mixed(state + np.uint64(number) * _STEP) >> np.uint64(12)) + 0.5) * 2.0**-52


@inlined
def _normal(first: float, second: float) -> float:
    return math.sqrt(-2 * math.log(first)) * math.cos(2 * math.pi * second)


@inlined
def _gamma(state: Any, shape: float, spare: float) -> float:
    """A sum of exponentials where few will do, and otherwise Marsaglia and Tsang's rejection method."""
    if shape <= 8 and shape == int(shape):
        product = 1.0
        for phase in range(int(shape)):
            product *= _uniform(state, phase + 2)
        return -math.log(product)
    boost = math.exp(math.log(spare) / shape) if shape < 1 else 1.0
    d = shape + (shape < 1) - 1 / 3
    number = np.int64(2)
    while True:
        x = _normal(_uniform(state, number), _uniform(state, number + 1))  # type: ignore[arg-type]
        v = 1 + x / math.sqrt(9 * d)
        v *= v * v
        if v > 0 and math.log(_uniform(state, number + 2)) < x * x / 2 + d - d * v + d * math.log(v):  # type: ignore[arg-type]
            return boost * d * v
        number += 3


@compiled_in_place
def _draw(laws: NDArray[Any], values: Floats, which: Ints, key: int, positions: Ints, times: Ints) -> None:
    zero = len(times) * 0  # Not a literal, for each of which Numba would compile _uniform again.
    for row in range(len(times)):
        law = laws[which[row]]
        state = _entered(key, positions[row])
        size = 1.0
        if law.form != _CONSTANT:
            first, second = _uniform(state, zero), _uniform(state, zero + 1)
            if law.form == _EXPONENTIAL:
                size = -math.log(first)
            elif law.form == _H2:
                size = -math.log(first) / (2 * (law.mix if second < law.mix else 1 - law.mix))
            elif law.form == _GAMMA:
                size = _gamma(state, law.shape - (second < law.mix), first)
            elif law.form == _LOGNORMAL:
                size = math.exp(law.shape * _normal(first, second))
            else:
                size = values[law.first + int(first * law.count)]
        times[row] = int(min(size * law.scale + 0.5, LONGEST))


@inlined
def uniform_at(key: int, position: int) -> Any:
    """For compiled loops: one of the numbers that `uniforms` gives."""
    return _uniform(_entered(key, position), np.int64(0))  # type: ignore[arg-type]


def uniforms(key: int, positions: Ints) -> Floats:
    """A number strictly between 0 and 1 for each position."""
    _uniforms(key, positions, draws := np.empty(len(positions)))
    return draws


@compiled_in_place
def _uniforms(key: int, positions: Ints, draws: Floats) -> None:
    for row in range(len(positions)):
        draws[row] = uniform_at(key, positions[row])


@compiled_in_place
def walk(entries: Ints, edges: Ints, target: Ints, reach: Floats, key: int, steps: Ints, first: Ints) -> bool:
    """Follow each job from its entry through a Markov chain, into `steps` and `first`. False if `steps` is full.

    Step s has the edges edges[s] to edges[s + 1], and `reach` is their probabilities added up.
    """
    count = 0
    for job in range(len(entries)):
        state = _entered(key, job)
        first[job] = count
        step = entries[job]
        while step >= 0:
            if count == len(steps):
                return False
            steps[count] = step
            chance = _uniform(state, count - first[job])
            count += 1
            edge = edges[step]
            while edge < edges[step + 1] and reach[edge] < chance:
                edge += 1
            step = target[edge] if edge < edges[step + 1] else -1
    first[len(entries)] = count
    return True
