import pytest

import queuecast
from queuecast.pipeline.analyzers.closed import convolution, mva, norton
from queuecast.pipeline.analyzers.closed.lattice import Lattice
from queuecast.pipeline.analyzers.open import qna
from queuecast.pipeline.core.errors import InputError, MethodError
from queuecast.pipeline.model.change import Change
from queuecast.pipeline.model.file import model_text, read_model
from queuecast.pipeline.model.network import Model

SHOP = {
    "web": {"servers": 4, "service": 0.2, "routes": {"app": 0.7, "cache": 0.2}},
    "app": {"servers": 2, "service": 0.1, "transit": 0.02, "routes": {"db": 0.6, "web": 0.1}},
    "db": {"service": 0.05, "transit": 0.01, "routes": {"app": 0.3, "cache": 0.4}},
    "cache": {"servers": "infinite", "service": 0.3, "routes": {"db": 0.1}},
}


def shop(**source):
    return Model.model_validate(
        {"stations": SHOP} | (source or {"populations": [{"station": "web", "size": 30, "think": 1}]})
    )


def test_rates_of_the_shorted_central_server(central_server):
    # From enumeration in rational arithmetic; a pass from the processor to itself counts.
    rest = norton.reduce(central_server, ["cpu"]).stations["rest"]
    assert rest.rates[:4] == pytest.approx([10 / 21, 70 / 111, 74 / 105, 1750 / 2343], rel=1e-12)


def test_two_classes(cycle):
    # From enumeration in rational arithmetic.
    model = cycle([[1, 1.5, 0.75], [2, 0.5, 0.75]], [1, 1, 1], [2, 3], [0, 0], "processor_sharing")
    rates = norton.equivalent_rates(model, ["s0"])
    assert rates[:, 0, 2] == pytest.approx([0, 1.0526315789473684])
    assert rates[:, 2, 3] == pytest.approx([0.3049147442326981, 0.8144433299899699])
    for prediction in (
        norton.solver(model, ["s0"], mva.analyze)(model),
        mva.analyze(model),
        convolution.analyze(model),
    ):
        assert [own.throughput for own in prediction.classes.values()] == pytest.approx(
            [52648 / 194909, 66644 / 194909]
        )
        assert prediction.stations["s0"].mean_number == pytest.approx(1.007567634126695 + 2.2091540154636267)
    reduced = norton.reduce(model, ["s0"])
    found = mva.analyze(reduced)
    assert [own.throughput for own in found.classes.values()] == pytest.approx(
        [52648 / 194909, 66644 / 194909], rel=0.02
    )
    assert "today's mix" in norton.caveats(reduced)[0].message
    assert not found.exact


@pytest.mark.parametrize("keep", [["web"], ["db"], ["app", "db"], ["web", "cache"], ["web", "app", "db"]])
@pytest.mark.parametrize("users", [3, 30, 100])
def test_a_saved_reduction_behaves_like_the_whole(tmp_path, keep, users):
    (tmp_path / "reduced.toml").write_text(model_text(norton.reduce(shop(), keep)))
    change = Change(population={"users": users}, speed={keep[0]: 1.3})
    reduced = convolution.analyze(change.apply(read_model(tmp_path / "reduced.toml")))
    whole = convolution.analyze(change.apply(shop()))
    assert (reduced.throughput, reduced.response.mean) == pytest.approx((whole.throughput, whole.response.mean))
    for name in keep:  # Theorems 1 and 2, and their corollary.
        one, other = reduced.stations[name], whole.stations[name]
        assert one.number_distribution == pytest.approx(other.number_distribution, abs=1e-8)
        assert one.arrival_distribution == pytest.approx(other.arrival_distribution, abs=1e-8)
        assert (one.visits_per_job, one.response.p95) == pytest.approx((other.visits_per_job, other.response.p95))


def test_a_fixed_route_is_reduced(cycle):
    model = cycle([[1, 2, 3]], [1, 2, 4], [9], [2])
    assert mva.analyze(norton.reduce(model, ["s1"])).throughput == pytest.approx(mva.analyze(model).throughput)


def test_a_sweep_solves_the_rest_once(monkeypatch):
    models = [Change(servers={"app": servers}).apply(shop()) for servers in (1, 2, 5)]
    expected = [mva.analyze(model) for model in models]
    joined, real = [], Lattice.joined
    monkeypatch.setattr(Lattice, "joined", lambda *given: joined.extend(given[-1]) or real(*given))
    for found, whole in zip(map(norton.solver(shop(), ["app"], mva.analyze), models), expected, strict=True):
        assert (found.throughput, found.response.mean, found.wait.mean) == pytest.approx(
            (whole.throughput, whole.response.mean, whole.wait.mean)
        )
        assert found.stations["app"].wait.mean == pytest.approx(whole.stations["app"].wait.mean)
    assert joined == [0, 2]


