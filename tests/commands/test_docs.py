"""The manual's examples run, its configs and models load, and its links lead somewhere."""

import re
import runpy
import shlex
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest

import queuecast
from queuecast.pipeline.config import Config, read_config
from queuecast.pipeline.ingest.products.catalog import Product

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), ROOT / "data_samples" / "README.md"]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def is_model(tables):
    return "arrivals" in tables or "populations" in tables


# The other pages' commands are about logs that only the reader has.
@pytest.mark.parametrize(
    "name",
    [
        "README.md",
        "docs/tutorial.md",
        "docs/guide-web-services.md",
        "docs/guide-call-centres.md",
        "docs/planning.md",
        "docs/report.md",
        "data_samples/README.md",
    ],
)
def test_the_commands_run(command, name):
    for folder in ("configs", "data_samples"):
        shutil.copytree(ROOT / folder, folder)
    page = ROOT / name
    lines = [line for block in blocks(page, "sh") for line in block.splitlines() if not line.startswith("make")]
    lines += re.findall(r"\| `(queuecast .*)` \|", page.read_text(encoding="utf-8"))
    assert lines
    for line in lines:
        if line.startswith("queuecast "):
            done = command(*shlex.split(line, comments=True)[1:])
            assert done.code == 0, f"{line}\n{done.err}"
        else:
            subprocess.run(line, shell=True, check=True)


def test_the_python_example_runs(tmp_path, capsys):
    (example,) = blocks(ROOT / "docs/commands.md", "python")
    (script := tmp_path / "example.py").write_text(example, encoding="utf-8")
    runpy.run_path(str(script))
    assert capsys.readouterr().out.startswith("Baseline")


@pytest.mark.parametrize(
    "text", [pytest.param(block, id=page.stem) for page in PAGES for block in blocks(page, "toml")]
)
def test_the_toml_examples_load(text):
    if is_model(tables := tomllib.loads(text)):
        assert queuecast.whatif(queuecast.Model.model_validate(tables)).baseline.response.mean > 0
    elif "recognise" in tables:
        assert Product.model_validate(tables | {"name": "own"}).input.columns
    else:
        assert Config.model_validate(tables).model_fields_set == tables.keys()


@pytest.mark.parametrize("path", sorted((ROOT / "configs").glob("*.toml")), ids=lambda path: path.name)
def test_the_shipped_configs_load(path):
    if is_model(tomllib.loads(path.read_text(encoding="utf-8"))):
        assert queuecast.read_model(path).stations
    else:
        assert read_config(path).inputs


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    broken = []
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        headings = (
            re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE) if anchor and path.is_file() else []
        )
        if not path.exists() or (
            anchor and anchor not in [re.sub(r"[^\w-]", "", each.lower().replace(" ", "-")) for each in headings]
        ):
            broken.append(f"{target}#{anchor}")
    assert not broken
