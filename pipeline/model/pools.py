"""Pools that several stations share.

Each station of a pool carries the pool's name and all its keys, so code that looks at one station needs no pool.
Whatever is said of a pool, or of the servers of one of its stations, is therefore spread over all of them.
"""

from collections.abc import Collection, Mapping
from typing import Any

from ..core.errors import InputError, suggest
from .setup import SHARED_KEYS, Pool

Keys = dict[str, Any]
_COSTS = ("cost", "hourly_cost")


def members_of(pool_of: Mapping[str, str | None]) -> dict[str, list[str]]:
    """Each pool's stations. A station after which a pool is named belongs to it."""
    named = set(pool_of.values())
    members: dict[str, list[str]] = {}
    for station, pool in pool_of.items():
        if pool and station in named and station != pool:
            raise InputError(f'"{station}" names a pool, and also a station of the pool "{pool}". Rename the pool.')
        if pool or station in named:
            members.setdefault(pool or station, []).append(station)
    return members


def with_sole_place(said: Mapping[str, Keys], places: Collection[str], where: str) -> dict[str, Keys]:
    """Keys given under no name, "", join those of the only station or pool that there is."""
    named = {name: keys for name, keys in said.items() if name}
    if "" not in said:
        return named
    first = next(iter(places), "")
    if len(places) > 1:
        key = next(iter(said[""]), "KEY")
        example = f"{first}=N" if key == "servers" else f"{first}.{key}=VALUE"
        raise InputError(f"{where}: say which station is meant, as in {example}. {suggest('', places)}")
    return named | {first: said[""] | named.get(first, {})}


def spread(
    said: Mapping[str, Keys], stations: Collection[str], members: Mapping[str, list[str]], where: str
) -> dict[str, Keys]:
    """From the keys given for stations and pools, the keys of each station."""
    for name in said:
        if name not in stations and name not in members:
            kind = "station or pool" if members else "station"
            raise InputError(f'{where}: there is no {kind} "{name}". {suggest(name, [*stations, *members])}')
    found = {name: dict(keys) for name, keys in said.items() if name in stations}
    for pool, names in members.items():
        of_pool = {} if pool in stations else said.get(pool, {})
        if stray := [key for key in of_pool if key not in (*Pool.model_fields, *SHARED_KEYS, *_COSTS)]:
            raise InputError(f'{where}: {stray[0]} is a key of a station, and "{pool}" is a pool. Name "{names[0]}".')
        shared = _agreed({name: said[name] for name in (pool, *names) if name in said}, pool, where)
        for name in names:
            if keys := of_pool | found.get(name, {}) | shared:
                found[name] = keys
    return found


def check_pool_names(
    said: Mapping[str, Keys], members: Mapping[str, list[str]], known: Collection[str], where: str
) -> None:
    """A new pool that has one station and is given no servers can only be a misspelt name."""
    for pool, (station, *others) in members.items():
        is_meant = others or pool in said or pool in known or said.get(station, {}).keys() & {"servers", "groups"}
        if not is_meant:
            pools = [name for name in dict.fromkeys([*known, *members]) if name != pool]
            hint = suggest(pool, pools) if pools else "Put another station in it, or give it servers."
            raise InputError(f'{where}: "{station}" would be alone in a new pool, "{pool}". {hint}')


def _agreed(said: Mapping[str, Keys], pool: str, where: str) -> Keys:
    shared: Keys = {}
    source: dict[str, str] = {}
    for name, keys in said.items():
        for key in [key for key in keys if key in (*SHARED_KEYS, *_COSTS)]:
            if key in shared and shared[key] != keys[key]:
                raise InputError(
                    f'{where}: "{source[key]}" and "{name}" are given different values for {key}, but the pool '
                    f'"{pool}" has one. Give it once, for "{pool}".'
                )
            shared[key], source[key] = keys[key], name
    return shared


def with_priority_implied(keys: dict[str, Keys], members: Mapping[str, list[str]]) -> dict[str, Keys]:
    """Giving a station a priority makes its pool heed priorities, unless a discipline is given too."""
    implied = {
        name: {"discipline": "priority"} | keys.get(name, {})
        for names in members.values()
        if any(keys.get(each, {}).get("priority") for each in names)
        for name in names
    }
    return keys | implied
