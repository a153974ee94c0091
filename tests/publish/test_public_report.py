"""A release's report, in a browser."""

import polars as pl
import pytest

from saepipe.publish.measures import Measure
from saepipe.runs.releases import release
from tests.publish import made_up
from tests.publish.test_browser import browser  # noqa: F401

pytestmark = pytest.mark.xdist_group("browser")


def test_a_reader_finds_an_area_and_its_interval(browser, labelled_run, tmp_path):  # noqa: F811
    folder, version = release(labelled_run.folder, tmp_path, "poverty", None, None, None)
    rows = version.table.filter(pl.col("estimate").is_not_null(), level="area", indicator="fgt0")
    row, page, faults = rows.row(0, named=True), browser.new_page(), []
    page.on("pageerror", lambda error: faults.append(error))
    page.goto((folder / "report.html").as_uri())
    page.wait_for_selector("[data-chart=map] svg")
    page.fill("#lookup input", row["name"])
    card = page.inner_text("#found")
    assert f"{row['estimate']:.1%}" in card
    limits = made_up.limits(Measure("fgt0", None, None, "", 1), row["lower"], row["upper"])
    assert "between {} and {}".format(*limits) in card
    assert "CV" not in page.inner_text("main")
    assert faults == []
    page.close()
