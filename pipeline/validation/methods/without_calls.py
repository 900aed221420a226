"""A model's calls as plain visits, for a formula that is asked for by name. No server is then held for a call."""

import numpy as np

from ...core.arrays import Floats
from ...model.chains import Chain, chains
from ...model.network import ClassAtStation, JobClass, Model


def without_calls(model: Model) -> Model:
    """Each class keeps its visits to each station: after any visit, the next is drawn in proportion to them."""
    names, classes = list(model.stations), dict(model.classes)
    unclassed: dict[str, float] = {}
    every, awaited = np.zeros(len(names)), np.zeros(len(names))
    for chain in chains(model):
        visits = chain.by_station(chain.visits, len(names))
        later = (visits - chain.by_station(chain.entry, len(names))) / visits.sum()
        routes = {name: share for name, share in zip(names, later.tolist(), strict=True) if share > 1e-12}
        every += (chain.rate or 1) * visits
        awaited += (chain.rate or 1) * chain.by_station(chain.visits * _on_critical_path(chain), len(names))
        if chain.name is None:
            unclassed = routes
            continue
        definition = classes.get(chain.name, JobClass())
        own = {name: definition.stations.get(name, ClassAtStation()) for name in names}
        own = {name: each.model_copy(update={"routes": routes, "calls": None}) for name, each in own.items()}
        classes[chain.name] = definition.model_copy(update={"stations": own})
    shares = np.divide(awaited, every, out=np.ones(len(names)), where=every > 0).tolist()
    updates = {
        name: {"calls": (), "routes": unclassed, "critical_share": share * model.stations[name].critical_share}
        for name, share in zip(names, shares, strict=True)
    }
    return model.with_stations(updates).model_copy(update={"classes": classes})


def _on_critical_path(chain: Chain) -> Floats:
    """Per step, 1 or 0. Of the calls that are made in parallel, the longest on average holds its caller up."""
    longest = chain.longest_calls(delay=np.zeros(len(chain.station)))
    on_path = np.ones(len(chain.station))
    for call in chain.calls:
        on_path[call.step] = on_path[call.caller] * (longest[call.caller][call.stage][1] == call.step)
    return on_path
