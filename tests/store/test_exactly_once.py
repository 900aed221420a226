"""Whatever happens to the files, the store must hold what one pass over the same lines gives."""

import gzip
import json
import os
import random
import shutil
import tarfile
import time

import polars as pl
import pytest

from queuecast.pipeline.core.errors import InputError
from queuecast.pipeline.store.intake import delivery
from tests.store.logs import (
    DAY,
    HEADER,
    START,
    append,
    as_csv,
    as_jsonl,
    as_objects,
    config_for,
    ingested,
    plain,
    stored,
    visits,
)

# Without job ids, nothing after the store could hide a line that was taken twice.
ROWS = visits(150, days=2, ids=False)
LINES = as_csv(ROWS)


@pytest.fixture
def config(tmp_path):
    return config_for(tmp_path)


@pytest.fixture
def log(tmp_path, config):
    return tmp_path / "logs" / "app.log"


def pack(path, target):
    target.write_bytes(gzip.compress(path.read_bytes()))
    path.unlink()


def rows_read(config):
    return ingested(config)[0].input.rows_read


@pytest.mark.parametrize("seed", range(4))
def test_a_random_life_of_files_ends_as_one_pass(tmp_path, config, log, seed):
    rng = random.Random(seed)
    header, lines = (HEADER, LINES.copy()) if seed % 2 else ("", as_jsonl(ROWS))
    for place in sorted(rng.sample(range(10, len(lines)), 12), reverse=True):
        lines.insert(place, lines[place] if place % 3 else "not a row\n")
    log.write_text(header + "".join(lines[:8]))
    done, late = 8, []
    for step in range(1000):
        more = lines[done : done + rng.randint(5, 25)]
        if not more:
            break
        done += len(more)
        text, old = "".join(more), log.with_name(f"app.log.{step}")
        cut = rng.randrange(len(text))
        append(log, text[:cut])
        if rng.random() < 0.6:
            ingested(config)
        if rng.random() < 0.2:
            shutil.copy(log, log.with_name(f"backup{step}"))
        append(log, text[cut:])
        action = rng.choice(["grow", "grow", "rename", "copytruncate", "pack", "late", "pack the old"])
        if action == "rename":
            log.rename(old)
        elif action == "copytruncate":
            shutil.copy(log, old)
        elif action == "pack":
            pack(log, old)
        elif action == "late":
            late.append(log.rename(tmp_path / old.name))
        elif action == "pack the old":
            for each in log.parent.glob("app.log.*[0-9]"):
                pack(each, each.with_name(f"{each.name}.gz"))
        if action not in ("grow", "pack the old"):
            log.write_text(header)
    for each in late:
        each.rename(log.with_name(each.name))
    assert stored(config) == plain(tmp_path, [header, *lines])


def test_a_half_written_line_waits_however_often_it_is_seen(tmp_path, config, log):
    log.write_text(HEADER + "".join(LINES[:10]) + LINES[10][:-9])
    assert [rows_read(config), rows_read(config)] == [10, 10]
    assert ingested(config, now=time.time() + DAY)[1] == {"line_waiting"}
    append(log, LINES[10][-9:])
    assert stored(config) == plain(tmp_path, [HEADER, *LINES[:11]])


def test_a_row_waits_while_its_quotes_are_open(config, log):
    log.write_text(HEADER.replace("\n", ",note\n") + LINES[0].replace("\n", ",a\n") + LINES[1].replace("\n", ',"b\n'))
    assert rows_read(config) == 1
    append(log, 'c"\n')
    assert ingested(config)[0].input.model_dump(include={"rows_read", "rows_used"}) == {"rows_read": 2, "rows_used": 2}


def test_identical_lines_count_across_runs_and_across_a_rotation(config, log):
    log.write_text(HEADER + "".join(LINES[:20]) + LINES[20] * 3)
    assert rows_read(config) == 23
    append(log, [LINES[20]] * 2)
    assert rows_read(config) == 25
    log.rename(log.with_name("app.log.1"))
    log.write_text(HEADER + LINES[20] * 4)
    assert rows_read(config) == 29


def test_two_servers_under_a_coarse_clock_are_not_taken_for_copies(config, log):
    rng, written = random.Random(0), 0
    for server, rate in (("a", 100), ("b", 100), ("c", 10)):
        times = [int(START) + second for second in range(30) for _ in range(rate + rng.randint(-5, 5))]
        log.with_name(server).write_text("arrival,end\n" + "".join(f"{time},{time + 1}\n" for time in times))
        written += len(times)
    assert rows_read(config) == written


def test_a_lagging_mirror_adds_nothing(config, log):
    for ahead, behind in ((50, 20), (50, 40), (90, 70), (100, 100), (110, 120)):
        log.write_text(HEADER + "".join(LINES[:ahead]))
        log.with_name("mirror.log").write_text(HEADER + "".join(LINES[:behind]))
        assert rows_read(config) == max(ahead, behind)


@pytest.mark.parametrize("kept", [slice(0, 40), slice(60, 100)], ids=["end cut off", "start cut off"])
def test_a_file_cut_in_place_goes_on(tmp_path, config, log, kept):
    log.write_text(HEADER + "".join(LINES[:100]))
    ingested(config)
    log.write_text(HEADER + "".join(LINES[kept] + LINES[100:130]))
    assert rows_read(config) == 130
    append(log, LINES[130:])
    assert stored(config) == plain(tmp_path, [HEADER, *LINES])


