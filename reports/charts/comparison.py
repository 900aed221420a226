"""Two periods as bars: before, the prediction, and after."""

from queuecast.pipeline.results.document import Result

from ..tables.table import seconds
from .bars import Bar, Bars, alike


def before_and_after(result: Result) -> Bars | None:
    if not (found := result.comparison) or found.before is None or found.after is None:
        return None
    score = found.score
    if not (top := max(found.before, found.after, score.predicted or 0)):
        return None
    bars = [
        Bar("Before", {"other": found.before / top}, seconds(found.before)),
        Bar("After", {"measured": found.after / top}, seconds(found.after), strong=True),
    ]
    if score.predicted is not None:
        bars.append(Bar("Predicted", {"service": score.predicted / top}, seconds(score.predicted, score.range)))
    return Bars(
        f"Mean {found.metric} of a job", "The prediction is the first period's, under the changes found.", alike(bars)
    )
