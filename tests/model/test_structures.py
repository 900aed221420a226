"""Stating and changing how a system is built. The rules are those of docs/structures.md."""

import copy
import tomllib

import pytest

from queuecast._options import changes_in
from queuecast.pipeline.config import Config
from queuecast.pipeline.core.documents import validate
from queuecast.pipeline.core.errors import InputError
from queuecast.pipeline.model.chains import chains
from queuecast.pipeline.model.change import Change
from queuecast.pipeline.model.facts import facts_for, with_facts
from queuecast.pipeline.model.file import model_text, read_model
from queuecast.pipeline.model.network import Model
from queuecast.pipeline.model.skills import skill_shortage
from tests.simulation.structures import STRUCTURES, model_of

TEXT = """
pools.crew = { servers = 5 }
arrivals = [{ station = "app", rate = 1 }]

[stations]
app = { servers = 6, replicas = 3, cores = 3, service = 1, routes = { intake = 0.5, press = 0.5 } }
intake = { pool = "crew", service = 1, routes = { repair = 1 } }
repair = { pool = "crew", service = 1 }
press = { service = 1, groups = { old = { servers = 2 }, new = { speed = 2 } } }
"order.service" = { service = 1 }
db = { service = 1 }
"""
TABLES = tomllib.loads(TEXT)
MODEL = Model.model_validate(TABLES)


def changed(**options):
    (change,) = changes_in(options)
    return change.named_in(MODEL).apply(MODEL)


def keys_of(model):
    return {name: each.model_dump(exclude={"servers_basis"}) for name, each in model.stations.items()}


@pytest.mark.parametrize(
    "options",
    [
        {"servers": {"crew": 7}},
        {"servers": {"repair": 7}},
        {"servers": {"intake": 7, "repair": 7, "crew": 7}},
        {"servers": {"intake": "+2", "repair": "+2"}},
        {"set": {"crew.servers": 7}},
        {"set": {"intake.servers": 7}},
        {"set": {"crew": {"servers": 7}}},
    ],
)
def test_a_pools_servers_go_by_its_name_or_any_of_its_stations_and_count_once(options):
    assert [each.servers for each in changed(**options).stations.values()] == [6, 7, 7, 3, 1, 1]


@pytest.mark.parametrize(
    ("options", "sizes", "cores"),
    [
        ({"servers": {"app": 8}}, [2, 2, 2, 2], 4),
        ({"servers": {"app": 7}}, [2, 2, 2, 1], 4),
        ({"servers": {"app": "-2"}}, [2, 2], 2),
        ({"servers": {"app": 1}}, [1], 1),
        ({"set": {"app.servers": 5}}, [2, 2, 1], 3),
        ({"set": {"app.replicas": 2}}, [3, 3], 3),
        ({"set": {"app.replicas": 4}}, [2, 2, 1, 1], 3),
        ({"set": {"app.replica_size": 4}}, [4, 2], 3),
        ({"servers": {"app": 9}, "set": {"app.replicas": 3}}, [3, 3, 3], 3),
    ],
)
def test_replicas_keep_their_size_and_their_cores_when_servers_change(options, sizes, cores):
    app = changed(**options).stations["app"]
    assert (app.replica_sizes, app.cores) == (sizes, cores)


def test_a_single_replica_changes_its_size_and_a_smaller_last_one_fills_up_first():
    assert changed(servers={"db": 4}).stations["db"].replica_sizes == [4]
    assert Change(servers={"app": 9}).apply(changed(servers={"app": 7})).stations["app"].replica_sizes == [2] * 4 + [1]


def test_groups_keep_their_proportions_and_change_in_parts():
    def groups(**options):
        press = changed(**options).stations["press"]
        return press.servers, {name: (each.servers, each.speed) for name, each in press.groups.items()}

    assert groups(servers={"press": 6}) == (6, {"old": (4, 1), "new": (2, 2)})
    assert groups(set={"press.groups.new.servers": 3}) == (5, {"old": (2, 1), "new": (3, 2)})
    assert groups(set={"press.groups": "none"}) == (3, {})


