"""Waits and bounded slowdown by the width and the length of jobs that hold several servers."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.units import NS
from ...results.metrics import LENGTHS, WIDTHS, Band
from ..merging import merged
from .sketch import Sketch

_SHORTEST = 10 * NS  # Bounded slowdown counts a shorter job as this long, so that trivial ones do not rule the mean.
_EDGES = {"by_width": WIDTHS, "by_length": LENGTHS}


@dataclass(frozen=True)
class Bands:
    sketches: dict[tuple[str, int], tuple[Sketch, Sketch]] = field(default_factory=dict)  # The wait, and the slowdown.

    @staticmethod
    def of(width: Floats, wait: Ints, service: Ints, weight: Floats | None) -> "Bands":
        """A wait below 0 marks a job that was not served."""
        slowdown = (np.clip((wait + service) / np.maximum(service, _SHORTEST), 1, 1e9) * NS).astype(np.int64)
        sketches = {}
        for key, sizes in (("by_width", width), ("by_length", service / NS)):
            band = np.where(wait < 0, -1, np.searchsorted(_EDGES[key], sizes))
            for number in np.flatnonzero(np.bincount(band + 1)[1:]).tolist():
                own = band == number
                shares = None if weight is None else weight[own]
                sketches[key, number] = (Sketch.of(wait[own], shares), Sketch.of(slowdown[own], shares))
        return Bands(sketches)

    def __add__(self, other: "Bands") -> "Bands":
        return Bands(merged(self.sketches, other.sketches))

    def metrics(self) -> dict[str, Any]:
        """The fields of a Station or a Performance."""
        whole = Sketch.merged([each[1] for (key, _), each in self.sketches.items() if key == "by_width"])
        bands: dict[str, list[Band]] = {key: [] for key in _EDGES}
        for (key, number), (wait, slowdown) in sorted(self.sketches.items()):
            low, high = (0, *_EDGES[key], None)[number : number + 2]
            share = wait.count / whole.count
            bands[key].append(Band(low=low or 0, high=high, share=share, wait=wait.stat(), slowdown=slowdown.stat()))
        return {"slowdown": whole.stat()} | {key: tuple(each) for key, each in bands.items()}
