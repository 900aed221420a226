"""The table of methods. To add one, write a module with a `Method` and list it here."""

from ...core.errors import MethodError
from ...core.wording import capital, method_name
from ...model.features import STRUCTURES, Feature, Features, unsupported
from ..settings import AUTO
from ..system import System
from . import closed_analyzers, open_analyzers, replay, simulation
from .method import Method

# The most accurate first, but for simulation, which costs most.
METHODS = (
    replay.REPLAY,
    open_analyzers.RQNA,
    open_analyzers.VARIABILITY,
    open_analyzers.QNA,
    closed_analyzers.CONVOLUTION,
    closed_analyzers.MVA,
    closed_analyzers.SCHWEITZER,
    simulation.SIMULATE,
)
LAST_RESORT = simulation.SIMULATE  # It solves whatever a model file can say.
_OF_STRUCTURE = STRUCTURES | {Feature.CLOSED}
_OFFERED = 3  # Methods named in place of one that will not do.


def method_named(name: str) -> Method:
    return next(method for method in METHODS if method.name == name)


def supporting(features: Features) -> list[Method]:
    return [method for method in METHODS if features.keys() <= method.supports]


def candidates(system: System) -> list[Method]:
    """The methods worth trying on this system, best first."""
    able, found = supporting(system.features), []
    if not able:
        raise _refusal(LAST_RESORT, system.features)
    for method in able:
        if method.cost(system) <= 1 and method.adds_to_later(system):
            found.append(method)
            if method.exact:
                break
    return found or able[-1:]


def best_formula(system: System) -> Method | None:
    """The best candidate that follows no jobs, and so is quick."""
    return next((method for method in candidates(system) if not method.runs_jobs), None)


def beyond_named_method(system: System) -> str | None:
    """The part of the system's structure that the method which was asked for cannot solve."""
    if system.settings.method == AUTO:
        return None
    built = {feature: why for feature, why in system.features.items() if feature in _OF_STRUCTURE}
    return unsupported(built, method_named(system.settings.method).supports)


def require_support(method: Method, features: Features) -> None:
    if not features.keys() <= method.supports:
        raise _refusal(method, features)


def _refusal(method: Method, features: Features) -> MethodError:
    others = [f"--method {each.name}" for each in supporting(features)]
    if len(others) > _OFFERED:
        others = [*others[: _OFFERED - 1], others[-1]]
    remedy = f"Use {' or '.join(others)}" if others else "No method can. Leave that out of the model"
    why = unsupported(features, method.supports)
    return MethodError(f"{capital(method_name(method.name))} cannot solve this: {why}. {remedy}.")
