"""On a first run, a second process compiles replay's loops while this one compiles those that measure the log.

Numba compiles one function at a time in a process. The two meet only in its cache.
"""

import atexit
import os
import subprocess
import sys

from queuecast.pipeline.core.workers import usable_cores

_COMMAND = [sys.executable, "-P", "-m", __name__]  # Without the working folder on its path.
_PATIENCE = 60  # Seconds.


class Rehearsal:
    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._wanted = usable_cores() > 1

    def before_compiling(self, module: str) -> None:
        """If the other process fails, this one compiles all, as it would have."""
        if ".simulation." in module:
            self._end(_PATIENCE)
        elif ".estimators.tallies." in module or ".estimators.preparation." in module:
            self._begin()

    def _begin(self) -> None:
        if self._wanted:
            self._wanted, nowhere = False, subprocess.DEVNULL
            env = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
            try:
                self._process = subprocess.Popen(_COMMAND, env=env, stdin=nowhere, stdout=nowhere, stderr=nowhere)
            except OSError:
                return
            atexit.register(self._end, 0)

    def _end(self, patience: float) -> None:
        self._wanted = False
        if self._process:
            try:
                self._process.wait(patience)
            except subprocess.TimeoutExpired:
                self._process.kill()
                self._process.wait()


def rehearse() -> int:
    """Replay a few made-up jobs under more load. Returns how many came out."""
    import numpy as np

    from queuecast.pipeline.model.change import Change
    from queuecast.pipeline.model.network import Model
    from queuecast.pipeline.simulation.replay.jobs import replay
    from queuecast.pipeline.visits.trace import Names, Trace

    model = Model.model_validate({"stations": {"a": {"service": 1}}, "arrivals": [{"station": "a", "rate": 0.1}]})
    times, zeros = np.arange(100) * 10**10, np.zeros(100, np.int32)
    log = Trace(Names(("a",)), np.arange(101), zeros, zeros, times, times, times + 10**9, zeros.astype(np.int8))
    return sum(each.jobs for each in replay([log], model, Change(load=2), seed=0))


if __name__ == "__main__":
    rehearse()
