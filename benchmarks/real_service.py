"""Record a small real system on loopback, change it, record it again, and score the prediction.

    python benchmarks/real_service.py [--seconds 90] [--keep FOLDER]

nginx deals requests in turn to gunicorn backends of one worker, and each calls a gunicorn pool of threads. All are
traced by the OpenTelemetry SDK. It needs nginx on the PATH, and the `bench` extra.
"""

import argparse
import os
import random
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from statistics import mean
from urllib.parse import parse_qsl, urlencode

from google.protobuf.json_format import MessageToJson
from opentelemetry import propagate
from opentelemetry.exporter.otlp.proto.common.trace_encoder import encode_spans
from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor, SpanExporter, SpanExportResult
from opentelemetry.trace import SpanKind

TODAY = {"web": 4, "db": 2}
CHANGES = ({"web": 3}, {"web": 6}, {"db": 4})
RATE, WORK = 7, {"web": 0.12, "db": 0.17}  # Requests a second, and mean seconds.
LOG_FORMAT = '$msec "$request" $status $request_time $upstream_addr'
NGINX = """daemon off; pid nginx.pid; error_log error.log; events {{}}
http {{
  client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .; uwsgi_temp_path .; scgi_temp_path .;
  log_format timed '{format}'; access_log access.log timed;
  upstream web {{ {backends} }}
  server {{ listen 127.0.0.1:{port}; location / {{ proxy_pass http://web; }} }}
}}
"""
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class FileExporter(SpanExporter):
    """A batch to a line, as the Collector's file exporter writes."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def export(self, spans):
        with self.path.open("a", encoding="utf-8") as file:
            print(MessageToJson(encode_spans(spans), indent=None), file=file)
        return SpanExportResult.SUCCESS


def provider(service: str, instance: str, folder: Path) -> TracerProvider:
    traces = TracerProvider(resource=Resource({"service.name": service, "service.instance.id": instance}))
    traces.add_span_processor(BatchSpanProcessor(FileExporter(folder / "traces" / f"{instance}.jsonl")))
    return traces


def call(traces: TracerProvider, port: int, query: str) -> None:
    with traces.get_tracer("app").start_as_current_span("GET", kind=SpanKind.CLIENT):
        propagate.inject(headers := {})
        with DIRECT.open(urllib.request.Request(f"http://127.0.0.1:{port}/page?{query}", headers=headers), timeout=60):
            pass


def app(service: str, instance: str, folder: str, callee: int):
    """The WSGI application. A request says how long to work, so that every recording has the same work."""
    traces = provider(service, instance, Path(folder))

    def serve(environ, respond):
        parent = propagate.extract({"traceparent": environ["HTTP_TRACEPARENT"]})
        with traces.get_tracer("app").start_as_current_span("GET /page", parent, SpanKind.SERVER):
            time.sleep(float(dict(parse_qsl(environ["QUERY_STRING"]))[service]))
            if callee:
                call(traces, callee, environ["QUERY_STRING"])
        respond("200 OK", [("Content-Length", "0")])
        return []

    return serve


@contextmanager
def running(command: list[str], ready: Path | None = None, **options) -> Iterator[None]:
    process = subprocess.Popen(command, **options)
    try:
        while ready and not ready.exists():
            if process.poll() is not None:
                sys.exit(f"{command[0]} did not start.")
            time.sleep(0.1)
        yield
    finally:
        process.terminate()
        process.wait()


def gunicorn(stack: ExitStack, folder: Path, service: str, instance: str, threads: int, callee: int = 0) -> int:
    listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
    factory = f"{Path(__file__).stem}:app({service!r}, {instance!r}, {str(folder)!r}, {callee})"
    options = ["--bind", f"fd://{listener.fileno()}", "--threads", str(threads), "--log-level", "warning"]
    command = [sys.executable, "-m", "gunicorn", "--pythonpath", str(Path(__file__).parent), *options, factory]
    own = os.environ | {"HOME": str(folder / instance)}  # Where it keeps its control socket.
    (folder / instance).mkdir()
    stack.enter_context(running(command, pass_fds=[listener.fileno()], env=own))
    return listener.getsockname()[1]


def record(folder: Path, servers: dict[str, int], seconds: float) -> float:
    """Leave the access log and the traces in `folder`, and return the mean response that the client saw."""
    (folder / "traces").mkdir(parents=True)
    with ExitStack() as stack:
        db = gunicorn(stack, folder, "db", "db", servers["db"])
        backends = [gunicorn(stack, folder, "web", f"web-{number}", 1, db) for number in range(servers["web"])]
        with socket.create_server(("127.0.0.1", 0)) as spare:
            port = spare.getsockname()[1]
        listed = " ".join(f"server 127.0.0.1:{each};" for each in backends)
        (folder / "nginx.conf").write_text(NGINX.format(format=LOG_FORMAT, backends=listed, port=port))
        stack.enter_context(running(["nginx", "-p", str(folder), "-c", "nginx.conf"], folder / "nginx.pid"))
        client = provider("client", "client", folder)
        stack.callback(client.shutdown)
        for backend in backends:  # Each answers once it has started.
            call(client, backend, urlencode(WORK))

        def request(query: str) -> float:
            sent = time.monotonic()
            call(client, port, query)
            return time.monotonic() - sent

        rng, began, due, answers = random.Random(1), time.monotonic(), 0.0, []
        (folder / "since").write_text(time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(time.time() + 1)))
        with ThreadPoolExecutor(64) as senders:
            while (due := due + rng.expovariate(RATE)) < seconds:
                query = urlencode({name: round(rng.gammavariate(3, work / 3), 4) for name, work in WORK.items()})
                time.sleep(max(0, began + 1 + due - time.monotonic()))
                answers.append(senders.submit(request, query))
        return mean(each.result() for each in answers)


def score(folder: Path, seconds: float) -> None:
    import queuecast

    today = folder / "today"
    print(f"Today, {TODAY}: {record(today, TODAY, seconds):.3f} s")
    traced = {"source": today / "traces", "sampling": 1, "since": (today / "since").read_text()}
    for number, change in enumerate(CHANGES):
        truth = record(folder / f"change-{number + 1}", TODAY | change, seconds)
        questions = {"traces": traced | {"servers": change}}
        if "web" in change:
            logged = {"source": today / "access.log", "log_format": LOG_FORMAT}
            questions["access log"] = logged | {"servers": {"station": change["web"]}}
        for name, question in questions.items():
            said = queuecast.whatif(**question).scenarios[1]
            figure = (
                f"{said.response.mean:.3f} s ({said.response.mean / truth - 1:+.0%})" if said.response.mean else "none"
            )
            print(f"{change}: recorded {truth:.3f} s; from the {name}, {figure}, graded {said.trust.grade}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seconds", type=float, default=90, help="of each recording")
    parser.add_argument("--keep", type=Path, help="a new folder for the recordings")
    arguments = parser.parse_args()
    if not shutil.which("nginx"):
        sys.exit("nginx is not on the PATH. Install it, and add /usr/sbin if it is there.")
    with tempfile.TemporaryDirectory() as scratch:
        score((arguments.keep or Path(scratch)).resolve(), arguments.seconds)


if __name__ == "__main__":
    main()