def test_stations_join_and_leave_pools():
    def pools(**options):
        model = changed(**options)
        return {pool: (names, model.stations[names[0]].servers) for pool, names in model.pools.items()}

    assert pools(set={"db.pool": "crew"}) == {"crew": (["intake", "repair", "db"], 5)}
    assert pools(set={"db.pool": "both", "press.pool": "both"})["both"] == (["press", "db"], 4)
    assert pools(set={"intake.pool": "none", "intake.servers": 2}) == {"crew": (["repair"], 5)}
    assert changed(set={"intake.pool": "none"}, servers={"intake": 2}).stations["intake"].servers == 2


def test_a_stations_priority_sets_its_pools_discipline_unless_that_is_given():
    assert changed(set={"repair.priority": "+1"}).stations["intake"].discipline == "priority"
    assert changed(set={"repair.priority": 1, "crew.discipline": "fcfs"}).stations["intake"].discipline == "fcfs"


def test_one_way_of_slowing_down_replaces_another():
    app = changed(set={"app.slowdown": [1, 1.5]}).stations["app"]
    assert (app.slowdown, app.cores) == ((1, 1.5), None)


def test_a_name_may_hold_dots_and_the_word_of_a_key():
    for settings in ({"order.service.servers": 3}, {"order.service": {"servers": 3}}):
        assert changed(set=settings).stations["order.service"].servers == 3


def test_keys_without_a_name_join_those_of_the_only_station():
    (change,) = changes_in({"set": {"dispatch": "random", "a.replicas": 2}})
    station = change.named_in(model := model_of("round robin")).apply(model).stations["a"]
    assert (station.dispatch, station.replicas) == ("random", 2)


