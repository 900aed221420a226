"""The Queueing Network Analyzer of Whitt (1983): every flow and service time is a rate and one SCV."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Floats
from ...model.arrivals import Arrival
from ...model.dispersion import arrival_idc, stream_scv
from ...model.network import Model
from ...results import notices
from ...results.metrics import Prediction
from .aggregate import Network
from .calculus import traffic_variability
from .congestion import Congestion, smoothing_factor, two_moment
from .prediction import predict

# Constant service smooths a stream less than eq. 39 predicts, hence the floor of eq. 42.
MIN_SERVICE_SCV = 0.2


def analyze(model: Model, *, capacity: Floats | None = None, elimination: bool = True) -> Prediction:
    """`elimination` is that of immediate feedback (section 3)."""
    return predict(model, "qna", _congestion, capacity=capacity, elimination=elimination)


def arrival_scv(network: Network) -> Floats:
    """The traffic variability equations (eqs. 10 and 24-30)."""
    busy = network.utilization[:, None]
    streams = np.array([[stream_scv(stream.arrival) - 1] for stream in network.streams])
    service = np.where(network.sharing, 0, np.maximum(network.scv, MIN_SERVICE_SCV) - 1) / np.sqrt(network.servers)
    return traffic_variability(network, busy, streams=streams, kept=1 - busy**2, added=busy**2 * service[:, None])[:, 0]


def _congestion(network: Network) -> Congestion:
    arrival = arrival_scv(network)
    congestion = two_moment(network, arrival, smoothing_factor(network, arrival))
    bursty = any(_bursty(stream.arrival) for stream in network.streams)
    return replace(congestion, notes=(notices.UNSEEN_BURSTS(),) if bursty else ())


def _bursty(arrival: Arrival) -> bool:
    if not (arrival.idc or arrival.mmpp):
        return arrival.mean_batch >= 2
    return bool(arrival_idc(arrival, np.geomspace(1, 1e6, 13) / arrival.rate).max() > 2 * max(stream_scv(arrival), 1))
