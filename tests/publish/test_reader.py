"""What a reader does with the report, in a browser. The tests share one made-up run of 320 areas and three periods."""

import struct
from dataclasses import replace

import polars as pl
import pytest

from saepipe.estimates.derived_tables import CHANGES
from saepipe.estimates.sharing import shared
from saepipe.publish.boundaries import Boundaries
from saepipe.publish.chart_data import times_of
from saepipe.publish.edition import Edition, shown_changes
from saepipe.publish.report import write_report
from tests.publish import made_up
from tests.publish.test_browser import browser, chart_of, opened, rows, written  # noqa: F401

pytestmark = pytest.mark.xdist_group("browser")

NAMES = {
    "D0": "Côte-d\N{RIGHT SINGLE QUOTATION MARK}Or",
    "D1": "Vandœuvre",
    "D2": "Spring\N{LATIN SMALL LIGATURE FI}eld",
    "D3": "Santa Rosa",
    "D300": "Santa Rosa",
}
CODES = [*(f"D{number}" for number in range(317)), "noisy", "tiny", "unsampled"]
LINES = {"2010": "400", "2012": "500", "2020": "600"}
SCALES = {"eb": (1.2, 1.1, 1.0), "direct": (2.0, 1.5, 1.0)}


def three_periods():
    """The model falls by a sixth and the survey by half. D5 is suppressed in the first period alone."""
    estimate = {"methods": ["direct", "eb"], "indicators": ["mean", "fgt0"], "levels": "zone", "poverty_line": 600}
    run = made_up.result(CODES, NAMES, estimate=estimate)
    run.manifest["config"]["estimate"]["poverty_line"] = list(map(float, LINES.values()))
    run.manifest["regions"] = {"zone": {"north": CODES[:160], "south": CODES[160:]}}
    tables = []
    for place, (period, line) in enumerate(LINES.items()):
        scale = pl.col("method").replace_strict({method: own[place] for method, own in SCALES.items()})
        is_suppressed = (pl.col("area") == "D5") & (place == 0)
        tables.append(
            run.estimates.with_columns(
                pl.col("estimate", "lower", "upper") * scale,
                period=pl.lit(period),
                poverty_line=pl.when(pl.col("indicator") == "fgt0").then(pl.lit(line)),
                flag=pl.when(is_suppressed).then(pl.lit("suppress")).otherwise("flag"),
            )
        )
    changes = []
    for start, end in ((0, 1), (1, 2), (0, 2)):
        change = tables[end]["estimate"] - tables[start]["estimate"]
        own = tables[end].with_columns(change=change, lower=1.5 * change, upper=0.5 * change, to="period")
        changes.append(own.with_columns(tables[start]["period"].alias("from")).filter(~pl.col("withheld")))
    return replace(run, estimates=pl.concat(tables), derived={CHANGES.name: CHANGES.of(changes)})


@pytest.fixture(scope="module")
def run():
    return three_periods()


@pytest.fixture(scope="module")
def path(run, tmp_path_factory):
    return written(tmp_path_factory.mktemp("reader"), run, CODES)


@pytest.fixture(scope="module")
def tab(browser, path):  # noqa: F811
    with opened(browser, path) as page:
        yield page


def visit(page, address):
    page.evaluate(
        "(hash) => location.hash === hash || new Promise((done) => {"
        "addEventListener('hashchange', () => done(), { once: true }); location.hash = hash; })",
        f"#{address or 'page=1'}",
    )


@pytest.fixture
def page(tab):
    visit(tab, "")
    return tab


def latest(run, **key):
    return shared(run).estimates.filter(**{"period": "2020", "indicator": "fgt0", "level": "area", **key})


def test_the_list_of_the_poorest_marks_each_area_and_counts_those_it_cannot_rank(page, run):
    rates = latest(run, method="eb").filter(pl.col("flag") != "suppress").sort("estimate", descending=True)
    poorest = rates.filter(pl.col("estimate") >= rates["estimate"][9])
    expected = {NAMES.get(area, area) + (" Caution" * (flag != "ok")) for area, flag in poorest["area", "flag"].rows()}
    assert {row[0] for row in rows(page, "#poorest > :first-child")} == expected
    assert page.locator(".unranked").first.inner_text() == "2 cannot be ranked: noisy Suppressed, tiny Withheld"
    assert "2 cannot be ranked" in page.inner_text("#first")


