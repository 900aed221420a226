"""A station's CPU metrics against its log: each class's demand, and the share of its service time that this is."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ...core import timetable
from ...core.arrays import Bools, Floats, Ints
from ...core.errors import InputError
from ...core.units import NS
from ...core.wording import counted, duration, listed, number, percent
from ...estimators.measurements import Measurements
from ...estimators.operational.demands import Demands, Z, estimate
from ...ingest.cpu import read_usage
from ...model.network import Model
from ...results.discovery import Discovery
from ...simulation.replay.call_trees import steps_of
from ...simulation.replay.work import logged_work
from ...visits.trace import ABANDONED, Trace
from ...visits.usage import Usage
from ..structure import Structure
from ..waits.candidate import Doubt

# Judgements. Caches, batching and the processor's clock make a request cheaper under load, and contention dearer.
_CHEAPER, _DEARER = 0.85, 1.05
_FOLLOWS = 0.5  # The share of the variance of the use that the requests should explain.
_FULLEST = 0.9  # The most of the cores that the background may take.
_MOST_SHARE = 1000.0
_BINS = 40_000
_ROUNDS = 5
_CLASSES_TOLD = 6


def with_usage(structure: Structure, log: Measurements) -> Structure:
    """Where nobody queued for workers, the cores are the only limit."""
    for code in (code for code, timing in enumerate(log.timings) if timing.facts.cpu):
        name, facts = log.names.stations[code], log.timings[code].facts
        usage = read_usage(str(facts.cpu), facts.cores or 1, facts.cpu_unit, log.zone)
        demands, keys = _demands(log, code, usage), dict(structure.keys[code])
        if keys.get("servers_basis") == "lower_bound" or not keys.get("servers"):
            replicas = {} if "replicas" in log.timings[code].facts.model_fields_set else {"replicas": usage.instances}
            keys |= {"servers": None, "servers_basis": "given"} | replicas
        keys = {"background": min(demands.background, _FULLEST * keys["cores"])} | keys
        rate = log.summary.tally.at(code).count / log.intervals.seconds
        scales = _scales(demands, rate)
        structure = replace(
            structure,
            keys=[keys if at == code else own for at, own in enumerate(structure.keys)],
            inferred=[(*own, "cpu") if at == code else own for at, own in enumerate(structure.inferred)],
            demands=structure.demands | {code: dict(zip(log.names.classes, demands.seconds.tolist(), strict=True))},
            told=(_told(name, usage, demands, log), *structure.told),
            doubts=(*structure.doubts, *(((code,), each) for each in _doubts(demands))),
            alternatives=(*(((code,), {"demand": each}) for each in scales), *structure.alternatives),
        )
    return structure


def _scales(demands: Demands, rate: float) -> tuple[float, float]:
    """The least and the most that the demand may be, as factors.

    The use at the logged load is known, so an error only moves CPU between the requests and the background. At twice
    that load half of it counts, and the requests can gain no more than the background has.
    """
    error = Z * demands.mean_error / demands.mean
    gain = min(error, demands.background / (rate * demands.mean))
    return math.exp(-math.hypot(math.log(_CHEAPER), error / 2)), math.exp(math.hypot(math.log(_DEARER), gain / 2))


def _demands(log: Measurements, code: int, usage: Usage) -> Demands:
    pairs, classes = log.intervals.pairs, len(log.names.classes)
    edges = np.linspace(0, log.intervals.end - (origin := log.intervals.start), _BINS + 1)
    visits = np.zeros(_BINS * classes)
    for load in log.parts:
        trace = load().own
        rows = trace.rows_at(code)[trace.outcome[trace.rows_at(code)] < ABANDONED]
        middle = trace.start[rows] - origin + (trace.end[rows] - trace.start[rows]) // 2
        window = (np.searchsorted(edges, middle) - 1).clip(0, _BINS - 1)
        cell = window * classes + trace.per_visit(trace.job_class)[rows]
        visits += np.bincount(cell, None if trace.weight is None else trace.weight[rows], len(visits))
    so_far = np.cumsum(np.vstack([np.zeros(classes), visits.reshape(_BINS, classes)]), axis=0).T.copy()

    def counts(times: Ints) -> Floats:
        return np.column_stack([np.interp(times - origin, edges, each) for each in so_far])

    def observed(since: Ints, until: Ints) -> Bools:
        stretch = np.searchsorted(pairs[:, 0], since, side="right") - 1
        return np.asarray((stretch >= 0) & (until <= pairs[stretch, 1]))

    demands = estimate(usage, counts, observed)
    if demands is None:
        file, logged = (
            " to ".join(f"{timetable.local(int(time), log.zone):%Y-%m-%d %H:%M:%S}" for time in ends)
            for ends in (usage.times[[0, -1]], (origin, log.intervals.end))
        )
        raise InputError(
            f"{usage.file} does not overlap the log by a whole step: it runs from {file}, and the log from {logged} "
            f"({log.zone}). Export the CPU use of the log's period, and check the time zone."
        )
    if not demands.mean > 0:
        raise InputError(f"{usage.file} shows no CPU use while the log's requests came. Check the query's labels.")
    return demands


def _doubts(demands: Demands) -> Iterator[Doubt]:
    yield Doubt("medium", "The CPU that a request takes was measured at the logged load, and may move with it.")
    if demands.background_error is None:
        yield Doubt("low", "The CPU metrics do not tell idle use from the requests' own, so all is laid on those.")
    elif demands.explained < _FOLLOWS:
        yield Doubt("low", f"The requests explain only {percent(max(demands.explained, 0))} of the changes in CPU use.")


def _told(name: str, usage: Usage, demands: Demands, log: Measurements) -> Discovery:
    def within(value: float, error: float) -> str:
        return f"{duration(value)} ({duration(max(0, value - Z * error))} to {duration(value + Z * error)})"

    instances = f", added up over {usage.instances:,} instances" if usage.instances > 1 else ""
    sentences = [f"{name}: a request takes {within(demands.mean, demands.mean_error)} of CPU"]
    if demands.background_error is not None:
        sentences[0] += (
            f", and {number(round(demands.background, 3))} ± {Z * demands.background_error:.2g} cores run idle"
        )
    sentences.append(f"The metrics were read as {usage.unit}{instances}, in {counted(demands.windows, 'window')}")
    if usage.missing:
        sentences.append(f"{counted(usage.missing, 'sample')} held no number")
    by_class = [
        f"{within(demands.seconds[group[0]], demands.errors[group[0]])} for "
        + listed([log.names.classes[each] or "the rest" for each in group])
        for group in demands.groups[:_CLASSES_TOLD]
    ]
    if len(by_class) > 1:
        sentences.append(f"By class it is {'; '.join(by_class)}")
    elif len(log.names.classes) > 1:
        sentences.append("They cannot tell the classes apart")
    return Discovery(kind="cpu", stations=(name,), finding=". ".join(sentences) + ".")


def with_cpu_shares(model: Model, trace: Trace, demands: Mapping[int, Mapping[str | None, float]]) -> Model:
    """A share is of the time alone, which is the logged time less the slowdown, and so depends on the shares."""
    if not demands:
        return model
    steps, names, job_class = steps_of(trace), trace.names, trace.per_visit(trace.job_class)
    for _ in range(_ROUNDS):
        alone = np.bincount(steps.rows, np.maximum(logged_work(steps.trace, model), 0), len(trace)) / NS
        for code, each in demands.items():
            rows = trace.rows_at(code)[trace.outcome[trace.rows_at(code)] < ABANDONED]
            seconds = np.array([each.get(name, np.mean(list(each.values()))) for name in names.classes])
            cpu = np.bincount(job_class[rows], minlength=len(seconds)) * seconds
            time = np.bincount(job_class[rows], alone[rows], len(seconds))
            shares = dict(zip(names.classes, (cpu / time.clip(1e-12)).clip(max=_MOST_SHARE).tolist(), strict=True))
            model = _shared_out(
                model, names.stations[code], min(_MOST_SHARE, float(cpu.sum() / max(time.sum(), 1e-12))), shares
            )
    return model


def _shared_out(model: Model, name: str, share: float, by_class: dict[str | None, float]) -> Model:
    classes = dict(model.classes)
    for class_name, definition in model.classes.items():
        if name in definition.stations:
            own = definition.stations[name].model_copy(update={"cpu_share": by_class[class_name]})
            classes[class_name] = definition.model_copy(update={"stations": definition.stations | {name: own}})
    return model.with_stations({name: {"cpu_share": share}}).model_copy(update={"classes": classes})
