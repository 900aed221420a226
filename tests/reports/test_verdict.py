"""Expected figures are those of M/M/1 queues; see documents.py."""

import pytest

from queuecast.pipeline.core import wording
from queuecast.pipeline.results.decisions import Check, Forecast, Headroom, Limit, Point, Sizing, Sweep, Trust
from queuecast.pipeline.results.metrics import Notice, Station
from queuecast.reports.text import phrases
from queuecast.reports.text.verdict import verdict
from tests.reports.documents import DAY, START, TRUSTED, document, history, sized, untrusted


def found(result):
    return {each.label: each.text for each in verdict(result).findings}


def figures(result):
    return {each.label: each.value for each in verdict(result).figures}


def with_limits(*limits, **parts):
    return document(headroom=Headroom(limits=limits, trust=TRUSTED), **parts)


def test_objective_met_gives_the_room_and_what_gives_way():
    result = document()
    assert verdict(result).headline == "The objective is met, with room for 33% more load."
    assert figures(result) == {
        "Objectives met": "1 of 1",
        "Headroom": "1.33×",
        "Gives way first": "db",
        "Trust": "High",
    }
    assert "db saturates at 2 times today's load" in found(result)["Headroom"]


def test_a_wide_range_and_low_trust_soften_the_headline():
    limit = Limit(kind="objective", objective="x", station="db", load=1.39, range=(1.1, 2))
    said = verdict(document(headroom=Headroom(limits=[limit], trust=Trust(grade="low", reason="A short log."))))
    assert said.headline == "The objective is met, with room for 1.1 to 2 times the load. Trust in that is low."
    assert said.tone == "warn"


def test_a_measured_miss_leaves_no_headroom_whatever_is_predicted():
    result = with_limits(Limit(kind="objective", objective="x", station="db", load=1.1), target=0.4)
    assert verdict(result).headline == "The objective is missed at today's load."
    assert figures(result)["Headroom"] == "None"


def test_an_objective_that_cannot_be_judged_is_not_called_met():
    unjudged = document().objectives[0].model_copy(update={"met": None, "note": "Too little data."})
    result = document(objectives=[unjudged])
    assert "not judged" in verdict(result).headline
    assert "Too little data." in found(result)["Objectives"]


def test_without_objectives_headroom_is_to_doubling_and_to_saturation():
    limits = Limit(kind="doubling", station="db", load=1.5), Limit(kind="saturation", station="db", load=2)
    result = with_limits(*limits, objectives=())
    assert verdict(result).headline == "There is room for 50% more load before response time doubles."
    assert (figures(result)["Until response doubles"], figures(result)["Until saturation"]) == ("1.5×", "2×")


def test_an_unknown_limit_is_not_told_as_plenty_of_room():
    result = with_limits(Limit(kind="doubling", note="Not reached by 3 times today's load."), objectives=())
    assert verdict(result).headline == "This log does not show how much more load the system can take."
    assert figures(result)["Until saturation"] == "Unknown"


def test_a_backlog_at_the_peak_is_told_but_does_not_set_the_headroom():
    limits = Limit(kind="peak_saturation", station="db", load=0.8), Limit(kind="saturation", station="db", load=2)
    result = with_limits(*limits)
    assert figures(result)["Headroom"] == "2×"
    assert "a backlog builds for a while" in found(result)["Headroom"]


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        ({"load": 0}, "is missed even at the lightest load"),
        ({"load": 0.7}, "holds only up to 0.7 times"),
        ({"load": 1.004}, "at 1.004 times"),
        ({"load": 0.9996}, "up to 0.9996 times"),
        ({"load": 3, "at_least": True}, "no sooner than at 3 times"),
        ({"load": 1.5, "range": (1.2, None)}, "(range 1.2 or more)"),
        ({"load": 1.5, "date": START + DAY, "dates": (START, None)}, "around 3 Mar 2026 (2 Mar 2026 at the earliest)"),
        ({"load": 1.5, "dates": (START, None)}, "not before 2 Mar 2026"),
    ],
)
def test_limits_in_words(limit, words):
    assert words in phrases.limit_sentence(Limit(kind="objective", objective="x", station="db", **limit), "UTC")


def test_dates_are_in_the_reports_zone():
    assert wording.moment(START, "America/New_York") == "1 Mar 2026, 19:00"


def test_overload_is_named_with_the_servers_needed():
    result = document(load=5)
    assert verdict(result).headline.startswith("db is overloaded")
    assert "250% of its capacity) and needs at least 3 servers" in found(result)["Today"]


def test_distrust_comes_first_and_nothing_is_recommended():
    result = untrusted(sized({"db": 2}, {"db": 1}))
    said = verdict(result)
    assert said.headline.startswith("No prediction can be trusted")
    assert said.findings[0].text == "None. Replay missed the logged wait times by 90%."
    assert "What to do" not in found(result)
    assert not {"Recommended", "Headroom"} & figures(result).keys()