def test_a_table_truncated_in_place_goes_on_without_its_header_and_behind_zeros(tmp_path, config, log):
    with open(log, "w") as writer:
        writer.writelines([HEADER, *LINES[:100]])
        writer.flush()
        shutil.copy(log, log.with_name("app.log.1"))
        os.truncate(log, 0)
        for lines in (LINES[100:200], LINES[200:]):
            writer.writelines(lines)
            writer.flush()
            ingested(config)
    assert stored(config) == plain(tmp_path, [HEADER, *LINES])


@pytest.mark.parametrize("kind", ["json", "newest first", "parquet", "utf-16"])
@pytest.mark.parametrize("slices", [[(0, 90), (0, 200), (0, 300)], [(0, 120), (100, 220), (150, 300), (150, 300)]])
def test_an_export_made_again_adds_only_its_new_rows(tmp_path, config, log, kind, slices):
    for begin, end in slices:
        objects = as_objects(ROWS[begin:end])
        if kind == "parquet":
            pl.DataFrame(objects).drop("job").write_parquet(log)
        elif kind == "utf-16":
            log.write_text(HEADER + "".join(LINES[begin:end]), "utf-16")
        else:
            log.write_text(json.dumps(objects if kind == "json" else objects[::-1]))
        assert rows_read(config) == end
    assert stored(config) == plain(tmp_path, [HEADER, *LINES])


def test_a_row_that_was_unfinished_counts_once_it_is_exported_finished(tmp_path, config, log):
    objects = as_objects(ROWS[:50])
    log.write_text(json.dumps([*objects[:45], *({**row, "end": None} for row in objects[45:])]))
    assert ingested(config)[0].input.set_aside == {"unfinished": 5}
    log.write_text(json.dumps(objects))
    assert stored(config) == plain(tmp_path, [HEADER, *LINES[:50]])


def test_an_archive_of_logs_already_read_adds_only_what_they_lacked(tmp_path, config, log):
    log.write_text(HEADER + "".join(LINES[:100]))
    ingested(config)
    append(log, LINES[100:150])
    (tmp_path / "other.log").write_text(HEADER + "".join(LINES[150:]))
    with tarfile.open(log.with_name("week.tar.gz"), "w:gz") as archive:
        for name, path in (("a.log", log), ("copy.log", log), ("b.log", tmp_path / "other.log")):
            archive.add(path, name)
    assert stored(config) == plain(tmp_path, [HEADER, *LINES])


def test_a_file_being_packed_waits_and_one_that_stays_damaged_is_an_error(config, log):
    log.write_text(HEADER + "".join(LINES[:100]))
    packed, target = gzip.compress((HEADER + "".join(LINES[100:])).encode()), log.with_name("next.gz")
    target.write_bytes(packed[:-200])
    window, warnings = ingested(config)
    assert (window.input.rows_read, warnings) == (100, {"file_waiting"})
    with pytest.raises(InputError, match=r"next\.gz is truncated"):
        ingested(config, now=time.time() + DAY)
    target.write_bytes(packed)
    assert rows_read(config) == 300


def test_lines_in_a_new_layout_stop_the_run_and_are_not_used_up(config, log):
    log.write_text(HEADER + "".join(as_csv(visits(3000, ids=False))))
    ingested(config)
    append(log, [line.replace(",", " ") for line in LINES[:150]])
    for _ in range(2):
        with pytest.raises(InputError, match="150 of 150 rows cannot be read"):
            ingested(config)


def test_a_few_new_lines_are_read_as_the_earlier_ones_were(tmp_path, config, log):
    days = [f"{day:02}/03/2024 10:00:00,{day:02}/03/2024 10:00:05\n" for day in (13, 14)]
    log.write_text("arrival,end\n" + "".join(days))
    objects = as_objects(ROWS[:20])
    lines = [json.dumps(row) + "\n" for row in (*objects[:19], {"arrival": objects[19]["arrival"], "station": "web"})]
    log.with_name("other.jsonl").write_text("".join(lines[:19]))
    ingested(config)
    append(log, "02/04/2024 10:00:00,02/04/2024 10:00:05\n")
    append(log.with_name("other.jsonl"), lines[19])
    window = ingested(config)[0]
    assert window.pieces[0].load()["arrival"].max() == (START + 29 * DAY + 36_000) * 10**9  # 2 April.
    assert (window.input.rows_read, window.input.set_aside) == (23, {"unfinished": 1})


def test_one_stray_byte_does_not_change_how_later_lines_are_decoded(config, log):
    line = LINES[0].replace(ROWS[0][1], "café")
    log.write_bytes((HEADER + line).encode() + line.encode("cp1252"))
    ingested(config)
    log.write_bytes(log.read_bytes() + line.encode())
    assert ingested(config)[0].pieces[0].load()["station"].to_list() == ["café"] * 3


def test_known_files_are_not_parsed_again_and_unchanged_ones_not_opened(config, log, monkeypatch):
    log.write_text(HEADER + "".join(LINES[:100]))
    pl.DataFrame(as_objects(ROWS[100:])).drop("job").write_parquet(log.with_name("old.parquet"))
    ingested(config)
    monkeypatch.setattr(delivery, "read_records", None)
    pack(log, log.with_name("app.log.1.gz"))
    log.with_name("old.parquet").rename(log.with_name("older.parquet"))
    assert rows_read(config) == 300
    monkeypatch.setattr(delivery, "open_file", None)
    assert rows_read(config) == 300


def test_frequent_runs_leave_few_files(tmp_path, config, log):
    log.write_text(HEADER)
    for begin in range(0, 120, 3):
        append(log, LINES[begin : begin + 3])
        ingested(config)
    assert len(list((tmp_path / "store").rglob("*.parquet"))) <= 8
    assert stored(config) == plain(tmp_path, [HEADER, *LINES[:120]])
