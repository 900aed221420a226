"""CPU use over a log's period."""

from dataclasses import dataclass

from ..core.arrays import Floats, Ints


@dataclass(frozen=True)
class Usage:
    file: str
    times: Ints  # Rising.
    values: Floats  # Of a counter, the CPU seconds so far; otherwise the cores in use, averaged over an unknown time.
    counter: bool
    instances: int  # How many were usually there together. `values` are of them all.
    unit: str  # How the file was read, in words.
    missing: int = 0  # Samples that held no number. Their neighbours stand in for them.
