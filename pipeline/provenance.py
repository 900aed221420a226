"""What reproduces a result: the release, the command, the sources and the settings, without their secrets."""

from collections.abc import Sequence
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from .config import Config
from .core.addresses import redacted
from .model.change import Change
from .results.evidence import Provenance


def provenance(config: Config, command: str, asked: Sequence[Change]) -> Provenance:
    try:
        release = version("queuecast")
    except PackageNotFoundError:  # A checkout that was never installed.
        release = "unknown"
    # Where the work ran and where it was saved change no figure.
    settings = config.model_dump(
        mode="json",
        by_alias=True,
        exclude_defaults=True,
        exclude={"output", "cluster", "scenarios", "objectives", "stations", "pools"},
    )
    for part, stated in (("stations", config.stations), ("pools", config.pools)):
        settings[part] = {name: facts.model_dump(mode="json", exclude_unset=True) for name, facts in stated.items()}
    settings["objectives"] = [objective.text for objective in config.objectives]
    settings["scenarios"] = [
        ({"name": each.name} if each.name else {}) | each.spelled() for each in (*config.scenarios, *asked)
    ]
    return Provenance(
        version=release,
        command=command,
        sources=sources_of(config),
        settings={key: _without_secrets(value) for key, value in settings.items() if value},
    )


def sources_of(config: Config) -> tuple[str, ...]:
    return tuple(redacted(path) for spec in config.inputs for path in spec.paths)


def _without_secrets(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_secrets(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_without_secrets(each) for each in value]
    return redacted(value) if isinstance(value, str) else value
