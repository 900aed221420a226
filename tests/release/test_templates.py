"""A template that uses all that the manual of release 1.0 offered to one."""

import gzip
import re
from pathlib import Path

import queuecast

BLOCKS = "title policy style head header nav summary history system whatif time stations evidence footer script"
TABLES = "objectives limits stations classes flows scenarios backtests comparisons assumptions rows files sweep-1-load"
VARIABLES = """
<p>{{ result.title }}, format {{ result.format }}, median {{ result.measured.response.p50|duration }}</p>
<p>{{ verdict.title }}; {{ verdict.scope }}; {{ verdict.headline }}</p>
{% for each in verdict.figures %}<p>Figure {{ each.label }}: {{ each.value }}, {{ each.note }}</p>{% endfor %}
{% for each in verdict.findings %}<p>Finding {{ each.label }}: {{ each.text }}</p>{% endfor %}
{% for each in verdict.alerts %}<p>Alert: {{ each }}</p>{% endfor %}
{% for name in tables %}<div id="own-{{ name }}">{{ parts.table(tables.get(name)) }}</div>{% endfor %}
{{ parts.table(tables.get("none such")) }}
<p>{{ 0.85|duration }}, {{ 0.85|rate }}, {{ 0.85|percent }} or {{ 0.85|number }}; {{ "<b>" }}</p>
"""


def test_a_template_for_1_0_renders(tmp_path):
    own = {"style": ":root { --first: #00796b; }", "summary": VARIABLES}
    blocks = [
        f"{{% block {name} %}}{{{{ super() }}}}/*own {name}*/{own.get(name, '')}{{% endblock %}}"
        for name in BLOCKS.split()
    ]
    (tmp_path / "report.html").write_text("\n".join(['{% extends "queuecast/report.html" %}', *blocks]))
    stored = gzip.decompress((Path(__file__).parent / "format_1/result.json.gz").read_bytes())
    (tmp_path / "result.json").write_bytes(stored)
    queuecast.report(tmp_path / "result.json", output=tmp_path / "out", templates=tmp_path)
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")

    assert set(re.findall(r"/\*own (\w+)\*/", page)) == set(BLOCKS.split())
    assert "var(--first)" in page
    assert re.search(r"Specimen, format 1, median \d", page)
    assert re.search(r"Figure Headroom: \S", page)
    assert {"Today", "Headroom", "What to do", "Trust"} <= set(re.findall(r"Finding ([\w ]+): \S", page))
    assert set(TABLES.split()) <= set(re.findall(r'<div id="own-([\w-]+)">\s*<div class="table">', page))
    assert "850 ms, 51/min, 85% or 0.85; &lt;b&gt;" in page
