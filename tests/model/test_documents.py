import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import queuecast
from queuecast import InputError
from queuecast.pipeline.config import read_config
from queuecast.pipeline.core import timetable
from queuecast.pipeline.core.distributions import balanced_h2, erlang_mix
from queuecast.pipeline.core.units import parse_duration, parse_rate
from queuecast.pipeline.model.chains import chains
from queuecast.pipeline.model.change import Change
from queuecast.pipeline.model.file import model_text
from queuecast.pipeline.model.objective import Objective
from tests.systems import model

TEXT = """format = 1  # Café
[stations.web]
servers = 4
service = { mean = "80ms", scv = 1.5 }
routes = { db = 0.6 }
[stations.db]
service = 0.02
[[arrivals]]
station = "web"
rate = "1800/min"
"""


def read(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "model.toml").write_bytes(text.encode(encoding))
    return queuecast.read_model(path)


def test_units():
    assert [parse_duration(each) for each in ("80ms", "1.5 h", 2, "2", "250µs")] == approx([0.08, 5400, 2, 2, 25e-5])
    assert [parse_rate(each) for each in ("12/min", "3600 per hour", 5)] == approx([0.2, 1, 5])


@pytest.mark.parametrize(
    ("encoding", "line_end"), [("utf-8-sig", "\r\n"), ("utf-16", "\n"), ("utf-16-le", "\r"), ("cp1252", "\r\n")]
)
def test_a_model_reads_alike_however_it_was_saved(tmp_path, encoding, line_end):
    saved = TEXT.replace("servers", "Servers").replace("\n", line_end)
    assert read(tmp_path, saved, encoding) == read(tmp_path, TEXT)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("servers", "sevrers", r'stations.web: unknown key "sevrers". Did you mean "servers"\?'),
        ("db = 0.6", "dbb = 0.6", r'stations.web.routes: there is no station "dbb". Did you mean "db"\?'),
        ("db = 0.6", "db = 0.6, web = 0.5", "add up to 1.1"),
        ("db = 0.6", "web = 1", "can never leave"),
        ("80ms", "80 furlongs", 'service.mean: .* unknown unit "furlongs"'),
        ("servers = 4", "servers = 0", "stations.web.servers: 0 will not do"),
        ("scv = 1.5", "scv = nan", "service.scv"),
        ("scv = 1.5", 'scv = 1.5, shape = "erlang"', "cannot have an scv of 1.5"),
        ('rate = "1800/min"', "", r"arrivals\[1\].rate: this key is missing"),
        ("format = 1", "format = 2", "Upgrade Queuecast"),
        ("[stations.db]", "[stations.db", "not valid TOML.*line 6"),
    ],
)
def test_a_fault_in_a_model_is_named_with_its_file_and_place(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"model.toml.*{message}"):
        read(tmp_path, TEXT.replace(old, new))


@given(name=st.text(min_size=1, max_size=12))
def test_any_name_survives_saving(tmp_path_factory, name):
    system = model(
        stations={name: {"servers": "infinite", "service": 2, "routes": {name: 0.25}}},
        classes={name: {"stations": {name: {"service": {"values": [1, 3]}, "routes": {}}}}},
        arrivals=[{"station": name, "class": name, "rate": 0.5, "batch": [1, 4], "profile": {"08:00": 2, "20:00": 1}}],
    )
    assert read(tmp_path_factory.mktemp("model"), model_text(system)) == system


def test_visits_solve_the_traffic_equations():
    # a -> b always, and b -> a with a quarter: a geometric number of rounds, 4/3 on average.
    system = model(
        stations={"a": {"service": 1, "routes": {"b": 1}}, "b": {"service": 1, "routes": {"a": 0.25}}},
        arrivals=[{"station": "a", "rate": 0.1}],
    )
    assert chains(system)[0].visits == approx([4 / 3, 4 / 3])


@given(st.floats(0.01, 1))
def test_the_erlang_mix_has_its_scv(scv):
    phases, fewer = erlang_mix(scv)
    mean = phases - fewer
    assert (mean + fewer * (1 - fewer)) / mean**2 == approx(scv, rel=1e-6)


@given(st.floats(1, 100))
def test_the_balanced_h2_has_its_scv(scv):
    first = balanced_h2(scv)
    assert 1 / (2 * first) + 1 / (2 * (1 - first)) - 1 == approx(scv)


def test_a_daily_timetable_follows_the_local_clock_when_it_springs_forward():
    start, end = (timetable.instant(day, "UTC") for day in ("2026-03-28", "2026-03-30"))
    times, values = timetable.steps({"08:00": 1, "17:00": 0}, start, end, "Europe/Paris")
    assert ((times - start) / 3.6e12).tolist() == [0, 7, 16, 30, 39]
    assert values.tolist() == [0, 1, 0, 1, 0]
    assert timetable.means({"08:00": 3, "16:00": 0}, np.array([start]), np.array([end]), "UTC") == approx([1])


def test_a_step_in_servers_moves_every_open_shift():
    system = model(
        stations={"desk": {"service": 1, "schedule": {"08:00": 4, "16:00": 1, "20:00": 0}}},
        arrivals=[{"station": "desk", "rate": 0.1}],
    )
    desk = Change(servers={"desk": "-1"}).apply(system).stations["desk"]
    assert (desk.servers, desk.schedule) == (3, {"08:00": 3, "16:00": 1, "20:00": 0})


@pytest.mark.parametrize(
    ("text", "station", "job_class", "target", "window"),
    [
        ("p99 response < 2s", None, None, 2, None),
        ('"Turning & Milling" utilization < 85%', "Turning & Milling", None, 0.85, None),
        ("app class gold mean wait < 50ms", "app", "gold", 0.05, None),
        ("class gold P99.9 Wait<=1 min", None, "gold", 60, None),
        ("agents served within 20s >= 80% in every 30min", "agents", None, 0.8, 1800),
        ("abandonment < 0.05 every hour", None, None, 0.05, 3600),
        ("mean median wait < 1", "mean", None, 1, None),
    ],
)
def test_objectives_read_as_written(text, station, job_class, target, window):
    objective = Objective.model_validate(text)
    assert (objective.station, objective.job_class, objective.window) == (station, job_class, window)
    assert objective.target == approx(target)
    assert Objective.model_validate(objective.text) == objective


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        ('"app p95 wiat < 1s"', "is no objective"),
        ('"p95 wait > 1s"', "worse system"),
        ('"utilization < 85"', "out of range"),
        ('"p100 wait < 1s"', "no percentile"),
        ('{ metric = "p95 wiat", value = 1 }', 'Did you mean "p95 wait"'),
    ],
)
def test_a_senseless_objective_is_refused(tmp_path, objective, message):
    (path := tmp_path / "config.toml").write_text(f"objectives = [{objective}]")
    with pytest.raises(InputError, match=rf"config.toml, objectives\[1\]: .*{message}"):
        read_config(path)


def test_a_configs_paths_are_relative_to_it(tmp_path):
    (path := tmp_path / "config.toml").write_text('[[inputs]]\npaths = ["logs/*.log"]\n[output]\npath = "out"')
    config = read_config(path)
    assert (config.inputs[0].paths, config.output.path) == ((str(tmp_path / "logs/*.log"),), str(tmp_path / "out"))