@pytest.mark.parametrize(
    ("servers", "figure", "words"),
    [
        ({"db": 4, "web": 2}, "+2 servers", "Take db from 2 to 4 servers. The cost rises by 50%, from 400 to 600."),
        ({"db": 2, "web": 2}, "No change", "No change is needed"),
        (
            {"db": 2, "web": 1},
            "−1 server",
            "Fewer servers would do: take web from 2 to 1 server. The cost falls by 25%",
        ),
        ({"db": 3, "web": 1}, "+1 server", "Take db from 2 to 3 servers. To save, take web from 2 to 1 server."),
    ],
)
def test_sizing_may_add_keep_or_save(servers, figure, words):
    result = sized(servers, {"db": 2, "web": 2})
    assert figures(result)["Recommended"] == figure
    assert found(result)["What to do"].startswith(words)


def test_an_objective_out_of_reach_is_explained():
    result = document(sizing=Sizing(feasible=False, explanation="No number of servers meets it."))
    assert found(result)["What to do"].startswith("No number of servers meets it.")


def test_that_an_unused_method_was_far_off_is_no_warning_for_the_first_screen():
    warnings = [Notice(code="gap", message="A gap."), Notice(code="method_far_off", message="Far off.")]
    assert verdict(document(warnings=warnings)).alerts == ("A gap.",)


def test_limits_that_rise_never_read_as_falling_or_outside_their_range():
    loads = [1 + step / 300 for step in range(1, 900)]
    limits = [Limit(kind="doubling", load=x, range=(x / (1.001 + n % 2), x * 1.02)) for n, x in enumerate(loads)]
    told = [float(phrases.limit_load(each)) for each in limits]
    assert told == sorted(told)
    for limit, figure in zip(limits, told, strict=True):
        if spread := phrases.load_range(limit.range):
            low, high = map(float, spread.split(" to "))
            assert low <= figure <= high


def growing(load_now, days_to_limit):
    forecast = Forecast(basis="trend", growth_range=(0.05, 0.2), times=[START], load=[load_now])
    limit = Limit(kind="objective", objective="x", station="db", load=1.8, date=START + days_to_limit * DAY)
    return verdict(with_limits(limit, forecast=forecast))


def test_under_a_trend_headroom_counts_from_the_latest_load_and_a_near_limit_gets_no_tick():
    assert (growing(1.2, 400).headline, growing(1.2, 400).tone) == (
        "The objective is met, with room for 50% more load.",
        "good",
    )
    assert growing(1.2, 21).headline.endswith("which growth uses up around 23 Mar 2026.")
    assert growing(1.2, 21).tone == "warn"
    assert "growth has taken the load past" in growing(2, 0).headline
    assert growing(2, 0).tone == "bad"


def test_the_grade_says_which_prediction_it_is_for():
    limit = Limit(kind="objective", objective="x", station="db", load=1.6)
    headroom = Headroom(limits=[limit], trust=Trust(grade="medium", reason="Unseen."), graded_load=1.5)
    assert (
        found(document(headroom=headroom))["Trust"] == "Medium, for the prediction at 1.5 times today's load. Unseen."
    )


def test_a_load_test_leads_with_its_peak_and_collapse():
    points = [Point(x=x, throughput=rate, response=1) for x, rate in ((50, 25), (160, 78), (250, 4))]
    result = document(objectives=(), sweeps=[Sweep(axis="population", name="users", method="measured", points=points)])
    assert verdict(result).headline == "Throughput peaks at 78/s with 160 users, then collapses."
    assert found(result)["What to do"].startswith("Admit no more than about 160 users")


def test_stale_logs_outrank_a_good_verdict():
    assert "stopped arriving" in verdict(document(history=history(stale=True))).headline
    assert found(document(history=history()))["Changes"] == "Throughput rose by 11%."


def test_a_near_miss_gets_the_digits_that_show_it():
    check = Check(objective="x", metric="p95 wait", unit="seconds", target=1, value=1.004, met=False)
    assert phrases.check_figure(check, 1.004) == "1.004 s"
    assert phrases.check_figure(check, 1.456) == "1.5 s"


def test_digits_follow_the_range():
    assert phrases.time(0.8473, (0.6, 1.2)) == "850 ms"
    assert phrases.time(0.8473, (0.8473, 0.8473)) == "847 ms"
    assert [phrases.time_range(each) for each in ((0.6, 0.9), (0.6, 1.2), (0.6, None), (1, 1))] == [
        "600–900 ms", "600 ms–1.2 s", "600 ms or more", "",
    ]  # fmt: skip


def test_unknown_servers_are_not_called_unlimited():
    assert phrases.servers(Station(servers_basis="given")) == "unlimited"
    assert phrases.servers(Station(servers_basis="lower_bound")) == "unknown"
    assert phrases.servers(Station(servers=3, servers_basis="lower_bound")) == "≥ 3"


def test_controls_are_spelled_out_and_other_scripts_kept():
    assert wording.printable("a\x1b[2J\u202eb") == r"a\x1b[2J\u202eb"
    assert wording.printable("می\u200cخواهم\u3000数据") == "می\u200cخواهم\u3000数据"
