"""A model's TOML form."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tomli_w

from ..core.documents import read_toml, validate
from ..core.errors import InputError
from ..core.wording import escaped
from .chains import chains
from .network import Model
from .setup import SHARED_KEYS

_DIGITS = 10  # Far beyond what a log supports, so that a model predicts alike before and after saving.


def read_model(path: Path) -> Model:
    data = read_toml(path)
    if "inputs" in data:
        raise InputError(f"{path} is a config, not a model. Pass it with -c.")
    model = validate(Model, data, str(path))
    try:
        chains(model)
    except InputError as error:
        raise InputError(f"{path}, {error}") from None
    return model


def model_text(model: Model) -> str:
    """TOML that `read_model` reads back, with one line to a key so that it is easy to edit."""
    data = model.model_dump(mode="json", by_alias=True, exclude_defaults=True)
    lines = [
        f"format = {model.format}",
        *_keys({key: data[key] for key in ["timezone", "fidelity", "approximates"] if key in data}),
    ]
    for name, station in data["stations"].items():
        _write_out_defaults(station, model, name)
    if model.found:
        lines += ["found = [", *(f"  {_value(sentence)}," for sentence in model.found), "]"]
    for pool, (first, *_) in model.pools.items():
        shared = {key: value for key, value in data["stations"][first].items() if key in SHARED_KEYS}
        shared.pop("servers_basis", None)
        servers = {"servers": model.stations[first].servers or "infinite"}
        lines += ["", f"[pools.{_key(pool)}]", *_keys(_led_by(servers, shared))]
    for name, station in data["stations"].items():
        measured = station.pop("measured", None)
        servers = {} if station.keys() & {"rates", "pool"} else {"servers": model.stations[name].servers or "infinite"}
        if "pool" in station:
            station = {key: value for key, value in station.items() if key not in SHARED_KEYS or key == "servers_basis"}
        station["service"] |= {"scv": model.stations[name].service.scv}
        lines += ["", f"[stations.{_key(name)}]", *_keys(_led_by(servers, station))]
        if measured:
            lines += ["", f"[stations.{_key(name)}.measured]", *_keys(measured)]
    for name, job_class in data.get("classes", {}).items():
        stations = job_class.pop("stations", {})
        lines += ["", f"[classes.{_key(name)}]", *_keys(job_class)]
        for station, own in stations.items():
            lines += ["", f"[classes.{_key(name)}.stations.{_key(station)}]", *_keys(own)]
    if any(arrival.idc for arrival in model.arrivals):
        lines += [
            "",
            "# Where a stream has measured curves (idc, idw, idi, variability), remove them to let its scv count.",
        ]
    for arrival, stream in zip(model.arrivals, data.get("arrivals", ()), strict=True):
        lines += ["", "[[arrivals]]", *_keys(stream | {"scv": arrival.scv})]
    for population, users in zip(model.populations, data.get("populations", ()), strict=True):
        lines += ["", "[[populations]]", *_keys({"name": population.name} | users)]
    return "\n".join(lines) + "\n"


def _write_out_defaults(keys: dict[str, Any], model: Model, name: str) -> None:
    """Those that would be read as something else if they were left out."""
    station = model.stations[name]
    if station.batch:
        keys["batch"] = {"size": station.batch.size} | keys["batch"]
    for group_name, group in station.groups.items():
        keys["groups"][group_name] = {"servers": group.servers} | keys["groups"][group_name]
    if station.pool and any(each.priority for each in model.stations.values() if each.pool == station.pool):
        keys["discipline"] = station.discipline


def _led_by(first: dict[str, Any], keys: dict[str, Any]) -> dict[str, Any]:
    return first | {key: value for key, value in keys.items() if key not in first}


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)


def _keys(table: dict[str, Any]) -> Iterator[str]:
    return (f"{_key(key)} = {_value(value)}" for key, value in table.items())


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_keys(value))} }}" if value else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, float):
        return f"{value:.{_DIGITS}g}"
    return escaped(tomli_w.dumps({"v": value}).removeprefix("v = ").rstrip("\n"))
