"""The verdict's sentences about web services."""

from collections.abc import Iterator

from queuecast.pipeline.core.wording import listed, percent
from queuecast.pipeline.results import lookup
from queuecast.pipeline.results.document import Result


def critical_path(result: Result) -> Iterator[str]:
    if len(shares := result.critical_path) < 2 or lookup.too_little_data(result):
        return
    usual, slowest = max(shares, key=lambda each: each.usual or 0), shares[0]
    queue = ", mostly in its queue" if 2 * (slowest.slowest_wait or 0) > (slowest.slowest or 0) else ""
    yield f"The usual request spends most time at {usual.station} ({percent(usual.usual or 0)}),"
    yield f"and the slowest twentieth at {slowest.station} ({percent(slowest.slowest or 0)}{queue})."
    if cause := next((each.held_up_by for each in shares if each.held_up_by), None):
        held = [each.station for each in shares if each.held_up_by == cause]
        pools = f"pools of {listed(held)} fill" if len(held) > 1 else f"pool of {held[0]} fills"
        yield f"The {pools} because workers are held waiting for {cause}."
