"""Small systems, their logs, and closed forms that owe nothing to the code under test."""

import math
from fractions import Fraction

import polars as pl

import queuecast


def model(**tables):
    return queuecast.Model.model_validate(tables)


def queue(rate, servers, mean=1.0, scv=1.0, **arrival):
    return model(
        stations={"app": {"servers": servers, "service": {"mean": mean, "scv": scv}}},
        arrivals=[{"station": "app", "rate": rate, **arrival}],
    )


def log_of(system, seed=0, **length):
    return queuecast.simulate(system, seed=seed, **length).collect()


def chance_of_waiting(servers, load):
    """Erlang's C formula, term by term in exact arithmetic."""
    load = Fraction(load)
    full = load**servers / math.factorial(servers) * servers / (servers - load)
    return float(full / (full + sum(load**k / math.factorial(k) for k in range(servers))))


def mmc_wait(servers, load, mean=1.0):
    return chance_of_waiting(servers, load) * mean / (servers - load)


def mmc_wait_percentile(servers, load, share, mean=1.0):
    return max(0.0, math.log(chance_of_waiting(servers, load) / (1 - share))) * mean / (servers - load)


def seconds(log, since, until):
    return (log[until] - log[since]).dt.total_nanoseconds().to_numpy() / 1e9


def shifted(log, by):
    return log.with_columns(pl.col("arrival", "start", "end") + pl.lit(by).cast(pl.Duration("ns")))


def codes(result):
    return [warning.code for warning in result.warnings]