@pytest.mark.parametrize(
    "change", [{"servers": {"app": 50}}, {"speed": {"db": 2}}, {"stations": {"db": {"service_scv": 3}}}]
)
def test_the_solver_never_answers_from_a_rest_that_has_changed(change):
    solve, changed = norton.solver(shop(), ["app"], mva.analyze), Change.model_validate(change).apply(shop())
    solve(shop())
    assert solve(changed).response.mean == pytest.approx(mva.analyze(changed).response.mean)


def test_an_open_network_becomes_poisson_sources():
    model = shop(arrivals=[{"station": "web", "rate": 9}, {"station": "db", "rate": 2, "class": "batch"}])
    reduced, whole = qna.analyze(norton.reduce(model, ["app", "db"])), qna.analyze(model)
    assert list(reduced.stations) == ["app", "db"]
    for name, station in reduced.stations.items():
        assert station.arrival_rate == pytest.approx(whole.stations[name].arrival_rate)
        assert station.mean_number == pytest.approx(whole.stations[name].mean_number)
    assert norton.caveats(norton.reduce(model, ["db"])) == []
    assert norton.caveats(norton.reduce(Change(arrival_scv=4).apply(model), ["db"]))[0].code == "not_product_form"
    with pytest.raises(MethodError, match='"web" is overloaded'):
        norton.reduce(Change(load=3).apply(model), ["db"])


@pytest.mark.parametrize(("keep", "said"), [([], "at least one"), (["dbb"], 'mean "db"'), (list(SHOP), "Keep fewer")])
def test_bad_choices_of_stations(keep, said):
    with pytest.raises(InputError, match=said):
        norton.reduce(shop(), keep)


def test_populations_that_use_the_rest_alike_are_reduced_exactly(cycle):
    model = cycle([[1, 1.5, 0.75], [2, 3, 1.5]], [1, 1, 2], [2, 3], [1, 4], "processor_sharing")
    change = Change(population={model.populations[0].name: 7})
    reduced, whole = (mva.analyze(change.apply(each)) for each in (norton.reduce(model, ["s0"]), model))
    assert reduced.exact
    assert [own.throughput for own in reduced.classes.values()] == pytest.approx(
        [own.throughput for own in whole.classes.values()]
    )


def line(arrival, **front):
    stations = {"lb": {"service": 0.001, "routes": {"db": 1}} | front, "db": {"service": 1}}
    return Model.model_validate({"stations": stations, "arrivals": [{"station": "lb", "rate": 0.5} | arrival]})


def test_a_reduction_keeps_the_profile(tmp_path):
    queuecast.reduce(line({"profile": {"00:00": 1, "12:00": 9}}), keep="db", output=tmp_path / "db.toml")
    found = queuecast.whatif(tmp_path / "db.toml").baseline
    assert found.wait.mean == pytest.approx(0.1 * 0.1 / 0.9 + 0.9 * 9, rel=0.03)  # Two M/M/1 queues, by their arrivals.
    assert not found.exact


def test_a_reduction_keeps_the_bursts_and_is_not_called_exact(tmp_path):
    queuecast.reduce(model := line({"scv": 6}), keep="db", output=tmp_path / "db.toml")
    reduced, whole = (queuecast.whatif(each, method="rqna").baseline for each in (tmp_path / "db.toml", model))
    assert reduced.wait.mean == pytest.approx(whole.stations["db"].wait.mean, rel=0.15)
    assert not reduced.exact


def test_a_reduction_keeps_the_pickup():
    stations = {"a": {"service": 1, "routes": {"b": 1}}, "b": {"service": 1, "pickup": 2}}
    model = Model.model_validate({"stations": stations, "populations": [{"station": "a", "size": 1, "think": 1}]})
    assert mva.analyze(norton.reduce(model, ["a"])).response.mean == pytest.approx(4)


def test_structures_outside_are_replaced_exactly():
    stations = {
        "a": {"service": 1, "routes": {"b": 1}},
        "b": {"pool": "p", "service": 1, "routes": {"c": 1}},
        "c": {"pool": "p", "service": 1, "routes": {"d": 1}},
        "d": {"service": 2, "servers": 4, "replicas": 2, "dispatch": "random", "slowdown": [1.1, 1.3]},
    }
    users = [{"station": "a", "size": 9, "think": 3}]
    model = Model.model_validate({"stations": stations, "pools": {"p": {"servers": 3}}, "populations": users})
    assert mva.analyze(norton.reduce(model, ["a"])).throughput == pytest.approx(mva.analyze(model).throughput)
    with pytest.raises(MethodError, match='"c" takes servers of the pool'):
        norton.reduce(model, ["b"])


@pytest.mark.parametrize(
    ("model", "said"),
    [
        (line({"profile": {"00:00": 1, "12:00": 9}}, service=1.5), "overloaded at its peak"),
        (line({}, calls=["db"]), "calls other stations"),
    ],
)
def test_what_cannot_be_kept_is_refused(model, said):
    with pytest.raises(MethodError, match=said):
        norton.reduce(model, ["db"])
