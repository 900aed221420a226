"""How near `auto` and each formula come on written models, and how often their ranges hold the true mean wait.

    python benchmarks/written_models.py [CASES] [--models N] [--visits N]

It draws models that the map of errors has not seen, and takes about fifteen minutes on one core. CASES is a folder of
reference cases; without it the copies in tests/data are used. The exit code is 1 if a target is missed.
"""

import argparse
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

import queuecast
from benchmarks.accuracy import case_model, exit_code, read_cases
from benchmarks.drawn_models import drawn_models, true_waits
from queuecast.pipeline.core.arrays import Floats
from queuecast.pipeline.model.network import Model

SEED = 1995
METHODS = ("auto", "rqna", "variability", "qna")
NOTICEABLE = 0.001  # Of the service time. Shorter waits count in the share held, but not in the errors and widths.
UNSEEN = 1e-5  # Of the service time. A run of some millions of visits cannot tell such a wait from none.

Truth = tuple[Model, Floats, Floats]  # With each station's wait, and the half-width of that.


def reference_cases(folder: Path | None) -> Iterator[Truth]:
    for case in read_cases(folder).values():
        if seen := case.get("simulated") or case.get("published", {}).get("exact"):
            model = case_model(case)
            service = np.array([each.service.mean for each in model.stations.values()])
            waits = np.array(seen["wait"]) if "wait" in seen else seen["sojourn"] - service
            yield model, waits, np.array(seen.get("wait_half_width") or seen.get("sojourn_half_width") or 0 * waits)


def report(title: str, truths: Iterable[Truth]) -> Iterator[tuple[str, bool]]:
    rows: dict[str, list[tuple[float, ...]]] = {method: [] for method in METHODS}
    chosen: Counter[str] = Counter()
    for model, waits, halves in truths:
        for method in METHODS:
            found = queuecast.whatif(model, method=method).baseline
            if method == "auto":
                chosen["exact" if found.exact else found.method] += 1
            for each, true, half in zip(found.stations.values(), waits, halves, strict=True):
                rows[method].append((each.wait.mean, *each.wait.ranges["mean"], true, half, each.service.mean))
    print(f"\n{title}: {chosen.total()} models, {len(rows['auto'])} stations. `auto` chose {dict(chosen)}")
    print(f"{'':12}  median error  90% within    held  strictly  median width  90% within")
    for method in METHODS:
        wait, low, high, true, half, service = np.array(rows[method]).T
        counted = true > NOTICEABLE * service
        error, width = np.abs(wait - true)[counted] / true[counted], (high - low)[counted] / true[counted]
        # The truth is a simulation too, so the two uncertainties are added in quadrature.
        miss, reach = np.abs(true - wait) - UNSEEN * service, np.where(true > wait, high - wait, wait - low)
        held, strictly = (miss <= np.hypot(reach, half)).mean(), (miss <= reach).mean()
        print(
            f"{method:12}{np.median(error):14.1%}{np.quantile(error, 0.9):12.1%}{held:8.1%}{strictly:10.1%}"
            f"{np.median(width):14.1%}{np.quantile(width, 0.9):12.1%}",
            flush=True,
        )
        if method == "auto":
            yield f"{title}, auto: median error {np.median(error):.1%}, target 3%", np.median(error) <= 0.03
        yield f"{title}, {method}: range held {held:.1%}, target 90%", held >= 0.9


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="?", type=Path)
    parser.add_argument("--models", type=int, default=200)
    parser.add_argument("--visits", type=int, default=8_000_000, help="simulated for each truth")
    options = parser.parse_args()
    models = enumerate(drawn_models(options.models, SEED))
    drawn = ((model, *true_waits(model, options.visits, number)) for number, model in models)
    checks = [*report("Drawn models", drawn), *report("Reference cases", reference_cases(options.cases))]
    return exit_code(checks)


if __name__ == "__main__":
    sys.exit(main())
