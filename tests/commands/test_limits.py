"""An absurd number gets an answer or an error, in a process that is killed if it takes much time or memory."""

import subprocess
import sys
from pathlib import Path

import pytest
from openpyxl import Workbook

import queuecast
from tests.store.logs import HEADER, as_csv, visits

ROOT = Path(__file__).parents[2]
CAPPED = """
import resource, signal, sys
import queuecast as q

log, closed, opened = sys.argv[1], "configs/closed-model.toml", "configs/open-model.toml"
q.whatif(log, load=2)  # Loading and compiling are not under test.
for question in [QUESTIONS]:
    signal.setitimer(signal.ITIMER_PROF, 10)  # Seconds of processor time, whatever else the machine is doing.
    try:
        question()
        print("answered")
    except q.InputError:
        print("refused")
    assert resource.getrusage(resource.RUSAGE_SELF).ru_maxrss < 1_500_000  # In kB.
"""
QUESTIONS = {
    "q.whatif(log, load=1e5)": "answered",
    "q.whatif(log, load=1e12)": "answered",
    "q.whatif(log, load=1e-12)": "answered",
    "q.whatif(log, load=1e5, method='replay')": "refused",
    "q.whatif(log, servers={'db': 10**6})": "answered",
    "q.whatif(log, objectives='mean wait < 1s every 1us')": "refused",
    "q.size(log, objectives='mean wait < 1s', spare=10**12)": "refused",
    "q.whatif(closed, population={'users': 10**7}, method='simulate')": "refused",
    "q.whatif(closed, population={'users': 10**7}, method='mva')": "refused",
    "q.whatif(closed, population={'users': 10**7}, method='schweitzer')": "answered",
    "q.whatif(opened, load=1e9, method='qna')": "answered",
    "q.simulate(closed, population={'users': 10**7})": "refused",
    "q.simulate(opened, load=1e9)": "refused",
    "q.simulate(opened, jobs=10**10)": "refused",
    "q.simulate(opened, duration='1e9y')": "refused",
}


@pytest.mark.skipif(sys.platform != "linux", reason="The caps are Linux's")
def test_absurd_numbers_are_cheap(tmp_path):
    (log := tmp_path / "log.csv").write_text(HEADER + "".join(as_csv(visits(30, days=0.1))))
    script = CAPPED.replace("QUESTIONS", ", ".join(f"lambda: {each}" for each in QUESTIONS))
    done = subprocess.run([sys.executable, "-c", script, log], cwd=ROOT, capture_output=True, text=True)
    assert dict(zip(QUESTIONS, done.stdout.split(), strict=False)) == QUESTIONS, done.stderr
    assert done.returncode == 0, done.stderr


def test_a_stray_cell_in_a_workbook_s_last_row_is_refused_unread(tmp_path):
    book = Workbook()
    for line in (HEADER, *as_csv(visits(5))):
        book.active.append(line.strip().split(","))
    book.active["AT1048576"] = "x"
    book.save(tmp_path / "log.xlsx")
    with pytest.raises(queuecast.InputError, match="Clear stray cells"):
        queuecast.inspect(tmp_path / "log.xlsx")
