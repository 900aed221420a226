"""Names for scenarios."""

from ..model.change import OTHERS, Change
from ..results.changes import settings


def describe(change: Change) -> str:
    """A name for a scenario that was given none."""
    loads = change.load if isinstance(change.load, dict) else {OTHERS: change.load} if change.load != 1 else {}
    parts = [f"{'' if name == OTHERS else f'{name} '}load ×{factor:.4g}" for name, factor in loads.items()]
    parts += [
        f"{name} {count} server{'s' * (str(count).lstrip('+-') != '1')}" for name, count in change.servers.items()
    ]
    parts += [f"{name} speed ×{factor:.4g}" for name, factor in change.speed.items()]
    parts += [f"{size:,} {name}" for name, size in change.population.items()]
    parts += [f"{name} think {think.mean:.4g} s" for name, think in change.think.items()]
    parts += [f"arrival SCV {change.arrival_scv:.4g}"] if change.arrival_scv is not None else []
    spelled = change.spelled()
    for part in ("stations", "pools"):
        parts += [f"{name} {settings(keys)}" for name, keys in spelled.get(part, {}).items()]
    return ", ".join(parts) or "Baseline"
