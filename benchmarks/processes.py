"""Timing whole processes."""

import os
import subprocess
import sys
import time


def python(
    *arguments: object, env: dict[str, str] | None = None, output: object = subprocess.DEVNULL
) -> tuple[float, float]:
    """The seconds and the peak bytes of a Python process. A child's peak starts from its parent's size."""
    began = time.perf_counter()
    process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=output, env=os.environ | (env or {}))
    _, status, usage = os.wait4(process.pid, 0)
    if code := os.waitstatus_to_exitcode(status):
        raise SystemExit(f"{' '.join(map(str, arguments))} ended with {code}.")
    return time.perf_counter() - began, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def queuecast(*arguments: object, **options: object) -> tuple[float, float]:
    return python("-m", "queuecast", *arguments, **options)