def test_every_part_follows_the_menus(page, run):
    page.select_option("#method", "direct")
    page.select_option("#level", "zone")
    total = f"{latest(run, method='direct', level='total')['estimate'].item():.1%}"
    assert f"{total} overall, Direct" in page.text_content(".headline[aria-pressed=true]")
    assert total in page.inner_text("#sides h3")
    assert {row[0].split()[0] for row in rows(page, "#poorest > :first-child")} == {"north", "south"}
    for name in ("ranking", "series", "cv", "model-vs-direct"):
        assert "Direct estimates · by zone" in chart_of(page, name)["shows"]
    assert "cannot show the level" in chart_of(page, "map")["note"]


def test_one_place_tells_all_about_an_area(page, run):
    rates = latest(run, method="eb").filter(pl.col("flag") != "suppress").sort("estimate")
    own = rates.row(-1, named=True)
    visit(page, f"area={own['area']}")
    card = page.inner_text("#found")
    side = "Clearly above" if own["lower"] > latest(run, method="eb", level="total")["upper"].item() else "Not clearly"
    limits = made_up.limits(Edition(run).main_measure, own["lower"], own["upper"])
    for expected in (f"{own['estimate']:.1%}", " to ".join(limits), "1 of 318", side):
        assert expected in card
    assert card.count("Clear fall") == 6
    visit(page, "area=noisy")
    assert "Suppressed" in page.inner_text("#found") and "CV" not in page.inner_text("#found")


def test_changes_obey_the_flags_and_every_area_can_be_found(page):
    visit(page, "search=D5&changeSort=code")
    assert rows(page, "#series")[0][3] == "Suppressed"
    assert rows(page, "#series")[0][6:] == ["\N{EN DASH}", "\N{EN DASH}", "Suppressed", "\N{EN DASH}"]
    page.select_option("#span", "2012_2020")
    assert rows(page, "#series")[0][8].startswith("Clear fall")
    page.fill("#changes input[name=search] >> nth=0", "tiny")
    assert rows(page, "#series")[0][3:6] == ["Withheld"] * 3
    visit(page, "changePage=16")
    assert page.inner_text("#series .matches") == "Rows 301 to 320 of 320."
    name = page.inner_text("#series tbody a >> nth=0")
    page.click("#series tbody a >> nth=0")
    assert chart_of(page, "series")["data"][1]["name"] == f"{name}, EB"


def test_a_suppressed_estimate_has_no_change_in_any_file_for_people(run):
    own = shown_changes(shared(run)).filter(area="D5", indicator="fgt0", method="eb")
    assert own.drop_nulls("change")["from", "to"].rows() == [("2012", "2020")]


def test_a_trend_has_the_direct_change_a_time_axis_and_each_periods_line(page):
    assert "EB: -" in page.inner_text("#moves") and "Direct: -" in page.inner_text("#moves")
    chart = chart_of(page, "series")
    assert [trace.get("name") for trace in chart["data"][1:]] == ["Overall, EB", "Overall, Direct"]
    assert chart["data"][1]["x"] == [2010, 2012, 2020]
    assert "2010<br>line 400" in chart["layout"]["xaxis"]["ticktext"] and "600" not in chart["shows"]
    assert chart["note"] == "The pale lines are 107 of 320."


@pytest.mark.parametrize(
    ("periods", "times"),
    [
        (["2018Q1", "2018-Q3", "2020"], [2018, 2018.5, 2020]),
        (["2018-01", "201807", "2019-01-01"], [2018, 2018.5, 2019]),
        (["2005/06", "2010/11", "2018-19", "2020-2021"], [2005, 2010, 2018, 2020]),
        (["1", "2", "5"], [1, 2, 5]),
        (["baseline", "endline"], None),
        (["2020", "2018"], None),
    ],
)
def test_periods_are_placed_in_time(periods, times):
    assert times_of(periods) == times


def test_a_chart_says_what_it_leaves_out(page):
    for name in ("ranking", "model-vs-direct", "cv"):
        assert "318 of 320 are shown" in chart_of(page, name)["note"]


@pytest.mark.parametrize(
    ("query", "codes"),
    [("cote d'or", ["D0"]), ("vandoeuvre", ["D1"]), ("springfield", ["D2"]), ("santa-rosa", ["D3", "D300"])],
)
def test_a_search_forgives_spelling(page, query, codes):
    page.fill("#lookup input", query)
    assert [row[0] for row in rows(page)] == codes


