"""The part of the result that says what structure was found in the log, and why."""

from .metrics import Number, Part


class Waits(Part):
    """Of some of the visits: the wait that each had, and the wait that the structure gives it."""

    logged: tuple[float, ...] = ()
    predicted: tuple[float, ...] = ()


class Discovery(Part):
    # "pool", "shared pool", "separate pools", "skills", "replicas", "batches", "hours", "unchecked", "speeds",
    # "slowdown", "users", "retries", "scheduler", "autoscaling", "regime" or "outage". Later releases may add more.
    kind: str
    stations: tuple[str, ...]
    finding: str  # With its evidence.
    second: str = ""  # What came closest to it.
    overruled_by: str = ""  # Flags, or a line of the config.
    stated: bool = False  # By the user. It was scored all the same.
    explained: Number = None  # The share of the waiting, job by job. Below 0 it is worse than no waiting at all.
    waits: Waits | None = None
    at: Number = None  # When a regime began.

    @property
    def is_plain(self) -> bool:
        return self.kind == "pool"

    @property
    def sentence(self) -> str:
        overruling = f"To overrule it: {self.overruled_by}" if self.overruled_by else ""
        return " ".join(filter(None, (self.finding, self.second, overruling)))
