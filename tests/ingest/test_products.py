"""Each product's samples, whose right values stand in its own file, and the ways to choose a product."""

from datetime import datetime
from pathlib import Path

import pytest
from pytest import approx

import queuecast
from queuecast.pipeline.core.errors import InputError
from queuecast.pipeline.ingest.inspection import inspect_logs
from queuecast.pipeline.ingest.products import catalog
from queuecast.pipeline.ingest.reading import read_log
from queuecast.pipeline.ingest.spec import InputSpec

PRODUCTS = {product.name: product for product in catalog.shipped()}
GITLAB = PRODUCTS["gitlab"].samples[0].text
OWN = """
title = "Our ticket system"
recognise.columns = ["t_in", "t_out"]
input.columns = { arrival = "t_in", end = "t_out", station = { value = "desk" } }
"""


def seconds(visit, first, last):
    return None if visit[last] is None else (visit[last] - visit[first]) / 1e9


@pytest.mark.parametrize("name", PRODUCTS)
def test_a_product_s_samples_are_recognised_and_read_as_its_file_says(tmp_path, name):
    product, file = PRODUCTS[name], tmp_path / "log"
    assert product.samples
    for sample in product.samples:
        file.write_text(sample.text)
        if product.refusal:
            with pytest.raises(InputError, match="file of summaries"):
                read_log([InputSpec(paths=file)])
            continue
        assert inspect_logs([InputSpec(paths=file)]).inputs[0].product == name
        log = read_log([InputSpec(paths=file)])
        assert log.input.set_aside == sample.set_aside
        for visit, right in zip(log.pieces[0].load().to_dicts(), sample.visits, strict=True):
            visit |= {"wait": seconds(visit, "arrival", "start"), "response": seconds(visit, "arrival", "end")}
            visit["arrival"] /= 1e9
            if "arrival" in right:
                right = right | {"arrival": datetime.fromisoformat(right["arrival"]).timestamp()}
            for key, value in right.items():
                assert visit[key] == (value if isinstance(value, str) else approx(value, abs=1e-6, rel=0)), key
            assert "wait" in right or visit["wait"] is None


def table_of_products():
    rows = (f"| `{product.name}` | {product.title} | {product.about} |" for product in PRODUCTS.values())
    return "\n".join(["| `--product` | Export | Reading |", "|---|---|---|", *rows]) + "\n"


def test_the_docs_table_is_that_of_the_data_files():
    page = (Path(__file__).parents[2] / "docs" / "formats.md").read_text("utf-8")
    assert table_of_products() in page, f"Put this in docs/formats.md:\n{table_of_products()}"


def test_a_stated_role_wins_over_the_product_s(read):
    assert read(GITLAB, columns={"arrival": "created_at"}).seconds("arrival", "start") == [600, None]
    assert read(GITLAB, columns={"station": "stage"})["station"] == ["test", "test"]


def test_a_filter_on_a_column_replaces_the_product_s_on_it(read):
    log = read(PRODUCTS["k6"].samples[0].text, include={"metric_name": "http_reqs"})
    assert log.seconds("arrival", "end") == [0.001]


def test_a_product_can_be_turned_off_and_an_unknown_one_is_refused(read):
    assert read(GITLAB, product="none")["station"][0] == "test"
    with pytest.raises(InputError, match=r'no product "gitlub".*gitlab'):
        read(GITLAB, product="gitlub")


@pytest.mark.parametrize("product", ["./products", "products/tickets.toml"])
def test_a_user_s_own_product_is_found_beside_the_config(tmp_path, product):
    (tmp_path / "products").mkdir()
    (tmp_path / "products" / "tickets.toml").write_text(OWN)
    (tmp_path / "log.csv").write_text("t_out,t_in\n9,4\n")
    (tmp_path / "c.toml").write_text(f'[[inputs]]\npaths = "log.csv"\nproduct = "{product}"\n')
    found = queuecast.inspect(config=tmp_path / "c.toml").inputs[0]
    assert (found.product, found.stations, found.first) == ("tickets", {"desk": 1}, "1970-01-01T00:00:04Z")
