import pytest

from queuecast.pipeline.model.network import Model


@pytest.fixture(scope="session")
def cycle():
    """Builds a model whose jobs visit s0, s1, ... once each. A station is a server count or a list of speeds."""

    def build(demands, stations, sizes, thinks, discipline="fcfs", scv=1):
        def route(row):
            return [{"station": f"s{i}", "service": {"mean": float(d), "scv": scv}} for i, d in enumerate(row)]

        return Model.model_validate(
            {
                "stations": {
                    f"s{i}": {"service": 1, "discipline": discipline}
                    | {"rates" if isinstance(each, list) else "servers": each}
                    for i, each in enumerate(stations)
                },
                "classes": {f"c{k}": {"route": route(row)} for k, row in enumerate(demands)},
                "populations": [
                    {"name": f"c{k}", "size": size, "think": think}
                    for k, (size, think) in enumerate(zip(sizes, thinks, strict=True))
                ],
            }
        )

    return build


@pytest.fixture(scope="session")
def central_server():
    """The central-server model of Chandy, Herzog and Woo (1975), with numbers of our own."""
    return Model.model_validate(
        {
            "stations": {
                "cpu": {"service": 0.5, "routes": {"cpu": 0.1, "disk1": 0.6, "disk2": 0.3}},
                "disk1": {"service": 2, "routes": {"cpu": 1}},
                "disk2": {"service": 3, "routes": {"cpu": 1}},
            },
            "populations": [{"station": "cpu", "size": 4}],
        }
    )
