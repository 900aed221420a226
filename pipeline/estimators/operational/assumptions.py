"""Whether a station's log bears out the assumptions of operational analysis, in a planner's words."""

import math

import numpy as np

from ...core.arrays import Floats, Ints
from ...results import notices
from ...results.evidence import Assumption
from ...results.metrics import Notice
from .states import States, unevenness

FLOW_BALANCE = "flow balance"
ONE_STEP = "one-step behaviour"
EVEN_ARRIVALS = "homogeneous arrivals"
EVEN_SERVICES = "homogeneous services"

_MAX_IMBALANCE = 0.05
_MAX_TIED = 0.25
_MAX_UNEVENNESS = 0.15  # Beyond what chance gives.
_FEWEST_EVENTS = 100
_BANDS = 8
_NEAR_EXPONENTIAL = (0.7, 1.4)


def assumptions(name: str, states: States, servers: int | None, service_scv: float | None = None) -> list[Assumption]:
    """The four assumptions at the station `name`. `servers` is None where their number is unknown or varies."""
    return [
        _flow_balance(name, states),
        _one_step(name, states),
        _even_arrivals(name, states),
        _even_services(name, states, servers, service_scv),
    ]


def warnings(name: str, states: States, servers: int | None, service_scv: float | None = None) -> list[Notice]:
    """A warning for each assumption that fails, unless the spread of the service times accounts for it."""
    kinds = {
        FLOW_BALANCE: notices.FLOW_IMBALANCE,
        ONE_STEP: notices.TIED_EVENTS,
        EVEN_ARRIVALS: notices.UNEVEN_ARRIVALS,
    }
    if not _explains(service_scv):
        kinds[EVEN_SERVICES] = notices.UNEVEN_SERVICE
    failing = (each for each in assumptions(name, states, servers, service_scv) if each.holds is False)
    return [kinds[each.name](evidence=each.detail) for each in failing if each.name in kinds]


def _explains(service_scv: float | None) -> bool:
    """Service that is far from exponential makes S(n) vary though no server changes its pace."""
    return service_scv is not None and not _NEAR_EXPONENTIAL[0] <= service_scv <= _NEAR_EXPONENTIAL[1]


def _flow_balance(name: str, states: States) -> Assumption:
    arrived, completed = int(states.arrivals.sum()), int(states.completions.sum())
    counts = f"{name}: {arrived:,} visits arrived and {completed:,} ended"
    if not arrived + completed:
        return Assumption(name=FLOW_BALANCE, holds=None, detail=f"{counts}.")
    # A handful in flight at an edge says nothing, however short the log.
    if abs(arrived - completed) <= max(_MAX_IMBALANCE * completed, math.sqrt(arrived + completed)):
        return Assumption(name=FLOW_BALANCE, holds=True, detail=f"{counts}, so it kept up over the period.")
    effect = (
        "A backlog built up, so the period's averages understate what this load does if it lasts"
        if arrived > completed
        else "An earlier backlog drained, so the period's waits overstate what this load causes"
    )
    return Assumption(name=FLOW_BALANCE, holds=False, detail=f"{counts}. {effect}. A longer period would settle it.")


def _one_step(name: str, states: States) -> Assumption:
    share = states.tied_share
    if math.isnan(share):
        return Assumption(name=ONE_STEP, holds=None, detail=f"{name}: nothing arrived or ended.")
    detail = f"{name}: {share:.0%} of arrivals and ends share their time stamp with another"
    if share <= _MAX_TIED:
        return Assumption(name=ONE_STEP, holds=True, detail=f"{detail}.")
    effect = "from batches or a coarse clock. Averages are unaffected, but figures by the number present are rough"
    return Assumption(name=ONE_STEP, holds=False, detail=f"{detail}, {effect}.")


def _even_arrivals(name: str, states: States) -> Assumption:
    trend = _trend(states.arrivals, states.time)
    if trend is None:
        return Assumption(name=EVEN_ARRIVALS, holds=None, detail=f"{name}: too few arrivals or states to tell.")
    uneven, ratio = trend
    # Eq. 16b bounds the summed error of taking p(n) for pA(n); half of such a sum is the share misplaced.
    bound = unevenness(states.arrivals[:-1], states.time[:-1]) / 2
    if not uneven:
        detail = f"{name}: jobs arrive at much the same rate however many are present."
        return Assumption(name=EVEN_ARRIVALS, holds=True, detail=detail)
    cause = (
        "Traffic comes in bursts or peaks, so jobs meet longer queues than time averages suggest"
        if ratio > 1
        else "Arrivals are paced, or come from users who wait for answers, so jobs meet shorter queues than "
        "time averages suggest"
    )
    detail = (
        f"{name}: jobs arrive {_times(ratio)} when it is crowded as when it is quiet. {cause}: "
        f"those misjudge the queue for up to {bound:.0%} of arrivals."
    )
    return Assumption(name=EVEN_ARRIVALS, holds=False, detail=detail)


def _even_services(name: str, states: States, servers: int | None, service_scv: float | None) -> Assumption:
    if servers is None:
        detail = f"{name}: without a fixed number of servers, its pace is taken as measured at each concurrency."
        return Assumption(name=EVEN_SERVICES, holds=None, detail=detail)
    trend = _trend(states.completions[1:], states.busy_time(servers)[1:])
    if trend is None:
        return Assumption(name=EVEN_SERVICES, holds=None, detail=f"{name}: too few completions or states to tell.")
    uneven, ratio = trend
    if not uneven:
        detail = f"{name}: a busy server finishes jobs at much the same rate however many are present."
        return Assumption(name=EVEN_SERVICES, holds=True, detail=detail)
    if _explains(service_scv):
        cause = f"Service times with an SCV of {service_scv:.2g} can do that alone; it need not mean a change of pace"
    elif ratio < 1:
        cause = "Its servers may contend for something, or be fewer than assumed, so more load may cost more than shown"
    else:
        cause = "It may batch work or add servers under load, so predictions for other loads are less sure"
    detail = f"{name}: a busy server finishes jobs {_times(ratio)} when it is crowded as when it is quiet. {cause}."
    return Assumption(name=EVEN_SERVICES, holds=False, detail=detail)


def _times(ratio: float) -> str:
    return "far more than twice as fast" if ratio > 100 else f"{ratio:,.{2 if ratio < 1 else 1}f} times as fast"


def _trend(events: Ints, exposure: Floats) -> tuple[bool, float] | None:
    """Whether the rate depends on the state by more than chance, and the crowded states' rate over the others'."""
    total = events.sum()
    if total < _FEWEST_EVENTS or not exposure.sum():
        return None
    # Thin states are all noise, so neighbours are pooled into bands of about equal exposure.
    middle = (np.cumsum(exposure) - exposure / 2) / exposure.sum()
    band = np.minimum(middle * _BANDS, _BANDS - 1).astype(int)
    counts, exposed = np.bincount(band, events), np.bincount(band, exposure)
    expected = total * exposed / exposed.sum()
    chance = 2 * np.sqrt(expected).sum() / total  # Two standard deviations in every band at once.
    uneven = unevenness(counts, exposed) > _MAX_UNEVENNESS + chance
    quiet = np.arange(len(counts)) <= np.abs(np.cumsum(exposed) / exposed.sum() - 0.5).argmin()
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = counts[~quiet].sum() / exposed[~quiet].sum() / (counts[quiet].sum() / exposed[quiet].sum())
    return None if math.isnan(ratio) else (bool(uneven), float(ratio))
