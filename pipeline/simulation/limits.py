"""What is not simulated, so that no number can exhaust time or memory. docs/operations.md states each figure."""

from ..core.errors import InputError, MethodError
from ..model.network import Model

USERS = 200_000
GROWTH = 200  # Times a log's load. Beyond it,
GROWN_VISITS = 1_000_000  # a replay has at most this many visits.
VISIT_RATE = 1e8  # A second. The clock counts whole nanoseconds.
WRITTEN_VISITS = 2_000_000_000


def require_few_users(model: Model) -> None:
    if (users := sum(each.size for each in model.populations)) > USERS:
        raise MethodError(
            f"{users:,} users are too many to follow one by one: the limit is {USERS:,}. Use --method schweitzer, "
            "or give them as a stream of arrivals."
        )


def require_modest_growth(factor: float, visits: int) -> None:
    if factor > GROWTH and factor * visits > GROWN_VISITS:
        raise MethodError(
            f"{factor:,.0f} times the load is too much to replay: beyond {GROWTH} times, the limit is "
            f"{GROWN_VISITS:,} visits. Use --method qna."
        )


def require_countable(visit_rate: float) -> None:
    if visit_rate > VISIT_RATE:
        raise MethodError(
            f"{visit_rate:.2g} visits a second are too many to simulate: the limit is {VISIT_RATE:,.0f}. "
            "Use --method qna."
        )


def require_writable(visits: float) -> None:
    if visits > WRITTEN_VISITS:
        raise InputError(
            f"The log would have about {visits:.2g} visits, over the limit of {WRITTEN_VISITS:,}. "
            "Ask for fewer jobs or a shorter duration."
        )
