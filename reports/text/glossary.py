"""Terms of art, each explained in a line under the part of the page where it first appears."""

import re

from queuecast.pipeline.results.document import Result

# The term, how it appears, and what it means.
_TERMS = (
    ("Station", r"stations?", "a place where jobs queue for a pool of servers."),
    (
        "Shared pool",
        r"shared pools?",
        "servers that several stations draw on. A share is a station's part of their work.",
    ),
    ("Replica", r"replicas?", "some of a station's servers, with a queue of their own."),
    ("Response", r"response", "wait plus service."),
    ("p95", r"p9\d", "the time that 95% of jobs stay within; likewise p99."),
    ("Today's load", r"today(?:'|&#39;)s load", "the mean of the period or model reported on."),
    ("Saturation", r"saturat\w+", "work arrives, on average, as fast as the servers can do it."),
    ("Objective", r"objectives?", "a service level objective (SLO), which a figure has to meet."),
    (
        "Served within",
        r"served within",
        "the service level, or share of all arrivals whose service starts within that time.",
    ),
    ("Range", r"range", "a prediction interval. It should hold what another such period would measure, 9 times in 10."),
    (
        "Replay",
        r"replay",
        "trace-driven simulation. It runs the logged jobs, bursts and all, through the changed system.",
    ),
    ("Utilisation", r"utili[sz]ation", "the share of the servers' time that the work takes."),
    ("At peak", r"at peak", "the same for the load of the busiest period; single bursts go higher."),
    ("Knee", r"knee", "the number of users at which the bottleneck starts to limit throughput."),
    ("SCV", r"SCV", "variance over squared mean: 0 is clockwork, 1 is random, more is erratic."),
    ("IDC", r"IDC", "index of dispersion for counts: the variance of arrivals in a window over their mean."),
    ("QNA", r"QNA", "the textbook formulas, from the mean and variance of arrivals and service."),
    ("RQNA", r"RQNA", "formulas that use the burstiness of arrivals at every time scale."),
    ("Variability functions", r"variability functions", "QNA with variability that depends on the load."),
    ("MVA", r"MVA", "mean value analysis, which solves a fixed population of users exactly."),
    ("Convolution", r"convolution", "an exact method for a fixed population of users."),
    ("Fidelity", r"fidelity", "the in-sample error, or how far a method misses the very period that it was fitted on."),
    ("Hold-out", r"hold-out", "how far it misses the busier windows, when fitted on the quieter ones alone."),
)
_MODEL_RANGE = ("Range", r"range", "the method's uncertainty on this model; for simulation, a 95% confidence interval.")


class Glossary:
    def __init__(self, result: Result) -> None:
        self._left = [_MODEL_RANGE if each[0] == "Range" and not result.measured else each for each in _TERMS]

    def new_in(self, html: str) -> dict[str, str]:
        """The terms in this part of the page that no earlier part had, with their meanings."""
        text = re.sub(r"<[^>]*>", " ", html)
        found = [each for each in self._left if re.search(rf"\b{each[1]}\b", text, re.IGNORECASE)]
        self._left = [each for each in self._left if each not in found]
        return {term: meaning for term, _, meaning in found}
