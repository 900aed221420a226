"""From local clocks to UTC, including the hour that repeats and the hour that is skipped."""

from itertools import pairwise, product
from typing import Literal

import numpy as np
import polars as pl

from ...core.arrays import Floats
from ...core.units import DAY, NS
from ..ledger import Ledger
from ..spec import BETWEEN, STAMPS

_SLACK = 120.0  # Seconds by which stamps and durations may disagree without it meaning anything.


def later(role: str) -> str:
    """The column with a stamp's second reading, where it has two."""
    return f"{role} later"


def to_utc(times: pl.Series, zone: str) -> tuple[pl.Series, pl.Series, pl.Series]:
    """The earlier and the later reading of each local time, and whether the clocks skipped it."""

    def convert(local: pl.Series, which: Literal["earliest", "latest"]) -> pl.Series:
        stamps = local.cast(pl.Datetime("ns"))
        return stamps.dt.replace_time_zone(zone, ambiguous=which, non_existent="null").to_physical()

    # Clocks change on whole minutes, so each minute is looked up once.
    minute = times - times % (60 * NS)
    minutes = minute.drop_nulls().unique()
    first = convert(minutes, "earliest")
    shift = (first - minutes).fill_null(convert(minutes - DAY * NS, "latest") - (minutes - DAY * NS))
    second = (convert(minutes, "latest") - minutes).fill_null(shift)
    table = pl.DataFrame({"minute": minutes, "first": shift, "second": second, "skipped": first.is_null()})
    found = minute.to_frame("minute").join(table, on="minute", how="left", maintain_order="left")
    return times + found["first"], times + found["second"], found["skipped"].fill_null(False)


def in_repeated_hour(rows: pl.DataFrame) -> pl.Series:
    tests = [pl.col(later(role)) != pl.col(role) for role in STAMPS if later(role) in rows.columns]
    return rows.select(pl.any_horizontal(tests).fill_null(False)).to_series() if tests else pl.Series([False])


def settle_repeated_hour(rows: pl.DataFrame, ledger: Ledger, after: int | None) -> pl.DataFrame:
    """Choose a reading for each stamp that has two. `after` is when the file's previous visit began.

    In order of weight: a visit's stamps are in order; they agree with its logged durations; the file is in
    time order; the visit is short; the first pass is taken.
    """
    if not any(later(role) in rows.columns for role in STAMPS):
        return rows
    doubtful = in_repeated_hour(rows)
    if not doubtful.any():
        return rows.drop(*map(later, STAMPS), strict=False)
    roles = [role for role in STAMPS if role in rows.columns]
    rows = rows.with_columns(
        pl.coalesce(later(role), role).alias(later(role))
        if later(role) in rows.columns
        else pl.col(role).alias(later(role))
        for role in roles
    )
    some = rows.filter(doubtful)
    readings = {role: (_seconds(some[role]), _seconds(some[later(role)])) for role in roles}
    key, descending = _sorted_by(rows, roles)
    by_order = _passes(*readings[key], descending, after) if key else np.full(some.height, np.nan)

    choices = np.array(list(product((0, 1), repeat=len(roles))))
    faults, lengths = np.zeros((2, len(choices), some.height))
    for index, choice in enumerate(choices):
        times = {role: readings[role][which] for role, which in zip(roles, choice, strict=True)}
        for one, other in {*pairwise(roles), (roles[0], roles[-1])}:
            faults[index] += 4 * (times[other] - times[one] < -_SLACK)
            lengths[index] += np.nan_to_num(abs(times[other] - times[one]))
        for span, (one, other) in BETWEEN.items():
            if span in some.columns and one in times and other in times:
                faults[index] += 2 * (abs(times[other] - times[one] - _seconds(some[span])) > _SLACK)
        if key:
            faults[index] += abs(by_order - choice[roles.index(key)]) == 1
    cost = faults * 1e10 + np.round(lengths)
    best = choices[cost.argmin(axis=0)]
    has_two = np.array([readings[role][1] > readings[role][0] for role in roles]).T
    rival = (((choices[:, None, :] != best) & has_two).any(axis=2) & (cost == cost.min(axis=0))).any(axis=0)
    ledger.repair("repeated_hour", int((~rival).sum()))
    ledger.repair("repeated_hour_assumed", int(rival.sum()))
    places = doubtful.arg_true()
    for role, second in zip(roles, best.T, strict=True):
        chosen = some[later(role)].zip_with(pl.Series(second == 1), some[role])
        rows = rows.with_columns(rows[role].clone().scatter(places, chosen))
    return rows.drop(*map(later, roles))


def _seconds(times: pl.Series) -> Floats:
    return (times.cast(pl.Float64) / NS).fill_null(np.nan).to_numpy()


def _sorted_by(rows: pl.DataFrame, roles: list[str]) -> tuple[str | None, bool]:
    """The stamp by which the file is most nearly sorted, if any, and whether the newest comes first."""
    best: tuple[float, str | None, bool] = (0.25, None, False)
    for role in roles:
        steps = rows[role].drop_nulls().diff()
        up, down = int((steps > 0).sum()), int((steps < 0).sum())
        if not up + down and role == roles[0]:
            best = (best[0], role, False)
        # The step back at the change of clocks is itself no sign of disorder.
        if up + down and (disorder := max(min(up, down) - 1, 0) / (up + down)) < best[0]:
            best = (disorder, role, down > up)
    return best[1:]


def _passes(first: Floats, second: Floats, descending: bool, after: int | None) -> Floats:
    """0 before the clock steps back, 1 after it; NaN where no such step shows."""
    passes = np.full(len(first), np.nan)
    doubtful = np.flatnonzero(second > first)[:: -1 if descending else 1]
    nights = np.round((first[doubtful] - first[doubtful[:1]]) / (30 * DAY))
    for night in np.unique(nights):
        rows = doubtful[nights == night]
        times, shift = first[rows], second[rows[0]] - first[rows[0]]
        if after is not None and not descending and shift / 2 < after / NS - times[0] < 2 * shift:
            passes[rows] = 1
            continue
        steps = np.diff(times)
        # Files are only nearly sorted, so the step must be large and stand out from the others.
        runner_up, largest = np.sort(np.append(-steps, [0, 0]))[-2:]
        if largest > max(2 * runner_up, shift / 12):
            passes[rows] = np.arange(len(rows)) > steps.argmin()
    return passes
