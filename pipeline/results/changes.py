"""A station's or a pool's new settings in words, from the way that a config spells them."""

import json
from collections.abc import Mapping
from typing import Any

from ..core.wording import duration, number, percent

_DURATIONS = ("pickup", "transit", "wait", "per_job", "after", "period", "offset", "startup", "idle")
_MOST_LISTED = 6
SCHEDULERS = {"fcfs": "first come, first served", "first_fit": "first fit", "easy": "EASY backfill"}


def settings(keys: Mapping[str, Any]) -> str:
    return ", ".join(setting(key, value) for key, value in keys.items())


def setting(key: str, value: Any) -> str:
    name = plain(key)
    if key == "routes" and isinstance(value, dict):
        return ", ".join(f"{percent(share)} to {target}" for target, share in value.items())
    if key == "time_requests" and isinstance(value, int | float):
        return "exact time requests" if value == 1 else f"time requests of {number(value)} times the run time"
    if key == "calls" and isinstance(value, list) and value:
        return "calls " + " then ".join(" and ".join(map(_call, stage)) for stage in value)
    if key == "groups" and isinstance(value, dict) and value:
        return ", ".join(f"group {group} {settings(own)}" for group, own in value.items())
    if isinstance(value, dict) and isinstance(value.get("mean"), int | float):
        scv = value.get("scv")
        return f"{name} {duration(value['mean'])}" + (f" with SCV {number(scv)}" if scv not in (None, 1) else "")
    if isinstance(value, dict) and key in ("batch", "timeout", "retry", "autoscale"):
        return f"{name} {settings(value)}"
    if isinstance(value, dict | list) and not value:
        return f"{name} none"
    if isinstance(value, dict) or (isinstance(value, list) and len(value) > _MOST_LISTED):
        return f"new {name}"
    if isinstance(value, list):
        return f"{name} {'/'.join(map(_word, value))}"
    return f"{name} {duration(value) if key in _DURATIONS and not isinstance(value, str) else _word(value)}"


def autoscaler(keys: Mapping[str, Any]) -> str:
    """From all its keys."""
    aim = f"to hold {percent(keys['target'])} utilisation" if keys["target"] else "for the jobs that wait"
    if keys["jobs_per_server"] != 1:
        aim += f" (one for every {number(keys['jobs_per_server'])})"
    when = f"every {duration(keys['period'])}" if keys["period"] else "at once"
    reserve = f", with {keys['reserve']:,} in reserve" if keys["reserve"] else ""
    unused = f"{duration(keys['idle'])} {'of less need' if keys['target'] else 'idle'}"
    return (
        f"{keys['min']:,} to {keys['max']:,} servers, ordered {when} {aim}{reserve}, which take "
        f"{duration(keys['startup'])} to start and go after {'one job' if keys['single_use'] else unused}"
    )


def plain(key: str) -> str:
    return key.replace("_", " ").replace("scv", "SCV")


def _word(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:g}" if isinstance(value, float) else json.dumps(value)


def _call(call: Mapping[str, Any]) -> str:
    return str(call["station"]) + (f" ×{call['times']:g}" if call.get("times", 1) != 1 else "")
