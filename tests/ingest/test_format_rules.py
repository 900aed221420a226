"""Each format against its own rules, as its manual or source gives them, and files as people save them."""

import json
import random
import zipfile
from datetime import UTC, datetime

import pytest
from pytest import approx

from queuecast.pipeline.core.errors import InputError

JMETER = "timeStamp,elapsed,label,responseMessage,threadName,success,allThreads\n"
TOTAL = '"Number of samples in transaction : 2, number of failing samples : 0"'
T = 1_772_618_400


@pytest.mark.parametrize(
    ("format", "line", "arrival", "response"),
    [
        ("%{begin:usec}t %{end:usec}t %T", f"{T}000000 {T}290000 0", 0, 0.29),
        ("%t %D %{end:usec}t", f"[04/Mar/2026:10:00:00 +0000] 100000 {T}350000", 0.25, 0.1),
        ("%{%s}t.%{usec_frac}t %D", f"{T}.250000 80000", 0.25, 0.08),
        ("%{X-Forwarded-For}i %{usec}t %D %^FB", f"192.0.2.1, 192.0.2.2 {T}000000 80000 79000", 0, 0.08),
        ("log_format m $msec,$status,$request_time;", f"{T}.100,200,0.080", 0.02, 0.08),
    ],
)
def test_access_log_formats(read, format, line, arrival, response):
    log = read(line + "\n", log_format=format, timezone="Asia/Tokyo")
    assert ((log["arrival"][0] - T * 10**9) / 1e9, log.seconds("arrival", "end")) == (arrival, [response])


def test_nginx_s_own_answers_are_not_proxied(read):
    log = read(f"{T}.0 -\n{T}.5 -\n{T}.9 0.1\n", log_format="$msec $upstream_response_time")
    assert log.set_aside == {"not_proxied": 2}


@pytest.mark.parametrize("stamped", [0, 1])
def test_the_order_of_the_lines_tells_tomcat_s_stamp_from_apache_s(read, stamped):
    rng = random.Random(1)
    visits = sorted(((at, at + rng.randrange(3000)) for at in range(T * 1000, T * 1000 + 50_000, 250)), key=max)
    log = read("".join(f"{v[stamped]} 200 {(v[1] - v[0]) * 1000}\n" for v in visits), log_format="%{msec}t %s %D")
    assert log["arrival"] == [arrival * 10**6 for arrival, _ in visits]


def test_haproxy_s_clf_form_and_connection_errors(read):
    line = '192.0.2.1 - - [04/Mar/2026:10:00:00 +0000] "GET /a HTTP/1.1" 200 9 "" "" 3317 52 '
    line += '"web" "app" "s1" 3 20 0 55 78 ---- 1 1\n'
    error = "192.0.2.2:4001 [04/Mar/2026:10:00:00.500] tls/1: Timeout during SSL handshake\n"
    log = read(line + error * 3, timezone="Asia/Tokyo")
    assert (log["arrival"], log.seconds("arrival", "start")) == ([T * 10**9 + 55 * 10**6], [0.02])
    assert log.set_aside == {"not_a_request": 3}


def test_jmeter_s_engines_add_their_threads(read):
    rows = (f"{T * 1000 + 100 * n},50,home,OK,gen{n % 3}:1099-Users 1-1,true,4\n" for n in range(9))
    assert set(read(JMETER + "".join(rows))["population"]) == {12}


@pytest.mark.parametrize(("parts", "kept"), [("", [0.5]), ("pay-0", [0.5]), ("card", [0.2])])
def test_jmeter_keeps_a_transaction_or_its_parts(read, parts, kept):
    rows = [f"{T}000,500,pay,{TOTAL},U 1-1,true,1\n", f"{T}000,200,{parts},OK,U 1-1,true,1\n" * bool(parts)]
    assert read(JMETER + "".join(rows)).seconds("arrival", "end") == kept


