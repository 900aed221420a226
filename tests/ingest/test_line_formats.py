"""HAProxy, nginx, Apache and regular expressions. Expected times follow each server's own manual."""

import pytest

from queuecast.pipeline.core.errors import InputError

TEN_O_CLOCK = 1_772_618_400 * 10**9
MS = 10**6


def haproxy(timers="2/40/1/120/170", state="----", server="app/a1", status=200, path="/cart"):
    return (
        f"192.0.2.10:50312 [04/Mar/2026:10:00:00.100] web~ {server} {timers} {status} 512 - - {state} "
        f'9/9/8/4/0 0/3 {{a|b}} "GET {path} HTTP/1.1"\n'
    )


def times(log):
    rows = log.visits.select("arrival", "start", "end").rows()
    return [tuple(time and (time - TEN_O_CLOCK) / MS for time in row) for row in rows]


@pytest.mark.parametrize(
    "prefix", ["", "Mar  4 11:00:01 lb haproxy[7]: ", "2026-03-04T11:00:01.5+01:00 lb haproxy[7]: "]
)
def test_haproxy_http_behind_any_prefix(read, prefix):
    log = read(prefix + haproxy())
    assert (times(log), log["station"], log["server"]) == ([(102, 142, 270)], ["app"], ["a1"])


def test_haproxy_tcp(read):
    log = read("192.0.2.10:5 [04/Mar/2026:10:00:00.100] db pg/p1 40/1/500 212 -- 1/1/1/1/0 0/1\n")
    assert times(log) == [(100, 140, 600)]


def test_haproxy_tcp_wait_without_a_place_in_a_queue_is_the_handshake(read):
    log = read("192.0.2.10:5 [04/Mar/2026:10:00:00.100] db~ pg/p1 40/1/500 212 -- 1/1/1/1/0 0/0\n")
    assert times(log) == [(140, 140, 600)]


def test_haproxy_outcomes(read):
    lines = [
        haproxy("2/300/-1/-1/302", "CQ--", "app/<NOSRV>", -1),
        haproxy("2/900/-1/-1/903", "sQ--", "app/<NOSRV>", 503),
        haproxy("2/-1/-1/-1/2", "SC--", "app/<NOSRV>", 503),
        haproxy("2/0/1/-1/5000", "sH--", status=504),
        haproxy("-1/-1/-1/-1/8", "CR--", "web/<NOSRV>", 400),
        haproxy("0/-1/-1/-1/0", "LR--", "stats/<STATS>"),
        haproxy("0/2000/-1/-1/2001", "PT--", "app/<NOSRV>", 500),
        haproxy("2/0/1/9/+12"),
        "Mar  4 10:00:00 lb haproxy[7]: Server app/a2 is DOWN, reason: Layer4 timeout\n",
    ]
    log = read("".join(lines))
    assert log["outcome"] == ["abandoned", "abandoned", "rejected", "failed"]
    assert times(log) == [(102, None, 402), (102, None, 1002), (102, None, 102), (102, 102, 5100)]
    assert log.set_aside == {"never_queued": 3, "logged_early": 1, "not_a_request": 1}


def test_haproxy_takes_a_zone_filters_and_classes(read):
    text = haproxy(path="/cart/17?x=1") + haproxy(path="/health")
    columns = {"class": {"name": "Path", "pattern": "^/([^/]+)"}}
    log = read(text, timezone="Europe/Paris", exclude={"path": "/health"}, columns=columns)
    assert (log["class"], times(log)[0][0]) == (["cart"], 102 - 3_600_000)


NGINX = '$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent "$http_user_agent" '
START = '192.0.2.1 - - [04/Mar/2026:11:00:01 +0100] "GET /a?q=\\x22 HTTP/1.1" 200 5 "Mozilla/5.0 (X11)" '


@pytest.mark.parametrize("quote", ["", '"'])
@pytest.mark.parametrize(
    ("addresses", "upstream"),
    [("-", "-"), ("203.0.113.5:80, 203.0.113.6:80", "0.100, 0.190"), ("a:80, b:80 : unix:/s", "0.1, - : 0.19")],
)
def test_nginx_stamp_is_the_end_whatever_the_upstream_lists(read, quote, addresses, upstream):
    format = f"{NGINX}{quote}$upstream_addr{quote} {quote}$upstream_response_time{quote} $request_time"
    line = f"{START}{quote}{addresses}{quote} {quote}{upstream}{quote} 0.300\n"
    assert times(read(line, log_format=format)) == [(700, None, 1000)]


def test_nginx_directive_pasted_whole_and_fields_added_later(read):
    directive = "log_format timed escape=json '$msec \"$request\" '\n    '$status rt=$request_time';"
    text = '1772618400.250 "GET /\\"a HTTP/1.1" 200 rt=0.050 new=1\n1772618400.350 "GET / HTTP/1.1" 499 rt=0.050\n'
    log = read(text, log_format=directive)
    assert (times(log), log["outcome"]) == ([(200, None, 250), (300, None, 350)], ["served", "abandoned"])


@pytest.mark.parametrize(
    ("format", "line"),
    [
        (
            r'LogFormat "%h %l %u %t \"%r\" %>s %b \"%{User-agent}i\" %D" timed',
            r'::1 - - [04/Mar/2026:11:00:00 +0100] "GET / HTTP/1.1" 200 - "a \"b\" c" 250000',
        ),
        ("%{usec}t %U %{ms}T %T", "1772618400000000 / 250 0"),
        ("%{end:msec}t %D", "1772618400250 250000"),
        ("%{begin:msec}t %{end:msec}t", "1772618400000 1772618400250"),
        ("[%{end:%d/%b/%Y %T}t.%{end:msec_frac}t %{end:%z}t] %D", "[04/Mar/2026 12:00:00.250 +0200] 250000"),
    ],
)
def test_apache_stamp_is_the_start_unless_marked(read, format, line):
    assert times(read(line, log_format=format)) == [(0, None, 250)]


def test_access_log_needs_its_format_and_a_duration(read):
    with pytest.raises(InputError, match="--log-format"):
        read(START + "0.300\n")
    with pytest.raises(InputError, match=r"Add \$request_time"):
        read(START, log_format=NGINX)
    with pytest.raises(InputError, match="line 1"):
        read(START + "\n" + START, log_format="$msec $request_time")


def test_regular_expression_reads_the_known_prefix_of_a_load_balancer_s_lines(read):
    line = "https 2026-03-04T10:00:00.250000Z app/lb 200 2026-03-04T10:00:00.100000Z"
    pattern = r"^\S+ (?P<end>\S+) app/(?<station>\S+) (?<status>\d+) (?<arrival>\S+)"
    log = read(f'{line}\n{line} "a new field"\n', log_format=pattern)
    assert (times(log), log["station"]) == ([(100, None, 250)] * 2, ["lb"] * 2)


@pytest.mark.parametrize(("pattern", "message"), [("(?<a>", "not a regular expression"), (r"(\d+)", "no named group")])
def test_faulty_regular_expression(read, pattern, message):
    with pytest.raises(InputError, match=message):
        read("1\n", log_format=pattern)


def test_w3c_log_takes_its_columns_from_the_fields_line(read):
    text = "#Software: IIS\n#Fields: date time cs-uri-stem s-extra sc-status time-taken\n"
    text += "2026-03-04 10:00:01 /a x 200 300\n"
    columns = {"end": "time", "duration": "time-taken:ms", "outcome": "sc-status"}
    assert times(read(text + text, columns=columns)) == [(700, None, 1000)] * 2
