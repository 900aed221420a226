"""What the user chooses about discovery."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DiscoverySettings:
    search: bool = True  # Without it each station is one pool, unless more is stated. The checks run all the same.
    apart: tuple[frozenset[str], ...] = ()  # Pairs of stations that some scenario gives different servers.
    seed: int = 0