def test_jmeter_s_xml_counts_the_outer_samples(read):
    sample = f'<httpSample t="20" ts="{T}000" s="false" lb="home" tn="U 1-1" na="2">'
    log = read(f'<?xml version="1.0"?>\n<testResults>{sample}{sample}</httpSample></httpSample></testResults>')
    assert (log.seconds("arrival", "end"), log["class"], log["outcome"]) == ([0.02], ["home"], ["failed"])


def test_sacct_job_that_asked_for_two_partitions_names_no_third(read):
    row = "1|batch,long|2026-03-01T00:00:00|None|2026-03-01T00:12:00|CANCELLED by 7|0\n"
    assert read("JobID|Partition|Submit|Start|End|State|NCPUS\n" + row)["station"] == ["batch"]


def test_swf_keeps_the_work_of_a_job_without_a_wait_and_its_zone(read):
    rest = "1 -1 -1 1 -1 -1 1 1 1 -1 1 -1 -1 -1\n"
    log = read(f"; TimeZoneString: US/Pacific\n1 60 10 30 {rest}2 120 -1 45 {rest}")
    assert (log["work"], log.log.timezone) == ([None, 45 * 10**9], "US/Pacific")


def test_work_handed_on_after_its_start_has_no_arrival(read):
    log = read("job,time,event\n1,0,start\n1,10,reassign\n1,20,complete\n", joined=True)
    assert (log["arrival"], log.seconds("start", "end")) == ([None], [20])


def otlp(**services):
    def span(trace, own, parent, kind, start, end, threshold="0", link=None, **tags):
        return {
            "traceId": f"{trace:032x}", "spanId": f"{own:016x}", "parentSpanId": f"{parent:016x}", "kind": kind,
            "startTimeUnixNano": T * 10**9 + start * 10**6, "endTimeUnixNano": T * 10**9 + end * 10**6,
            "traceState": f"ot=th:{threshold}", "links": [{"traceId": f"{link:032x}", "spanId": "1"}] if link else [],
            "attributes": [{"key": key.replace("_", "."), "value": {"stringValue": tag}} for key, tag in tags.items()],
        }  # fmt: skip

    return json.dumps({"resourceSpans": [
        {"resource": {"attributes": [{"key": "service.name", "value": {"stringValue": name}}]},
         "scopeSpans": [{"spans": [span(*fields, **more) for *fields, more in spans]}]}
        for name, spans in services.items()
    ]})  # fmt: skip


@pytest.mark.parametrize("kind", [3, 5])
def test_a_receive_span_is_a_poll(read, kind):
    poll, handle = (
        (2, 2, 0, kind, 0, 900, {"messaging_operation_type": "receive"}),
        (2, 3, 2, 5, 900, 1000, {"link": 1}),
    )
    log = read(otlp(shop=[(1, 1, 0, 4, 880, 890, {})], worker=[poll, handle]))
    assert (log["station"], log.seconds("arrival", "start")) == (["shop", "worker"], [None, 0.01])


def test_each_span_has_its_own_sampling_and_may_name_its_peer(read):
    web = [(1, 1, 0, 2, 0, 90, {}), (1, 3, 1, 3, 50, 60, {"service_peer_name": "billing"})]
    log = read(otlp(web=web, api=[(1, 2, 1, 2, 10, 20, {"threshold": "c"})]))
    assert dict(zip(log["station"], log["weight"], strict=True)) == {"web": 1, "api": 4, "billing": 1}


def test_zipkin_s_consumer_span_may_be_an_instant(read):
    def span(own, service, at, **more):
        return {
            "traceId": "a",
            "id": own,
            "timestamp": T * 10**6 + at,
            "localEndpoint": {"serviceName": service},
        } | more

    spans = [
        span("1", "shop", 0, kind="PRODUCER", duration=1000),
        span("2", "worker", 501_000, kind="CONSUMER", parentId="1"),
        span("3", "worker", 501_000, parentId="2", duration=100_000),
    ]
    assert read(json.dumps(spans), joined=True).seconds("arrival", "end") == [0.001, 0.6]


