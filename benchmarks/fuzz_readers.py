"""Feeds the readers damaged copies of valid logs. Each must give a result or an InputError, in bounded time and memory.

python benchmarks/fuzz_readers.py --cases 5000 --seed 1 [FOLDER ...]

The valid logs are the products' samples, a few written here, and the first 20 kB of any file in the folders.
"""

import argparse
import io
import json
import random
import re
import resource
import sys
import tempfile
import time
import traceback
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl

from queuecast.pipeline.core.errors import InputError
from queuecast.pipeline.ingest.products import catalog
from queuecast.pipeline.ingest.reading import read_log
from queuecast.pipeline.ingest.spec import InputSpec

MOST_SECONDS = 5
MOST_MIB = 1024
_HEAD = 20_000
_NOW = 1_772_442_000
_ODD = [
    *(b"", b"-", b"0", b"-1", b"1e999", b"NaN", b"null", b"9" * 25, b"1970-01-01T00:00:00Z", b"2262-12-31 23:59:60"),
    *(b'"', b"\\", b"\n", b"\r", b"\0", b"\xff", b",", b";", b"|", b"\t", b" ", b"=", b"[", b"]", b"{", b"}", b"[]"),
    *(b"{}", b"true", b"\\ud800", b"<", b"*", b"^a$", b"__line__", b"0:00:00", "\u0663\u200b".encode(), b"x" * 3000),
]
Seed = tuple[bytes, dict[str, Any]]  # A log, and the keys of its input.


def _written() -> Iterator[Seed]:
    times = [(_NOW + 7 * n, _NOW + 7 * n + n % 3, _NOW + 7 * n + 9 + n % 5) for n in range(40)]
    for names in (("arrival", "start", "end"), ("created", "t1", "left"), ("timestamp", "started_at", "finished_at")):
        rows = [
            {"id": n, "queue": f"/q/{n}", "status": "ok", "wait": row[1] - row[0], **dict(zip(names, row, strict=True))}
            for n, row in enumerate(times)
        ]
        table = pl.DataFrame(rows)
        table.write_parquet(parquet := io.BytesIO())
        dated = table.with_columns(pl.from_epoch(name).dt.to_string("%d.%m.%Y %H:%M:%S") for name in names)
        texts = [table.write_csv(), dated.write_csv(separator=";"), table.write_ndjson(), json.dumps({"rows": rows})]
        texts += [json.dumps(table.to_dict(as_series=False)), json.dumps({f"k{row['id']}": row for row in rows})]
        texts += ["".join(" ".join(f"{key}={cell}" for key, cell in row.items()) + "\n" for row in rows)]
        yield from ((data, {}) for data in (parquet.getvalue(), *map(str.encode, texts)))
    span = {"traceId": "a1", "id": "1", "timestamp": _NOW * 10**6, "duration": 9, "localEndpoint": {"serviceName": "a"}}
    otlp = {"traceId": "a1", "spanId": "1", "startTimeUnixNano": _NOW * 10**9, "endTimeUnixNano": _NOW * 10**9 + 9}
    jaeger = {"traceID": "a1", "spanID": "1", "startTime": _NOW * 10**6, "duration": 9, "processID": "p"}
    event = '<event><string key="lifecycle:transition" value="{}"/><date key="time:timestamp" value="2026-03-02T09:00:0{}Z"/><string key="concept:name" value="A"/></event>'  # noqa: E501
    for text in (
        json.dumps([span, span | {"id": "2", "parentId": "1", "kind": "CONSUMER"}]),
        json.dumps({"resourceSpans": [{"scopeSpans": [{"spans": [otlp, otlp | {"spanId": "2", "kind": 5}]}]}]}),
        json.dumps({"data": [{"traceID": "a1", "spans": [jaeger], "processes": {"p": {"serviceName": "a"}}}]}),
        f"<log><trace>{event.format('start', 0)}{event.format('complete', 5)}</trace></log>",
        f"job,time,event\n1,{_NOW},queued\n1,{_NOW + 1},started\n1,{_NOW + 2},finished\n",
        '192.0.2.1:5 [02/Mar/2026:09:00:00.100] web app/a 2/40/1/120/170 200 5 - - ---- 9/9/8/4/0 0/3 "GET /"\n',
        f"JobID|Partition|Submit|Start|End|State|NCPUS\n1|a|{_NOW}|{_NOW}|Unknown|RUNNING|4\n",
        "; MaxProcs: 8\n1 60 10 30 1 -1 -1 1 -1 -1 1 1 1 -1 1 -1 -1 -1\n",
        f"timeStamp,elapsed,label,responseMessage,threadName,success,allThreads\n{_NOW}000,9,a,OK,g:1-U 1-1,true,2\n",
        f'<testResults><sample t="9" ts="{_NOW}000" lb="a" s="true" tn="U 1-1"/></testResults>',
    ):
        yield text.encode(), {}
    yield f"{_NOW}.1 200 0.080\n".encode() * 3, {"log_format": "$msec $status $request_time"}
    yield f"{_NOW}100 200 80000\n".encode() * 3, {"log_format": "%{msec}t %s %D"}


