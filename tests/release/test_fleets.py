"""The keys that describe fleets and their costs. Later releases change none of them."""

from pathlib import Path

from queuecast.pipeline.config import read_config


def test_a_config_opens_whole():
    config = read_config(Path(__file__).parent / "structures/fleets.toml")
    batch, ci, (scenario,) = config.stations["batch"], config.stations["ci"], config.scenarios
    assert (config.costs.currency, config.costs.period, ci.hourly_cost) == ("EUR", 86_400, 0.2)
    assert (batch.scheduler, batch.units, batch.time_requests, batch.widths) == ("easy", "gpus", 2, {1: 3, 8: 1})
    assert list(dict(ci.autoscale).values())[:11] == [0, 40, None, 2, 30, 5, 90, 600, 1, True, "longest_idle"]
    assert scenario.spelled() == {"stations": {"ci": {"autoscale": {"target": 0.7}}}}
    assert [each.measure.unit for each in config.objectives] == ["ratio", "seconds"]
