"""The parts of the result that are about web services."""

from .metrics import Number, Part


class PathShare(Part):
    """A station's share of the critical path, as logged: its waits and its own work, without its calls."""

    station: str
    usual: Number = None  # In the fifth of requests round the median response.
    usual_wait: Number = None  # The part of that share which is waiting.
    slowest: Number = None  # In the slowest twentieth.
    slowest_wait: Number = None
    held_up_by: str | None = None  # Its pool fills, and its workers then mostly wait for this station.