def _damaged(data: bytes, rng: random.Random) -> bytes:
    for _ in range(rng.choice((1, 1, 2, 5))):
        words = list(re.finditer(rb"[\w.:-]+", data)) or [re.match(b"", data)]
        word, other, at = rng.choice(words), rng.choice(words), rng.randrange(len(data) + 1)
        assert word
        assert other
        lines = data.splitlines(keepends=True)
        data = rng.choice((
            data[: word.start()] + rng.choice(_ODD) + data[word.end() :],
            data[: word.start()] + other[0] + data[word.end() :],
            data.replace(word[0], rng.choice(_ODD)[:30]) if word[0] else data,
            data[:at] + rng.choice(_ODD) + data[at:],
            data[:at] + data[at + rng.randrange(1, 30) :],
            data[:at],
            b"".join(rng.choices(lines, k=len(lines) + 5)) if lines else data,
        ))  # fmt: skip
    return data


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path)
    parser.add_argument("--cases", type=int, default=5000)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    seeds = [*_written(), *((sample.text.encode(), {}) for each in catalog.shipped() for sample in each.samples)]
    files = sorted(path for folder in arguments.folders for path in folder.iterdir() if path.is_file())
    seeds += [(path.read_bytes()[:_HEAD], {}) for path in files]
    folder, ended, slowest = Path(tempfile.mkdtemp(prefix="queuecast-fuzz-")), Counter[str](), 0.0
    for case in range(arguments.cases):
        rng = random.Random(f"{arguments.seed}/{case}")
        data, keys = rng.choice(seeds)
        file = folder / f"case-{case}"
        file.write_bytes(_damaged(data, rng))
        began, fault = time.process_time(), ""
        try:
            read_log([InputSpec.model_validate({"paths": file, **keys})])
            ended["results"] += 1
        except InputError:
            ended["input errors"] += 1
        except (Exception, pl.exceptions.PanicException) as error:
            place = next(
                each for each in reversed(traceback.extract_tb(error.__traceback__)) if "ingest" in each.filename
            )
            fault = f"{Path(place.filename).name}:{place.lineno} {error!r:.150}"
        slowest = max(slowest, seconds := time.process_time() - began)
        if fault or seconds > MOST_SECONDS:
            ended["faults"] += 1
            print(f"{file}: {fault or f'{seconds:.1f} s'}", flush=True)
        else:
            file.unlink()
    mib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(f"{dict(ended)}; the slowest took {slowest:.2f} s of processor time; peak memory {mib:.0f} MiB")
    if not ended["faults"]:
        folder.rmdir()
    return int(ended["faults"] > 0 or mib > MOST_MIB)


if __name__ == "__main__":
    sys.exit(main())
