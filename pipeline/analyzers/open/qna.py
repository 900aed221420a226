"""The Queueing Network Analyzer of Whitt (1983): every flow and service time is a rate and one SCV."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Floats
from ...model.arrivals import Arrival
from ...model.dispersion import arrival_idc, stream_scv
from ...model.network import Model
from ...results import notices
from ...results.metrics import Prediction
from .aggregate import Network, ratio
from .calculus import arrival_excess, from_outside, merging_weights
from .congestion import Congestion, two_moment
from .prediction import predict

# Constant service smooths a stream less than eq. 39 predicts, hence the floor of eq. 42.
MIN_SERVICE_SCV = 0.2


def analyze(model: Model, *, capacity: Floats | None = None) -> Prediction:
    return predict(model, "qna", _congestion, capacity=capacity)


def arrival_scv(network: Network) -> Floats:
    """The traffic variability equations (eqs. 10 and 24-30)."""
    busy = network.utilization[:, None]
    streams, flows = merging_weights(network, busy)
    outside = from_outside(network, np.array([[stream_scv(stream.arrival) - 1] for stream in network.streams]))
    service = np.where(network.sharing, 0, np.maximum(network.scv, MIN_SERVICE_SCV) - 1) / np.sqrt(network.servers)
    excess = arrival_excess(
        network, entering=streams * outside, kept=1 - busy**2, added=busy**2 * service[:, None], merged=flows
    )
    return np.maximum(1 + excess[:, 0], 0)


def _congestion(network: Network) -> Congestion:
    arrival, busy = arrival_scv(network), network.utilization
    # Eq. 45: smooth arrivals wait less than the heavy-traffic formula says. Eq. 70 has no such factor.
    exponent = ratio(2 * (1 - busy) * np.maximum(1 - arrival, 0) ** 2, 3 * busy * (arrival + network.scv))
    congestion = two_moment(network, arrival, np.where(network.servers == 1, np.exp(-exponent), 1))
    bursty = any(_bursty(stream.arrival) for stream in network.streams)
    return replace(congestion, notes=(notices.UNSEEN_BURSTS(),) if bursty else ())


def _bursty(arrival: Arrival) -> bool:
    if not (arrival.idc or arrival.mmpp):
        return arrival.mean_batch >= 2
    return bool(arrival_idc(arrival, np.geomspace(1, 1e6, 13) / arrival.rate).max() > 2 * max(stream_scv(arrival), 1))
