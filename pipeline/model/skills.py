"""Which servers may serve which visits, and how far that cuts a pool's capacity."""

import numpy as np

from ..core.arrays import Floats
from ..core.errors import InputError
from .chains import chains, holding_times
from .network import Model
from .station import Station


def able_groups(station: Station, name: str, job_class: str | None) -> tuple[bool, ...]:
    """For each group of the station's servers, whether it serves this class there."""
    return tuple(
        each.servers > 0 and (not each.skills or name in each.skills or job_class in each.skills)
        for each in station.groups.values()
    )


def skill_shortage(model: Model) -> Floats:
    """For each station, the load on the hardest-pressed servers of its pool, as a multiple of the pool's mean load.

    Those servers are all that can serve some kinds of visit (Hall's condition).
    """
    shortage = np.ones(len(model.stations))
    names, stations, pools = list(model.stations), list(model.stations.values()), model.pool_numbers
    if not any(each.has_skills for each in stations):
        return shortage
    work: dict[int, dict[tuple[bool, ...], float]] = {}
    for chain in chains(model):
        brought = chain.by_station(chain.rate * chain.visits * holding_times(model, chain), len(names))
        for index in np.unique(chain.station[chain.visits > 0]).tolist():
            if not stations[index].has_skills:
                continue
            if not any(able := able_groups(stations[index], names[index], chain.name)):
                jobs = f'the class "{chain.name}"' if chain.name else "its jobs"
                raise InputError(
                    f'No server at "{names[index]}" has the skill for {jobs}. Add it to a group\'s skills.'
                )
            own = work.setdefault(int(pools[index]), {})
            own[able] = own.get(able, 0) + brought[index]
    for pool, kinds in work.items():
        strength = np.array([each.servers * each.speed for each in stations[pool].groups.values()])
        if total := sum(kinds.values()):
            shortage[pools == pool] = _highest_load(kinds, strength) * strength.sum() / total
    return shortage


def _highest_load(work: dict[tuple[bool, ...], float], strength: Floats) -> float:
    """The least load that the busiest group can have, however the work is shared out: a linear program."""
    from scipy.optimize import linprog

    kind, group = np.nonzero(list(work))
    pairs = np.arange(len(kind))
    done, taken = np.zeros((len(work), len(kind) + 1)), np.zeros((len(strength), len(kind) + 1))
    done[kind, pairs], taken[group, pairs], taken[:, -1] = 1, 1, -strength
    scale = sum(work.values())
    cost = np.append(np.zeros(len(kind)), 1)
    return float(linprog(cost, taken, np.zeros(len(strength)), done, np.divide(list(work.values()), scale)).fun) * scale
