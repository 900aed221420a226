"""Staffed queues: call centres simulated by Ciw and, if its file is given, the "Anonymous Bank" log of February 1999.

python benchmarks/call_centres.py [call_centre.tsv.gz]
"""

import sys
import tomllib
from pathlib import Path

import queuecast

ROOT = Path(__file__).parent.parent
sys.path.insert(0, str(ROOT))
from tests.ciw_systems import call_centre, wait_and_abandonment  # noqa: E402

DAYS = 20
CENTRES = [((3, 8, 6), 240), ((5, 14, 10), 400), ((12, 30, 20), 120)]  # Agents on each shift, and mean patience.
MIDDLE = "1999-02-15"


def line(label: str, predicted: queuecast.Result, truth: tuple[float, float], scenario: int = 0) -> None:
    agents = predicted.scenarios[scenario].stations["agents"]
    wait, lost = truth
    print(
        f"{label:52} wait {agents.wait.mean:5.1f} s for {wait:5.1f} ({agents.wait.mean / wait - 1:+.1%}), "
        f"abandoned {agents.abandoned_share:.1%} for {lost:.1%} ({agents.abandoned_share / lost - 1:+.1%})"
    )


def simulated() -> None:
    scenarios = [{"load": 1.15}, {"servers": {"agents": "+1"}}]
    for seed, (shifts, patience) in enumerate(CENTRES):
        centre = {"shifts": shifts, "patience": patience}
        log = call_centre(DAYS, seed, **centre)
        truths = {
            "as logged": wait_and_abandonment(log),
            "load 1.15": wait_and_abandonment(call_centre(3 * DAYS, 100 + seed, load=1.15, **centre)),
            "one more agent": wait_and_abandonment(call_centre(3 * DAYS, 200 + seed, extra=1, **centre)),
        }
        schedule = dict(zip(("00:00", "08:00", "16:00"), shifts, strict=True))
        for how, stations in (("given", {"agents": {"schedule": schedule}}), ("inferred", {})):
            result = queuecast.whatif(log, config={"stations": stations, "scenarios": scenarios})
            for number, (name, truth) in enumerate(truths.items()):
                line(f"Ciw {shifts}, shifts {how}, {name}", result, truth, number)


def real(path: str) -> None:
    """Patience and wrap-up come from the first two weeks. The shifts come from the weeks that are predicted."""
    config = tomllib.loads((ROOT / "configs" / "call-centre.toml").read_text())
    config["inputs"][0]["exclude"].append({"outcome": "AGENT", "server": "NO_SERVER"})  # As its known figures do.
    early = queuecast.fit(path, config=config, until=MIDDLE).stations["agents"]
    print(f"First two weeks: mean patience {early.patience.mean:.0f} s, mean wrap-up {early.wrap_up.mean:.1f} s")
    stated = {"agents": {"patience": early.patience, "wrap_up": early.wrap_up}}
    result = queuecast.whatif(path, config=config | {"stations": stated}, since=MIDDLE, method="replay")
    measured = result.measured.stations["agents"]
    line("Last two weeks", result, (measured.wait.mean, measured.abandoned_share))


if __name__ == "__main__":
    for log_path in sys.argv[1:]:
        real(log_path)
    simulated()
