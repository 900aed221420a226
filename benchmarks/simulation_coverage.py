"""How often the simulator's 95% intervals agree with long reference simulations, and how often they should.

    python -m benchmarks.simulation_coverage CASES [--visits N] [--seed N]

CASES is a folder of reference cases, one JSON file each. Both sides are estimates, so each comparison has its own
chance of agreeing, which follows from the two half-widths. The exit code is 1 if there are clearly too few
agreements, or too many.
"""

import argparse
import math
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.special import erf

from benchmarks.accuracy import Case, case_model, read_cases
from queuecast.pipeline.model.network import Model
from queuecast.pipeline.simulation.synthetic.simulate import analyze

Z = 1.96


def with_gamma(model: Model) -> Model:
    """Every time that is not constant drawn from a gamma distribution."""
    data = model.model_dump(by_alias=True, exclude_defaults=True)
    for law in [*(station["service"] for station in data["stations"].values()), *data["arrivals"]]:
        if law.get("scv", 1) > 0:
            law["shape"] = "gamma"
    return Model.model_validate(data)


def comparisons(model: Model, reference: Case, visits: int, seed: int) -> Iterator[tuple[float, float, float]]:
    """The difference in each mean wait and in the total sojourn, with our half-width and the reference's."""
    prediction = analyze(model, visits=visits, seed=seed)
    figure, key = ("response", "sojourn") if "sojourn" in reference else ("wait", "wait")
    ours = [getattr(station, figure) for station in prediction.stations.values()]
    rows = list(zip(ours, reference[key], reference[f"{key}_half_width"], strict=True))
    if "total_sojourn" in reference:
        rows.append((prediction.response, reference["total_sojourn"], reference["total_sojourn_half_width"]))
    for stat, value, half_width in rows:
        if half_width > 0:
            yield stat.mean - value, stat.ranges["mean"][1] - stat.mean, half_width


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", type=Path)
    parser.add_argument("--visits", type=int, default=1_000_000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()

    runs = [
        (with_gamma(case_model(case)) if key == "simulated_gamma" else case_model(case), case[key])
        for case in read_cases(arguments.cases).values()
        for key in ("simulated", "simulated_gamma")
        if key in case
    ]
    if not runs:
        parser.error(f"{arguments.cases} has no case with simulated values")
    # A seed to each run, or their common random numbers would make them all agree or disagree together.
    results = [
        np.array(list(comparisons(model, reference, arguments.visits, arguments.seed * len(runs) + number)))
        for number, (model, reference) in enumerate(runs)
    ]
    difference, ours, theirs = np.concatenate(results).T
    run = np.repeat(np.arange(len(results)), [len(each) for each in results])
    both = np.hypot(ours, theirs)
    print(f"{len(difference)} means from {len(runs)} runs of {arguments.visits:,} visits")
    print(f"{'':46}{'observed':>9}{'predicted':>11}")
    as_predicted = True
    for title, allowed in [
        ("Our interval holds the reference value", ours),
        ("The difference is within its own 95% interval", both),
        ("The two intervals overlap", ours + theirs),
    ]:
        agreed, chance = np.abs(difference) <= allowed, erf(Z * allowed / both / math.sqrt(2))
        # The stations of one run stray together, so the spread is taken run by run, and no lower than a binomial's.
        variance = max(np.sum(np.bincount(run, agreed - chance) ** 2), chance @ (1 - chance))
        as_predicted &= bool(abs(np.sum(agreed - chance)) <= 3 * math.sqrt(variance))
        print(f"{title:46}{agreed.mean():9.1%}{chance.mean():11.1%}")
    print(f"Mean difference: {np.mean(Z * difference / both):+.2f} standard errors")
    return 0 if as_predicted else 1


if __name__ == "__main__":
    sys.exit(main())