def test_namesakes_have_their_regions_and_the_table_can_jump(page):
    page.fill("#lookup input", "santa rosa")
    assert page.locator("#lookup .offers a").all_inner_texts() == ["Santa Rosa (north)", "Santa Rosa (south)"]
    page.fill("#lookup input", "santa rosa, south")
    assert page.inner_text("#found h3") == "Santa Rosa (south) D300"
    page.fill("#lookup input", "")
    page.fill("#estimates .pager input", "9")
    page.keyboard.press("Enter")
    assert rows(page)[0][0] == "D160"


def test_a_link_a_printout_and_a_picture_show_the_same_view(page, browser, path):  # noqa: F811
    page.select_option("#indicator", "mean")
    page.select_option("#method", "direct")
    page.fill("#estimates input[name=search]", "D1")
    page.click("#estimates th >> text=Estimate")
    page.click("#estimates [aria-label=Next]")
    page.click(".links >> text=Table")
    view = "Mean income · Direct estimates · by area · 2020"
    with opened(browser, path, address=page.url.partition("#")[2]) as other:
        assert rows(other) == rows(page) and other.evaluate("scrollY") > 1000
        other.evaluate("dispatchEvent(new Event('beforeprint'))")
        assert other.inner_text("#printed-view") == f"{view} · Vandœuvre · Search: D1"
        assert rows(other)[:20] == rows(page) and not other.is_visible("#precision")

    height = chart_of(page, "ranking")["layout"]["height"]
    page.evaluate(
        "const save = Plotly.downloadImage; void (Plotly.downloadImage = (a, b) => save(window.saved = a, b))"
    )
    with page.expect_download() as download:
        page.dispatch_event("[data-chart=ranking] [data-title^=Download]", "click")
    assert view in page.evaluate("saved.layout.title.text")
    assert struct.unpack(">I", download.value.path().read_bytes()[20:24])[0] > 3 * height


def test_a_map_of_regions_and_the_precision_of_a_count(browser, tmp_path):  # noqa: F811
    run = made_up.result(estimate={"indicators": ["poor"], "levels": "zone"})
    row = {"method": "eb", "indicator": "fgt0", "poverty_line": None, "level": "total", "area": "total"}
    run.diagnostics["comparisons"] = [row | {"model": 0.3, "direct": 0.25, "standard_error": 0.02, "failed": False}]
    outlines = {code: [[ring]] for code, ring in zip(("north", "south"), made_up.grid(2), strict=True)}
    write_report(Edition(run), [], Boundaries(outlines, level="zone"), tmp_path / "report.html")
    with opened(browser, tmp_path / "report.html") as page:
        chart = chart_of(page, "map")
        assert chart["shows"].endswith("by zone") and "cannot show the level “Area”" in chart["note"]
        assert sum(trace["x"].count(None) for trace in chart["data"] if "fillcolor" in trace) == 2
        assert rows(page, "#totals") == [["EB", "30.0%", "25.0%", "yes"]] and not page.is_visible("#gains")


def test_on_a_phone_the_menus_stay_and_a_finger_moves_the_map(browser, path):  # noqa: F811
    with opened(browser, path, width=380, has_touch=True, is_mobile=True) as page:
        whole = chart_of(page, "map")["layout"]["xaxis"]["range"]
        assert page.evaluate("scrollY") > 0 and page.locator(".controls").bounding_box()["y"] == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 380
        frame = page.locator("[data-chart=map] .nsewdrag").bounding_box()
        x, y = frame["x"] + frame["width"] / 2, frame["y"] + frame["height"] / 2
        screen = page.context.new_cdp_session(page)

        def touch(*steps):
            for kind, points in zip(["touchStart", *["touchMove"] * 3, "touchEnd"], [*steps, []], strict=True):
                screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
            return chart_of(page, "map")["layout"]["xaxis"]["range"]

        pinched = touch(*([{"x": x - far, "y": y}, {"x": x + far, "y": y}] for far in (20, 40, 60, 80)))
        assert pinched[1] - pinched[0] < (whole[1] - whole[0]) / 2
        moved = touch(*([{"x": x - far, "y": y}] for far in (0, 30, 60, 90)))
        assert moved[0] > pinched[0] and "zoom=" in page.url
        page.touchscreen.tap(x, y)
        page.wait_for_selector("#found .card")
