"""Logs from Ciw, an independent simulator, as visit tables."""

import ciw
import polars as pl

HOUR = 3600
DAY = 24 * HOUR


def table_of(records, stations):
    def seconds(name):
        return (pl.col(name).fill_nan(None) * 1e9).round().cast(pl.Int64).cast(pl.Datetime("ns", "UTC"))

    rows = [
        {
            "job": str(each.id_number),
            "station": stations[each.node - 1],
            "class": each.customer_class,
            "server": f"agent {each.server_id}" if each.record_type == "service" else None,
            "outcome": {"service": "served", "renege": "abandoned", "rejection": "rejected"}[each.record_type],
            "arrival": float(each.arrival_date),
            "start": float(each.service_start_date) if each.record_type == "service" else None,
            "end": float(each.exit_date),
        }
        for each in records
    ]
    return pl.DataFrame(rows, infer_schema_length=None).with_columns(map(seconds, ("arrival", "start", "end")))


def feedback_network(seconds, seed=0):
    """Poisson arrivals at 1/s to front and 0.25/s to side. The visit rates are 1.6, 1.5 and 0.25 + 0.3 * 1.5."""
    ciw.seed(seed)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(1), None, ciw.dists.Exponential(0.25)],
        service_distributions=[ciw.dists.Exponential(1.1), ciw.dists.Gamma(2, 0.7), ciw.dists.Uniform(0.5, 1.3)],
        number_of_servers=[2, 3, 1],
        routing=[[0.0, 0.9375, 0.0], [0.4, 0.0, 0.3], [0.0, 0.0, 0.0]],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(seconds)
    # Jobs that are still under way have no complete record, so the log stops when the network was last empty.
    table = table_of(simulation.get_all_records(), ["front", "back", "side"]).drop("class", "server", "outcome")
    events = pl.concat([table.select(time="arrival", step=1), table.select(time="end", step=-1)]).sort(
        "time", "step", descending=[False, True]
    )
    present = [each for node in simulation.transitive_nodes for each in node.all_individuals]
    under_way = min([seconds, *((each.data_records or [each])[0].arrival_date for each in present)])
    empty = events.filter(pl.col("step").cum_sum() == 0, pl.col("time").cast(pl.Int64) < under_way * 1e9)["time"].max()
    return table.filter(pl.col("end") <= empty)


def call_centre(days, seed=0, shifts=(3, 8, 6), load=1.0, patience=240, extra=0):
    """Three shifts of eight hours, each offered about nine tenths of what it can serve. Gold callers go first."""
    ciw.seed(seed)
    ends = [8 * HOUR, 16 * HOUR, DAY]

    def arrivals(share):
        rates = [load * share * busy * agents / 180 for agents, busy in zip(shifts, (0.8, 1.0, 0.9), strict=True)]
        return [ciw.dists.PoissonIntervals(rates, ends, days * DAY)]

    network = ciw.create_network(
        arrival_distributions={"gold": arrivals(0.3), "plain": arrivals(0.7)},
        service_distributions={"gold": [ciw.dists.Gamma(2, 90)], "plain": [ciw.dists.Exponential(1 / 180)]},
        reneging_time_distributions={name: [ciw.dists.Exponential(1 / patience)] for name in ("gold", "plain")},
        priority_classes={"gold": 0, "plain": 1},
        number_of_servers=[ciw.Schedule(numbers_of_servers=[count + extra for count in shifts], shift_end_dates=ends)],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(days * DAY)
    return table_of(simulation.get_all_records(), ["agents"])


def wait_and_abandonment(table):
    served = table.filter(outcome="served")
    return (served["start"] - served["arrival"]).dt.total_microseconds().mean() / 1e6, 1 - len(served) / len(table)
