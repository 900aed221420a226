"""A result in a few lines, for Python's prompt."""

from queuecast.pipeline.core.wording import percent, printable
from queuecast.pipeline.results import lookup
from queuecast.pipeline.results.decisions import Scenario
from queuecast.pipeline.results.document import Result

from . import phrases
from .advice import recommendation
from .comparison import first_screen

_SCENARIOS = 5
_LONGEST_LINE = 160


def answers_one_question(result: Result) -> bool:
    """Such a result has no headroom, and so no verdict."""
    return result.provenance is not None and result.provenance.command in ("whatif", "size")


def headline(result: Result) -> str:
    """Empty for a what-if, whose scenarios are its answer."""
    if not answers_one_question(result):
        return first_screen(result).headline
    if not lookup.trusted(result):
        return f"These predictions cannot be trusted. {result.baseline.trust.reason}"
    if not (plan := result.sizing):
        return ""
    return next(recommendation(result)) if plan.feasible and lookup.answer(result) else plan.explanation


def render(result: Result) -> str:
    shown = result.scenarios
    lines = list(map(_scenario, shown[:_SCENARIOS]))
    if len(shown) > _SCENARIOS:
        lines[-1:] = [f"… {len(shown) - _SCENARIOS:,} more", _scenario(shown[-1])]
    lines = [f"<Result: {first_screen(result).scope}", *filter(None, [headline(result)]), *lines]
    return "\n  ".join(_cut(" ".join(printable(each).split())) for each in lines) + ">"


def _scenario(each: Scenario) -> str:
    figures = [phrases.breakdown(each) or "overloaded"] if each.overloaded else []
    for label, stat in (("wait", each.wait), ("response", each.response)):
        figures += [] if stat.mean is None else [f"mean {label} {phrases.time(stat.mean)}"]
    for label, share in (("abandoned", each.abandoned_share), ("rejected", each.rejected_share)):
        figures += [f"{percent(share)} {label}"] if share else []
    return f"{_cut(each.name, _LONGEST_LINE // 3)}: {', '.join(figures) or 'unknown'}; trust {each.trust.grade}"


def _cut(text: str, most: int = _LONGEST_LINE) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"