def workbook(path, rows, *, from_1904=False, merged=""):
    """Numbers are in the style of a date, as spreadsheets store durations too."""
    main, links = "http://schemas.openxmlformats.org/spreadsheetml/2006/main", "http://schemas.openxmlformats.org"

    def cell(place, value):
        text = f'<c r="{place}" t="inlineStr"><is><t>{value}</t></is></c>'
        return "" if value is None else text if isinstance(value, str) else f'<c r="{place}" s="1"><v>{value}</v></c>'

    data = "".join(f'<row r="{r}">{"".join(cell(f"{c}{r}", v) for c, v in zip("BCD", row, strict=False))}</row>' for r, row in enumerate(rows, 2))  # fmt: skip  # noqa: E501
    with zipfile.ZipFile(path, "w") as book:
        book.writestr("[Content_Types].xml", "<Types/>")
        root = f'Type="{links}/officeDocument/2006/relationships/officeDocument" Target="xl/workbook.xml"'
        book.writestr("_rels/.rels", f'<Relationships><Relationship Id="r1" {root}/></Relationships>')
        book.writestr(
            "xl/workbook.xml",
            f'<workbook xmlns="{main}" xmlns:r="{links}/officeDocument/2006/relationships">'
            f'<workbookPr date1904="{from_1904:d}"/><sheets><sheet name="a" r:id="r1"/></sheets></workbook>',
        )
        link = f'Type="{links}/officeDocument/2006/relationships/worksheet" Target="worksheets/sheet1.xml"'
        book.writestr("xl/_rels/workbook.xml.rels", f'<Relationships><Relationship Id="r1" {link}/></Relationships>')
        book.writestr(
            "xl/styles.xml", '<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="22"/></cellXfs></styleSheet>'
        )
        book.writestr("xl/worksheets/sheet1.xml", f"<worksheet><sheetData>{data}</sheetData>{merged}</worksheet>")
    return path


@pytest.mark.parametrize("from_1904", [False, True])
def test_a_workbook_s_long_durations_and_merged_cells(read, tmp_path, from_1904):
    days = [0.5, 1.25, 59, 70, 400]
    rows = [["station", "arrival", "duration"], *([None if n else "desk", 46000.5, d] for n, d in enumerate(days))]
    merged = '<mergeCells><mergeCell ref="B3:B7"/></mergeCells>'
    log = read(workbook(tmp_path / "book.xlsx", rows, from_1904=from_1904, merged=merged))
    assert (log["station"], log.seconds("arrival", "end")) == (["desk"] * 5, approx([86400 * d for d in days]))


@pytest.mark.parametrize(
    ("name", "zone", "hour"), [("CDT", "America/Chicago", 14), ("PST", "Asia/Manila", 1), ("BST", "Europe/London", 8)]
)
def test_a_zone_s_abbreviation_means_what_it_does_in_the_user_s_zone(read, name, zone, hour):
    arrival = read(f"arrival\n2026-06-16 09:00:00 {name}\n", timezone=zone)["arrival"]
    assert arrival == [datetime(2026, 6, 16, hour, tzinfo=UTC).timestamp() * 10**9]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("arrival\n2026-06-16 09:00:00 CDT\n", "--timezone"),
        ("arrival\n26/03/16 09:00:00\n26/03/17 09:00:00\n", "year could be first"),
        ("arrival\n1.77365E+12\n", "cut the digits"),
        ("arrival;service_ms\n1;967\n2;1.250\n", "decimals or thousands"),
        ("timestamp,request_time\n2026-03-16 09:00:30,21000\n", "has no unit"),
        ("arrival,service\n" + "".join(f"{n},500\n" for n in range(30)), "has no unit"),
    ],
)
def test_what_could_be_misread_is_asked(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_unit_after_nginx_s_variable_is_believed(read):
    log = read(f"{T}.0 49ms\n", log_format="$msec ${request_time}ms")
    assert (log["arrival"], log.seconds("arrival", "end")) == ([T * 10**9], [0.049])
    assert "--column end=msec" in log.notes["stamp_assumed"]
