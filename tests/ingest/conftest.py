import pytest

from queuecast.pipeline.ingest.reading import read_log
from queuecast.pipeline.ingest.spec import InputSpec


class Read:
    """A log's visits in the file's order, with its counts and notices."""

    def __init__(self, log, joined):
        self.log = log
        self.visits = log.pieces[0].load()
        self.set_aside = log.input.set_aside
        self.repaired = log.input.repaired
        self.notes = {notice.code: f"{notice.message} {notice.excerpt}".strip() for notice in log.notices}
        assert log.input.rows_used == self.visits.height or joined
        assert log.input.rows_read == log.input.rows_used + sum(self.set_aside.values())

    def __getitem__(self, name):
        return self.visits[name].to_list()

    def seconds(self, first, last):
        return [None if ns is None else ns / 1e9 for ns in self.visits[last] - self.visits[first]]


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Reads text or bytes as the file "log", or a path as it is, with the keys of an [[inputs]] table."""
    file = tmp_path_factory.mktemp("logs") / "log"

    def read(content, *, joined=False, **keys):
        """`joined` says that several rows may make one visit."""
        if isinstance(content, str | bytes):
            file.write_bytes(content.encode() if isinstance(content, str) else content)
            content = file
        return Read(read_log([InputSpec(paths=content, **keys)]), joined)

    return read


@pytest.fixture
def small_blocks(monkeypatch):
    """A few lines to a batch, so that a short file meets every boundary that a long one does."""
    monkeypatch.setattr("queuecast.pipeline.ingest.io.text.BLOCK_BYTES", 150)
