"""The same visits at one pool, run again and again under other settings, as a search for those settings needs."""

import numpy as np

from ...core.arrays import Ints
from ...model.network import Model
from ...model.station import Station
from ...visits.trace import Names
from ..engine.layout import LONGEST, NEW, NOBODY, STEP
from ..engine.records import blank
from ..engine.resumable import END_OF_TIME, Engine

_NAMES = Names(("pool",))


class Trial:
    def __init__(self, arrival: Ints, work: Ints) -> None:
        """Visits that came together are given in the order of their turns."""
        self._order = np.argsort(arrival, kind="stable")
        self._steps = steps = blank(len(arrival), STEP)
        steps["arrival"], steps["work"] = arrival[self._order], work[self._order]
        steps["state"], steps["population"], steps["patience"] = NEW, NOBODY, LONGEST
        steps["length"] = steps["processors"] = 1
        steps.flags.writeable = False

    def starts(self, station: Station) -> Ints:
        model, start = Model.model_construct(stations={"pool": station}), int(self._steps["arrival"][0])
        engine = Engine(model, _NAMES, STEP, start=start, key=0, columns=(), most_held=np.inf)
        starts = np.empty(len(self._order), np.int64)
        starts[self._order] = engine.advance(self._steps, END_OF_TIME).start
        return starts