def test_a_scenario_and_a_fact_say_what_set_says():
    expected = keys_of(changed(set={"crew.servers": 4, "app.dispatch": "random", "db.batch.size": 3}))
    tables = {"pools": {"crew": {"servers": 4}}, "stations": {"app": {"dispatch": "random"}, "db": {"batch": 3}}}
    config = Config.model_validate(tables | {"scenarios": [tables]})
    assert keys_of(config.scenarios[0].apply(MODEL)) == expected
    assert keys_of(Change.model_validate(config.scenarios[0].spelled()).apply(MODEL)) == expected
    assert keys_of(with_facts(MODEL, config.facts)) == expected


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"app.dispach": "random"}, 'unknown key "dispach". Did you mean "dispatch"?'),
        ({"app.bach.size": 3}, 'unknown key "bach". Did you mean "batch"?'),
        ({"db.batch.sise": 3}, 'batch: unknown key "sise". Did you mean "size"?'),
        ({"press.groups.old.sped": 3}, 'Did you mean "speed"?'),
        ({"app.dispatch": "rondom"}, "'round_robin', 'random' or 'least_connections'"),
        ({"ap.dispatch": "random"}, 'no station or pool "ap". Did you mean "app"?'),
        ({"dispatch": "random"}, "as in app.dispatch=VALUE"),
        ({"db.pool": "crow"}, 'alone in a new pool, "crow". Did you mean "crew"?'),
        ({"app.calls": "dbb"}, 'no station "dbb". Did you mean "db"?'),
        ({"press.groups.old.skills": "gold"}, 'no station or class "gold"'),
        ({"app.servers": "+1"}, "Only --servers takes a step"),
        ({"app.timeout": 2, "app.timeout.on": "wait"}, "both whole and in parts"),
        ({"intake.servers": 3, "repair.servers": 4}, 'different values for servers, but the pool "crew" has one'),
        ({"crew.service": 2}, 'service is a key of a station, and "crew" is a pool'),
        ({"intake.pool": "none"}, "leaves its pool with no servers"),
        ({"db.pool": "intake"}, '"intake" names a pool, and also a station of the pool "crew"'),
        ({"app.replicas": 7}, "7 replicas need more than 6 server"),
        ({"app.replicas": 3, "app.replica_size": 3}, "6 servers make no 3 replicas of 3"),
        ({"db.servers": "infinite", "db.replicas": 2}, "replicas need a fixed number of servers"),
        ({"db.cores": 4, "db.contention": 0.1}, "contention and cores both say how service slows down"),
        ({"app.discipline": "processor_sharing"}, "so cores cannot apply"),
        ({"app.batch": 4}, "grows by its per_job, so cores cannot apply"),
        ({"db.batch.wait": 3}, "batch.size is missing"),
        ({"db.batch": 3, "db.waiting_room": 0}, "a batch gathers in the queue"),
        ({"db.batch": 3, "db.calls": "press"}, "Set hold = false"),
        ({"app.retry": 3}, "a retry follows a timeout, and there is none"),
        ({"app.timeout.on": "wait"}, "timeout.after is missing"),
        ({"db.timeout": 1}, "a timeout belongs where jobs enter"),
        ({"press.servers": 7, "press.groups.old.servers": 4}, "the groups have 5 servers, and servers says 7"),
        ({"press.schedule": {"00:00": 2}}, "which group's servers come and go"),
        ({"press.groups.old.ids": ["a", "b"], "press.groups.new.ids": ["b"]}, 'the server "b" stands twice'),
        ({"press.replicas": 3, "press.groups.old.skills": "press"}, "a replica that lacks the skill"),
        ({"app.calls": "db", "db.calls": "app"}, '"app" calls "db" calls "app", without end'),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, dict) else "",
)
def test_a_misspelt_or_contradicting_key_gets_one_message(settings, message):
    with pytest.raises(InputError) as error:
        chains(changed(set=settings))
    assert message in str(error.value)
    assert "\n" not in str(error.value)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('intake = { pool = "crew"', 'intake = { pool = "crow"', 'there is no pool "crow". Did you mean "crew"?'),
        ('intake = { pool = "crew"', 'intake = { servers = 2, pool = "crew"', "different values for servers"),
        ("pools.crew = { servers", "pools.crew = { sevrers", 'pools.crew: unknown key "sevrers"'),
        ("pools.crew", "pools.idle = {}\npools.crew", 'no station is in the pool "idle"'),
        ("replicas = 3", "replicas = 9", "stations.app: 9 replicas need more than 6"),
    ],
)
def test_a_model_file_is_named_in_its_error(tmp_path, old, new, message):
    (path := tmp_path / "model.toml").write_text(TEXT.replace(old, new))
    with pytest.raises(InputError, match=r"model\.toml") as error:
        read_model(path)
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("stations", "message"),
    [
        ({"a": {"pool": "crew", "servers": 2}, "b": {"pool": "crow"}}, 'Did you mean "crew"?'),
        ({"a": {"pool": "crew", "servers": 2}, "b": {"pool": "crew", "servers": 3}}, "different values for servers"),
        ({"a": {"think": 5}}, "Give users"),
    ],
)
def test_facts_about_a_log_are_checked_too(stations, message):
    with pytest.raises(InputError) as error:
        facts_for("ab", validate(Config, {"stations": stations}, "config").facts)
    assert message in str(error.value)


def test_a_class_that_no_server_can_take_is_refused():
    tables = copy.deepcopy(STRUCTURES["skills by class"])
    tables["stations"]["a"]["groups"]["all"]["skills"] = ["bulk"]
    with pytest.raises(InputError, match='has the skill for the class "gold"'):
        skill_shortage(Model.model_validate(tables))


@pytest.mark.parametrize(
    "model",
    [
        *map(model_of, STRUCTURES),
        changed(servers={"app": 7}),
        changed(set={"repair.priority": 1, "crew.discipline": "fcfs"}),
        changed(set={"db.batch.size": 1, "db.batch.per_job": 2}),
        changed(set={"press.groups.new.ids": ["a", "b", "c"], "press.groups.new.servers": 1}),
        changed(set={"crew.schedule": {"08:00": 3, "17:00": 0}, "db.pool": "press"}),
        changed(set={"app.calls": {"station": "db", "times": 0.5, "calls": [{"station": "app", "calls": []}]}}),
    ],
)
def test_a_saved_model_opens_as_it_was(tmp_path, model):
    (path := tmp_path / "model.toml").write_text(model_text(model))
    again = read_model(path)
    assert keys_of(again) == keys_of(model)
    assert (again.classes, again.arrivals, again.populations) == (model.classes, model.arrivals, model.populations)
