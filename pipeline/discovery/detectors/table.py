"""The detectors of how visits come to wait. To add one, write a module with a `propose`, and list it here."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from ...model.facts import StationFacts
from ..fleets import autoscaling
from ..waits.candidate import Candidate
from ..waits.delays import CONVINCING, WORTH
from ..waits.queue import Queue
from . import batches, hours, one_pool, replicas, separate_pools, skills


@dataclass(frozen=True)
class Detector:
    propose: Callable[[Queue], Iterator[Candidate]]
    key: str = ""  # Stating this key settles whether the structure is there,
    is_stated: Callable[[StationFacts], object] = lambda facts: False  # and this tells whether it then is.
    absent: str = ""  # The value that says that it is not.
    margin: float = 0.001  # The share of the waiting by which a later candidate must beat an earlier one.
    lead: float = 0  # And by which it must beat simpler detectors, where it is free to fit much.
    lasting: bool = False  # That lead must hold all through the log.
    least: float = CONVINCING  # What it must explain where the ids show it,
    lag: float = WORTH  # and how much less than one pool that may then be.


# Jobs of several servers have no other account. Its candidates come from fleets/clusters.py.
SCHEDULER = Detector(lambda queue: iter(()), "scheduler", lambda facts: facts.scheduler, "NAME")
# The simplest first.
DETECTORS = (
    Detector(one_pool.propose),
    Detector(batches.propose, "batch", lambda facts: facts.batch, "none"),
    Detector(hours.propose, "schedule", lambda facts: facts.schedule, lead=0.15),
    Detector(autoscaling.propose, "autoscale", lambda facts: facts.autoscale, "none", lead=0.1, least=0.3, lag=0.25),
    Detector(skills.propose, "groups", lambda facts: any(each.skills for each in facts.groups.values()), "none"),
    Detector(replicas.propose, "replicas", lambda facts: facts.replicas > 1, "1", margin=0.02),
    Detector(separate_pools.propose, "groups", absent="none", margin=0.02, lead=0.12, lasting=True),
)
