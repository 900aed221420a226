"""A kind of notice. Calling it with the facts that its text names makes a Notice."""

from collections.abc import Iterable
from dataclasses import dataclass

from ...core.addresses import redacted
from ...core.wording import called
from ..metrics import Notice

# A lower rank is more pressing. Ranks between the first two can change a decision, and stand on the first screen.
IN_THE_VERDICT = 0
WARNING = 100
FINE_PRINT = 200
_NAMES_LISTED = 5


@dataclass(frozen=True)
class Kind:
    code: str
    text: str
    rank: int = WARNING
    asks: bool = False  # It reports a guess, which `inspect` asks the user to check.
    doubts: bool = False  # A method says that it can be far off on this kind of system.

    def __call__(self, *, excerpt: str = "", **facts: object) -> Notice:
        """The facts may hold mapped names. Any other text of a log belongs in `excerpt`."""
        for key in facts.keys() & {"station", "stations"}:
            facts[key] = called(str(facts[key]), opening=self.text.startswith(f"{{{key}}}"))
        return Notice(code=self.code, message=redacted(self.text.format(**facts)), excerpt=redacted(excerpt))

    def about(self, stations: Iterable[str]) -> tuple[Notice, ...]:
        """The notice with these stations quoted in it, or none if there are none."""
        quoted = [f'"{name}"' for name in dict.fromkeys(stations)]
        if not quoted:
            return ()
        rest = len(quoted) - _NAMES_LISTED
        return (self(stations=", ".join(quoted[:_NAMES_LISTED]) + (f" and {rest} more" if rest > 0 else "")),)
