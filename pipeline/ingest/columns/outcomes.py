"""The words that logs use for how a visit ended."""

from collections.abc import Mapping

import polars as pl

from ...results import notices
from ..ledger import Ledger
from ..spec import MEANINGS
from .names import plain

MEANING = pl.Enum(MEANINGS)
_WORDS_TRIED = 200
_WORDS = {
    word: meaning
    for meaning, words in {
        "served": "served success successful succeeded ok passed pass completed complete done finished "
        "answered handled agent neutral closed resolved true",
        "failed": "failed failure fail error errored timeout timedout unstable startupfailure false",
        "abandoned": "abandoned abandon hang hangup hungup reneged renege withdrawn",
        "rejected": "rejected reject refused blocked busy dropped balked baulked throttled",
        "cancelled": "cancelled canceled aborted killed",
        "unfinished": "unfinished running inprogress queued pending waiting requested created scheduled",
        "skipped": "skipped manual notbuilt actionrequired",
    }.items()
    for word in words.split()
}


def interpret(cells: pl.Series, given: Mapping[str, str], where: str, ledger: Ledger) -> pl.Series:
    """Each cell's meaning. An unknown word counts as served, and a note says so."""
    words = cells.cast(pl.String)
    own = {word.strip().lower(): meaning for word, meaning in given.items()}
    meanings = {word: own.get(word.lower()) or _usual(word) for word in words.drop_nulls().unique().sort()}
    if unknown := [word for word, meaning in meanings.items() if meaning is None]:
        listed = ", ".join(f'"{word:.30}"' for word in unknown[:5])
        ledger.note(notices.UNKNOWN_OUTCOME(place=where, excerpt=f"Unknown outcomes: {listed}"))
    known = {word: meaning for word, meaning in meanings.items() if meaning}
    return words.replace_strict(known, default=None, return_dtype=pl.String).cast(MEANING)


def known_share(cells: pl.Series) -> float:
    counts = cells.value_counts(name="count of rows").head(_WORDS_TRIED)
    return sum(int(count) for word, count in counts.iter_rows() if _usual(word)) / max(len(cells), 1)


def _usual(word: str) -> str | None:
    if len(word) == 3 and word.isascii() and word.isdigit() and word < "600":
        # An HTTP status. 499 is nginx's for a client that left.
        return {"429": "rejected", "499": "abandoned"}.get(word, "served" if "100" <= word < "500" else "failed")
    return _WORDS.get(plain(word))
