"""Runs `queuecast run -c CONFIG`, and kills it outright as it is about to make its Nth change to a file."""

import os
import signal
import sys
from itertools import count

from queuecast._cli import main

config, fatal = sys.argv[1], int(sys.argv[2])
changes = count(1)


def watch(event, arguments):
    changing = event in ("os.rename", "os.remove") or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR))
    if changing and str(arguments[0]).startswith(os.path.dirname(config)) and next(changes) == fatal:
        os.kill(os.getpid(), signal.SIGKILL)


sys.addaudithook(watch)
sys.argv[1:] = ["run", "-c", config]
try:
    main()
finally:
    print(next(changes) - 1)
