"""The robust queueing network analyzer of Whitt and You (2022), carried over to stations with several servers."""

import math
from functools import partial

import numpy as np

from pipeline.analyzers import qna, robust
from pipeline.analyzers.aggregate import Network
from pipeline.analyzers.calculus import downstream_order
from pipeline.analyzers.congestion import Congestion, delay_scv, single_server_probability
from pipeline.analyzers.feedback import without_returns
from pipeline.analyzers.idc import Corrections, arrivals_excess, stream_excess, work_dispersion
from pipeline.analyzers.laws import unit_law
from pipeline.analyzers.prediction import predict
from pipeline.arrays import Floats
from pipeline.model.dispersion import arrival_idc
from pipeline.model.distributions import Distribution
from pipeline.model.network import Model
from reports.figures import Curve, Notice, Prediction

_PER_DECADE = 20
_MOST_TIMES = 300
_SHOWN_EVERY = 4
_MOST_ELIMINATED = 300  # Stations. The network is solved again for each one.
_TOO_LARGE = Notice(
    code="feedback_kept",
    message=f"With more than {_MOST_ELIMINATED} stations, RQNA folds in only immediate feedback, "
    "and may overstate the waits on loops. Check them with --method simulate.",
)


def analyze(model: Model, *, elimination: bool = True, corrections: Corrections = "none") -> Prediction:
    """`elimination` is that of near-immediate feedback. The defaults are the most accurate against simulation."""
    congest = partial(_congestion, elimination=elimination, corrections=corrections)
    return predict(model, "rqna", congest, markov_exact=corrections == "none")


def _congestion(network: Network, *, elimination: bool, corrections: Corrections) -> Congestion:
    t, size = _times(network), len(network.rate)
    streams = stream_excess(network, t)
    plain = arrivals_excess(network, t, streams, corrections)
    loops = elimination and downstream_order(network.source, network.target, size) is None

    scv, peakedness = network.scv.copy(), np.ones(size)
    mean, idw = network.mean.copy(), np.ones((size, len(t)))
    for station in np.flatnonzero(network.rate * network.mean > 0).tolist():
        seen = without_returns(network, station) if loops and size <= _MOST_ELIMINATED else None
        arrivals = (arrivals_excess(seen, t, streams, corrections) if seen else plain)[station]
        seen = seen or network
        mean[station], scv[station] = seen.mean[station], seen.scv[station]
        idw[station] = work_dispersion(seen, t, streams, arrivals, station)
        if network.servers[station] > 1 or _longest_wait(network, station) < math.inf:
            shape = Distribution(mean=1, scv=scv[station]) if seen.returning[station] else seen.shapes[station]
            service = unit_law(shape.form, shape.scv, shape.values).scaled(mean[station])
            peakedness[station] = robust.peakedness(t, idw[station] - scv[station], service)

    busy, servers = network.utilization, network.servers
    queues = np.flatnonzero((busy > 0) & (busy < 1))
    (wait, scale), (felt, pooled) = np.zeros((2, size)), np.ones((2, size))
    if len(queues):
        wait[queues], felt[queues], scale[queues], pooled[queues] = robust.waits(
            t,
            idw[queues],
            utilization=busy[queues],
            servers=servers[queues],
            service_scv=scv[queues],
            mean=mean[queues],
            lump=peakedness[queues],
        )
    for station in queues.tolist():
        if (longest := mean[station] + _longest_wait(network, station)) < scale[station]:
            # A queue that sheds jobs cannot remember bursts for longer than they stay.
            scale[station] = longest
            felt[station] = max(np.interp(math.log(longest), np.log(t), idw[station]) - scv[station], 0)
    shown = tuple(t[::_SHOWN_EVERY].tolist())
    curves = np.maximum(1 + plain[:, ::_SHOWN_EVERY], 0).tolist()
    return Congestion(
        arrival_scv=qna.arrival_scv(network),
        felt_scv=felt,
        service_scv=scv,
        peakedness=peakedness,
        wait=wait * network.mean * (1 - network.returning),
        probability=pooled * single_server_probability(utilization=busy, arrival_scv=felt, service_scv=scv),
        delay_scv=delay_scv(utilization=busy, service_scv=network.scv, third=network.third),
        time_scale={station: float(scale[station]) for station in queues.tolist() if wait[station] > 0},
        idc={station: Curve(t=shown, value=tuple(curve)) for station, curve in enumerate(curves)},
        notes=(_TOO_LARGE,) if loops and size > _MOST_ELIMINATED else (),
    )


def _longest_wait(network: Network, station: int) -> float:
    """About how long a job can stay in the queue of a station that loses jobs."""
    given = network.stations[station]
    room = math.inf if given.waiting_room is None else given.waiting_room * network.mean[station] / given.capacity
    return min(room, given.patience.mean if given.patience else math.inf)


def _times(network: Network) -> Floats:
    """A logarithmic grid that holds every station's service time and the peak of its bound."""
    used = network.rate * network.mean > 0
    if not used.any():
        return np.geomspace(0.1, 1000, 4 * _PER_DECADE) / network.external.sum()
    busy, mean, servers = network.utilization[used], network.mean[used], network.servers[used]
    lengths = np.geomspace(1, 1e9, 10)
    arrivals = [stream.arrival for stream in network.streams]
    largest = max(
        [arrival_idc(each, lengths / each.rate).max() for each in arrivals]
        + [max(each.idw.value) for each in arrivals if each.idw]
    )
    spread = (largest + 2) * max(network.multiplier.max(), 1) + network.scv.max()
    visits = np.maximum(network.rate[used] / network.external.sum(), 1)
    fast = mean / np.where(busy > 0, servers, 1)
    low = 0.05 * (fast * np.where(busy > 0, np.maximum(busy, 1e-6), 1)).min()
    high = (20 * mean + 10 * fast * spread * visits / (1 - np.where(busy < 1, busy, 0)) ** 2).max()
    return np.geomspace(low, high, min(math.ceil(_PER_DECADE * math.log10(high / low)), _MOST_TIMES))
