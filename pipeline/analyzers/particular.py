"""The particular customer of Whitt (1983), section 6.3.2: a class with a fixed route and no arrivals.

Its jobs add no load. They meet the waits that the others do, each independent of the last (eqs. 85-88).
"""

from ..model.network import JobClass, Model
from ..results.metrics import UNKNOWN, Performance, Prediction, Stat
from .station.laws import unit_law


def with_particular_customers(prediction: Prediction, model: Model) -> Prediction:
    used = {each.job_class for each in model.arrivals} | {each.job_class or each.name for each in model.populations}
    routes = {name: each for name, each in model.classes.items() if each.route and name not in used}
    if not routes:
        return prediction
    return prediction.model_copy(
        update={"particular": {name: _journey(each, prediction, model) for name, each in routes.items()}}
    )


def _journey(job_class: JobClass, prediction: Prediction, model: Model) -> Performance:
    services, waits, transit = [], [], 0.0
    for number, step in enumerate(job_class.route):
        station, seen = model.stations[step.station], prediction.stations.get(step.station)
        own = job_class.stations.get(step.station)
        service = step.service or (own and own.service) or station.service
        if seen is None or seen.overloaded:
            return Performance(overloaded=seen is not None)
        # Where jobs share a station or slow each other down, they lose time in proportion to their size.
        size = service.mean / station.service.mean if station.service.mean else 1
        slowed = station.slows_down and seen.service.mean
        services.append(Stat(mean=size * (seen.service.mean or 0) if slowed else service.mean, scv=service.scv))
        wait = seen.wait if seen.arrival_rate else Stat(mean=station.pickup, scv=0)
        if station.is_shared and wait.mean and seen.service.mean:
            shared = (wait.mean - station.pickup) * service.mean / seen.service.mean
            wait = Stat(mean=station.pickup + shared, scv=wait.scv)
        waits.append(wait)
        transit += station.transit * (number > 0)
    everything = [*services, *waits, Stat(mean=transit, scv=0)]
    return Performance(service=_total(services), wait=_total(waits), response=_total(everything))


def _total(times: list[Stat]) -> Stat:
    """With the percentiles of a gamma law."""
    if any(each.mean is None for each in times):
        return UNKNOWN
    mean = sum(each.mean or 0 for each in times)
    if not mean or any(each.mean and each.scv is None for each in times):
        return Stat(mean=mean)
    return (
        unit_law("gamma", sum((each.mean or 0) ** 2 * (each.scv or 0) for each in times) / mean**2).scaled(mean).stat()
    )
