"""Whatever befalls the logs and the store, in any order, it ends as one pass over the true lines does."""

import gzip
import os
import shutil
import tempfile
from contextlib import suppress
from itertools import count
from pathlib import Path
from unittest import mock

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, precondition, rule

from queuecast.pipeline.store.folder import Folder
from tests.store.logs import DAY, HEADER, START, as_csv, config_for, ingested, plain, stored, visits

LINES = as_csv(visits(300, days=5, ids=False))
NUMBERS = st.integers(0, 99)


class Killed(BaseException):
    pass


class Life(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.root = Path(tempfile.mkdtemp())
        self.config = config_for(self.root, store={"window": "7d", "retention": "14d"})
        self.names, self.done, self.misdated = count(), 0, 0
        self.current, self.rotated = [], {}
        self.grow(60)

    def write(self, name, lines):
        data = (HEADER + "".join(lines)).encode()
        (self.root / "logs" / name).write_bytes(gzip.compress(data) if name.endswith(".gz") else data)

    def put_away(self, lines, suffix=""):
        self.rotated[name := f"old{next(self.names)}{suffix}"] = lines
        self.write(name, lines)

    def take(self, number):
        name = list(self.rotated)[number % len(self.rotated)]
        (self.root / "logs" / name).unlink()
        return self.rotated.pop(name)

    @rule(rows=st.integers(4, 30))
    def grow(self, rows):
        self.current += LINES[self.done : self.done + rows]
        self.done += rows
        self.write("app.log", self.current)

    @rule(suffix=st.sampled_from(["", ".gz"]))
    def rotate(self, suffix):
        self.put_away(self.current, suffix)
        self.current = []
        self.grow(4)

    @precondition(lambda self: len(self.rotated) > 1)
    @rule(one=NUMBERS, other=NUMBERS)
    def join(self, one, other):
        self.put_away(self.take(one) + self.take(other))

    @precondition(lambda self: self.rotated)
    @rule(number=NUMBERS, cut=NUMBERS)
    def split(self, number, cut):
        lines = self.take(number)
        cut = 4 + cut % (len(lines) - 7) if len(lines) >= 8 else 0
        for piece in filter(None, (lines[:cut], lines[cut:])):
            self.put_away(piece)

    @rule(days=st.sampled_from([40, 400, 36_500]))
    def misdate(self, days):
        self.misdated += 1
        self.current += as_csv([("", "odd", *[START + days * DAY + self.misdated] * 3)])
        self.grow(4)

    @rule()
    def run(self):
        ingested(self.config)

    @rule(write=st.integers(0, 4))
    def kill(self, write):
        writes, real = count(), Folder.write

        def doomed(folder, files):
            if next(writes) >= write:
                raise Killed
            real(folder, files)

        with mock.patch.object(Folder, "write", doomed), suppress(Killed):
            ingested(self.config)

    @rule(number=NUMBERS, wholly=st.booleans())
    def damage(self, number, wholly):
        ingested(self.config)
        parts = sorted((self.root / "store").rglob("*.parquet"), key=lambda path: (path.parent, path.stat().st_size))
        path = parts[number % len(parts)]
        path.unlink() if wholly else os.truncate(path, 100)

    def teardown(self):
        try:
            assert stored(self.config)[0] == plain(self.root, [HEADER, *LINES[: self.done]])[0]
        finally:
            shutil.rmtree(self.root)


TestLife = Life.TestCase
TestLife.settings = settings(max_examples=int(os.environ.get("QUEUECAST_LIVES", 8)), stateful_step_count=12)
