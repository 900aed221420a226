"""Joined, split, renumbered and corrected logs. The store must hold what one pass over the true lines gives."""

import pytest

from tests.store.logs import HEADER, START, append, as_csv, config_for, ingested, plain, stored, visits

ROWS = visits(45, days=2, ids=False)
LINES = as_csv(ROWS)


@pytest.fixture
def deliver(tmp_path):
    """Replaces the logs by these files, and runs."""
    config = config_for(tmp_path)

    def run(**files):
        for path in (tmp_path / "logs").iterdir():
            path.unlink()
        for name, lines in files.items():
            (tmp_path / "logs" / name).write_text(HEADER + "".join(lines))
        return stored(config)

    return run


@pytest.mark.parametrize(
    "steps",
    [
        [{"a": LINES[:30], "b": LINES[30:31], "c": LINES[31:]}, {"all": LINES}],
        [{"all": LINES}, {"a": LINES[:30], "b": LINES[30:33], "c": LINES[33:]}],
        [{"a": LINES[::2], "b": LINES[1::2]}, {"merged": LINES}],
        [{"a": LINES[:50]}, {"b": LINES[20:70]}, {"c": LINES[68:]}],
        [{"c": LINES[40:]}, {"a": LINES[:50][::-1]}],
    ],
    ids=["joined", "split", "merged by time", "dated exports", "earlier and newest first"],
)
def test_rows_count_once_under_any_name(tmp_path, deliver, steps):
    assert [deliver(**files) for files in steps][-1] == plain(tmp_path, [HEADER, *LINES])


def test_a_log_that_is_appended_to_another_counts_once(tmp_path, deliver):
    deliver(all=LINES[:40], today=LINES[40:])
    append(tmp_path / "logs/all", LINES[40:])
    assert stored(config_for(tmp_path)) == plain(tmp_path, [HEADER, *LINES])


def test_isolated_identical_lines_all_count(tmp_path, deliver):
    other = sorted([*as_csv(visits(45, days=2, seed=1, ids=False)), *LINES[::9]], key=lambda line: line[-30:])
    assert deliver(a=LINES, b=other) == plain(tmp_path, [HEADER, *LINES, *other])


def test_renumbered_exports_count_once_and_join_no_jobs(deliver):
    for begin in (0, 20, 40):
        rows, counts = deliver(export=[f"{k}{line}" for k, line in enumerate(LINES[begin : begin + 50], 1)])
    jobs = [row[0] for row in rows if row[0]]
    assert (counts["rows_used"], len(jobs)) == (90, len(set(jobs)))


def test_other_jobs_at_the_same_times_all_count(deliver):
    files = {name: [f"{name}{k}{line}" for k, line in enumerate(LINES)] for name in "ab"}
    assert deliver(**files)[1]["rows_used"] == 180


@pytest.mark.parametrize("place", [0, 40, 89])
@pytest.mark.parametrize("shift", [(0, 0, 500), (3e7, 3e7, 3e7)], ids=["wrong end", "wrong year"])
def test_a_corrected_row_replaces_the_old_one(tmp_path, deliver, place, shift):
    rows = visits(45, days=2)
    wrong = (*rows[place][:2], *(time + by for time, by in zip(rows[place][2:], shift, strict=True)))
    deliver(export=as_csv([*rows[:place], wrong, *rows[place + 1 :]]))
    assert deliver(export=as_csv(rows)) == plain(tmp_path, [HEADER, *as_csv(rows)])


def test_a_file_of_changes_corrects_and_another_host_s_log_does_not(tmp_path, deliver):
    rows = visits(45, days=2)
    later = [(*row[:4], row[4] + 5) for row in rows]
    deliver(export=as_csv(rows))
    assert deliver(changes=as_csv(later[30:33])) == plain(
        tmp_path, [HEADER, *as_csv(rows[:30] + later[30:33] + rows[33:])]
    )
    assert deliver(host=as_csv((*row[:4], row[4] + 9) for row in rows))[1]["rows_used"] == 180


def test_a_job_s_second_visit_is_no_correction_of_its_first(tmp_path, deliver):
    first, second = as_csv(("twice", "web", *[START + time] * 3) for time in (0, 3e5))
    deliver(export=[first, *LINES[:60]])
    deliver(export=[*LINES[20:], second])
    assert ingested(config_for(tmp_path))[0].input.rows_used == 92
