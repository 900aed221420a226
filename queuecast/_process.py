"""What the command settles for its whole process: threads, memory, compiling, signals and the output's encoding."""

import codecs
import gc
import io
import os
import signal
import sys

from queuecast._rehearsal import Rehearsal
from queuecast.pipeline.core import atomic, progress

_SPELT_OUT = "queuecast-spelt-out"
_PLAIN = dict(zip("×–—−·µ✓✔✗✘▲≤≥→…─█", [*"x---.u++xx!", "<=", ">=", "->", "...", "-", "#"], strict=True))


def settle() -> None:
    # The matrices here are small, and idle BLAS threads spin on the cores that the pipeline's own threads want.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(50_000, 20, 100)  # Imports make many objects and little garbage.
    _settle_allocators()
    progress.before_compiling.append(Rehearsal().before_compiling)
    for name in ("SIGTERM", "SIGHUP"):
        if (number := getattr(signal, name, None)) and signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, _terminate)


def _terminate(number: int, frame: object) -> None:
    """Die of the signal as one would have, but leave no draft behind."""
    atomic.abandon()
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
    os._exit(128 + number)  # The first process of a container is not ended by that.


def _settle_allocators() -> None:
    if sys.platform != "linux":
        return
    import ctypes

    # Fresh pages from the system can cost as much as all the work, so what one stage frees is kept for the next.
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(-8, 1)  # M_ARENA_MAX
        mallopt(-1, -1)  # M_TRIM_THRESHOLD
        mallopt(-4, 0)  # M_MMAP_MAX
    # Arrow's own allocator also reserves gigabytes that it never uses, which a cap on address space (ulimit -v) counts.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")


def spell_out_missing_signs() -> None:
    """A sign that the output's encoding lacks becomes a plainer one."""
    codecs.register_error(_SPELT_OUT, _spelt_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # Under cron, or on Windows, it may lack most characters.
            stream.reconfigure(errors=_SPELT_OUT)


def _spelt_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(_PLAIN.get(letter, "?") for letter in error.object[error.start : error.end]), error.end
