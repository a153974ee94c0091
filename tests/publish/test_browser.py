import os
import re
from contextlib import contextmanager
from importlib.util import find_spec

import polars as pl
import pytest

import saepipe
from saepipe import cli
from saepipe.estimates.sharing import shared
from saepipe.publish.measures import Measure
from saepipe.runs.writing import write_for_people
from tests.publish import made_up
from tests.publish.browser import chromium, chromium_path

pytestmark = pytest.mark.xdist_group("browser")


@pytest.fixture(scope="module")
def browser():
    if not (chromium_path() and find_spec("playwright")):
        give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        give_up("needs Chromium on the PATH (apt-get install chromium) and the playwright package")
    with chromium() as running:
        yield running


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report") / "demo"
    assert cli.main(["demo", "--out", str(folder)]) == 0
    return saepipe.load(folder)


@contextmanager
def opened(browser, path, width=1280, address="", **device):
    """The page, which must log no error and ask for nothing but its own file."""
    page, complaints = browser.new_page(viewport={"width": width, "height": 800}, **device), []
    page.on("console", lambda message: message.type in ("error", "warning") and complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(error.message))
    page.on(
        "request",
        lambda request: not request.url.startswith((path.as_uri(), "blob:")) and complaints.append(request.url),
    )
    page.set_default_timeout(15_000)
    page.goto(f"{path.as_uri()}#{address}")
    yield page
    page.close()
    assert complaints == []


def drawn_charts(page):
    for chart in page.locator(".chart").all():
        chart.locator(".trace path").first.wait_for(state="attached")
    return [chart.get_attribute("data-chart") for chart in page.locator(".chart").all()]


def chart_of(page, name):
    """A chart's traces, layout and words, once it is drawn for the present view."""
    page.locator(f"[data-chart={name}]").evaluate("(box) => box.scrollIntoView({ block: 'center' })")
    return page.locator(f"[data-chart={name}][aria-busy=false]").evaluate(
        "({ data, layout, parentElement: figure }) => ({ data, layout,"
        "shows: figure.querySelector('.shows').textContent, note: figure.querySelector('.left-out').textContent })"
    )


def rows(page, table="#estimates"):
    return page.evaluate(
        f"[...document.querySelectorAll('{table} tbody tr')].map(r => [...r.cells].map(c => c.textContent.trim()))"
    )


def written(folder, result, mapped=()):
    boundaries = None
    if mapped:
        config = made_up.config(report={"boundaries": made_up.write_map(folder / "map.geojson", mapped)})
        boundaries = made_up.boundaries(config, made_up.domains(mapped))
    write_for_people(result, folder, boundaries)
    return folder / "report.html"


def test_the_demo_draws_every_chart_and_its_table_works(browser, demo):
    rates = (
        shared(demo)
        .estimates.filter(level="area", indicator="fgt0", method="composite")
        .filter(pl.col("flag") != "suppress")
    )
    with opened(browser, demo.folder / "report.html") as page:
        assert len(set(drawn_charts(page))) == 12
        assert page.inner_text("#publishable") == f"{rates.height} of 51 areas can be published"

        page.click("#estimates th >> text=Estimate")
        highest = rates.sort("estimate").row(-1, named=True)
        assert rows(page)[0][1] == f"{highest['estimate']:.1%}"

        page.fill("#estimates input[name=search]", "carolina")
        assert sorted(row[0] for row in rows(page)) == ["North Carolina", "South Carolina"]

        page.click(".headline >> text=Mean income")
        page.select_option("#method", "hb")
        page.fill("#estimates input[name=search]", "texas")
        texas = shared(demo).estimates.filter(area="Texas", indicator="mean", method="hb")["estimate"].item()
        assert rows(page)[0][1] == f"{texas:,.0f}"

        page.fill("#estimates input[name=search]", "")
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        assert len(rows(page)) == 51
        assert page.evaluate("[...poorest.querySelectorAll('.scroll')].every((s) => s.scrollWidth <= s.clientWidth)")
        assert (
            page.evaluate("Math.max(...[...document.querySelectorAll('#overview .main-svg')].map(s => s.clientWidth))")
            <= 700
        )


def test_limits_are_rounded_outwards_and_a_half_away_from_zero(browser, demo):
    rate, halves = Measure("fgt0", None, None, "", 1), [0.1225, 0.1235, 0.0045, -0.0125, -0.0001]
    with opened(browser, demo.folder / "report.html") as page:
        script = "import('wording.js').then((m) => m.between(...[0.12389, 0.07 * 2 + 1e-4], m.percent))"
        assert page.evaluate(script) == "12.3% to 14.1%"
        assert page.evaluate("import('wording.js').then((m) => m.between(-0.01, 0.07 * 100, m.whole))") == "-1 to 7"
        on_screen = page.evaluate(f"import('wording.js').then((m) => {halves}.map((one) => m.percent(one)))")
    assert on_screen == list(map(rate.format, halves)) == ["12.3%", "12.4%", "0.5%", "-1.3%", "0.0%"]
    assert made_up.limits(rate, 0.12389, 0.1401) == ["12.3%", "14.1%"]


def test_awkward_names_stay_text_and_hidden_figures_stay_hidden(browser, tmp_path):
    codes = (*made_up.AWKWARD, "noisy", "tiny")
    with opened(browser, written(tmp_path, made_up.result(codes), codes), width=380) as page:
        drawn_charts(page)
        assert [row[0] for row in rows(page)] == list(codes)
        assert [row[4] for row in rows(page)[-2:]] == ["Suppressed", "Withheld"]
        assert not re.search(r"\d", "".join(cell for row in rows(page)[-2:] for cell in row[1:4]))
        labels = page.locator("[data-chart=ranking] .ytick text").all_text_contents()
        assert len(labels) == 4
        assert all(any(code.startswith(label.rstrip("…")) for code in made_up.AWKWARD) for label in labels)
        assert page.locator("img, .chart a[href], .chart text a").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 380

        page.fill("#estimates input[name=search]", "cordoba")
        assert [row[0] for row in rows(page)] == [made_up.AWKWARD[3]]

        # The six areas lie three by two, so the third is at the bottom right and the sixth above it.
        frame = page.locator("[data-chart=map] .nsewdrag")
        chart_of(page, "map")
        size = frame.bounding_box()
        for down, expected in [(0.7, made_up.AWKWARD[2]), (0.3, "tinyWithheld")]:
            page.mouse.move(size["x"] + 0.78 * size["width"], size["y"] + down * size["height"])
            assert page.text_content(".tooltip").startswith(expected)


def test_every_choice_works_in_a_run_with_gaps(browser, tmp_path):
    estimate = {"methods": ["direct", "eb", "direct-el"], "indicators": ["mean", "gini"], "mse": "none"}
    result = made_up.result(
        [f"D{number}" for number in range(70)] + ["unsampled"], estimate=estimate | {"levels": "zone"}
    )
    with opened(browser, written(tmp_path, result)) as page:
        assert drawn_charts(page) == ["ranking", "model-vs-direct", "cv"]
        for menu, choice in [("#method", "direct-el"), ("#level", "zone"), ("#indicator", "gini"), ("#level", "total")]:
            page.select_option(menu, choice)
            page.evaluate("dispatchEvent(new Event('beforeprint'))")
        assert page.locator("#method option").all_text_contents() == ["EB", "Direct"]
        assert [row[0] for row in rows(page)] == ["total"]


def test_a_notebook_shows_a_stored_map(browser, demo, tmp_path):
    notebook = tmp_path / "notebook.html"
    notebook.write_text(
        f'<meta charset="utf-8">{demo.plot("map", indicator="mean", method="hb")._repr_html_()}', "utf-8"
    )
    with opened(browser, notebook) as page:
        frame = page.frame_locator("iframe")
        assert drawn_charts(frame) == ["map"]
        assert frame.locator(".shows").inner_text() == "Mean income · HB estimates · by area"


def test_a_simulation_report_draws_its_variants(browser, demo, tmp_path):
    config = tmp_path / "study.toml"
    config.write_text(
        f"census.path = '{demo.folder / 'population.csv'}'\n"
        "model = { formula = 'income ~ educ + exper', area = 'state' }\n"
        "estimate = { methods = ['direct', 'eb'], indicators = 'fgt0', poverty_line = 460, replicates = 5 }\n"
        "simulation.repetitions = 3\n"
        "variants = { plain = {}, '<b>shifted</b>' = { model.shift = 100 } }\n"
    )
    assert cli.main(["simulate", str(config), "--out", str(tmp_path / "study"), "--quiet"]) == 0
    summary = pl.read_csv(tmp_path / "study" / "summary.csv", schema_overrides={"sample_size": pl.String})
    bias = summary.filter(variant="plain", level="area", method="eb", sample_size="all")["relative_bias"].item()
    with opened(browser, tmp_path / "study" / "report.html") as page:
        assert len(drawn_charts(page)) == 8
        names = ["Direct", "EB, plain", "EB, <b>shifted</b>"]
        assert [row[0] for row in rows(page, "#summary")] == names
        assert page.locator("[data-chart=rmse] .legendtext").all_text_contents() == names
        assert rows(page, "#summary")[1][2].startswith(f"{bias:.1%}")


def test_the_report_opens_with_the_poorest_areas(browser, demo):
    with opened(browser, demo.folder / "report.html") as page:
        chosen = {"level": "area", "indicator": "fgt0", "method": page.input_value("#method")}
        run = shared(demo)
        rates = run.estimates.filter(**chosen).join(run.rankings.filter(**chosen), on="area").sort("rank", "area")
        poorest = rates.filter(pl.col("rank") <= rates["rank"][9])
        marks = {"ok": "", "caution": " Caution", "suppress": " Suppressed"}
        listed = rows(page, "#poorest > :first-child")
        assert [row[0] for row in listed] == [area + marks[flag] for area, flag in poorest["area", "flag"].rows()]
        assert listed[0][3] == "{} to {}".format(*rates.select("rank_lower", "rank_upper").row(0))
        most = rates.sort(-pl.col("estimate") * pl.col("population"))["area"][0]
        assert f"by rate: {listed[0][0]}" in page.inner_text("#first")
        assert f"numbers of poor: {most}" in page.inner_text("#first")
        assert f"Clearly below ({rates.filter(p_above_total=0).height}): " in page.inner_text("#sides")

        page.click(".headline >> text=Mean")
        means = run.rankings.filter(**chosen | {"indicator": "mean"})
        lowest = means.filter(pl.col("rank") == pl.col("rank").max())["area"]
        assert rows(page, "#poorest")[0][0].startswith(tuple(lowest))
        direct = run.estimates.filter(pl.col("cv") > 0, **chosen | {"indicator": "mean", "method": "direct"})
        assert float(rows(page, "#gains")[0][1][:-1]) == pytest.approx(100 * direct["cv"].median(), abs=0.06)


def map_traces(page, chart="map"):
    """Each filled class, by its name in the legend: its colour and its number of rings."""
    traces = chart_of(page, chart)["data"]
    return {one["legendgroup"]: (one["fillcolor"], one["x"].count(None)) for one in traces if "fillcolor" in one}


def test_groups_are_mapped_by_merging_areas_and_a_search_finds_them(browser, labelled_run):
    with opened(browser, labelled_run.folder / "report.html") as page:
        page.click(".headline >> text=Mean")
        assert sum(rings for _, rings in map_traces(page).values()) == 11
        page.fill("#lookup input", "ville 1")
        map_traces(page)
        assert page.text_content("[data-chart=map] .annotation-text") == "Villé 1"
        assert [row[0] for row in rows(page)] == ["1", "10", "11", "12"]
        assert rows(page)[0][2] == "South"
        page.fill("#estimates input[name=search]", "12")
        assert chart_of(page, "map")["note"] == "1 has no boundary, and is not drawn."

        page.select_option("#level", label="Province")
        page.fill("#lookup input", "centre")
        centre = (
            shared(labelled_run)
            .estimates.filter(level="prov", area="2", indicator="mean", method="eb")["estimate"]
            .item()
        )
        assert f"{centre:,.0f} " in page.inner_text("#found")
        assert [rings for _, rings in map_traces(page).values()] == [1, 1, 1]

        page.select_option("#level", label="Setting")
        assert sum(rings for _, rings in map_traces(page).values()) == 11
        assert "cannot show the level “Setting”" in chart_of(page, "map")["note"]


def test_the_least_certain_areas_are_the_darkest(browser, tmp_path):
    codes = [f"D{number}" for number in range(30)] + ["noisy"]
    with opened(browser, written(tmp_path, made_up.result(codes), codes)) as page:
        classes = map_traces(page, "cv-map")
        assert [name.partition(":")[0] for name in classes] == ["Suppressed", *["Caution"] * 2, *["Reliable"] * 2]
        brightness = [sum(bytes.fromhex(colour[1:])) for colour, _ in classes.values()]
        assert brightness == sorted(set(brightness))


def test_a_french_report_fits_a_phone_and_prints_its_header(browser, labelled_run, tmp_path):
    assert cli.main(["export", str(labelled_run.folder), "--language", "fr", "--out", str(tmp_path / "fr.html")]) == 0
    rates = shared(labelled_run).estimates.filter(level="area", indicator="fgt0", method="eb")
    usable = rates.filter(pl.col("flag") != "suppress")
    with opened(browser, tmp_path / "fr.html", width=400) as page:
        assert page.inner_text("#publishable").endswith(f"{usable.height} sur 12")
        assert set(usable["flag"]) == {"caution"}
        assert page.inner_text("#cautioned") == "Toutes demandent de la prudence."
        shown = {row[0]: row[-9] for row in rows(page)}[usable["area"][0]]
        assert shown == f"{100 * usable['estimate'][0]:.1f}\N{NO-BREAK SPACE}%".replace(".", ",")
        assert page.evaluate("estimates.querySelector('table').getBoundingClientRect().right") <= 400
        assert page.evaluate("document.documentElement.scrollWidth") <= 400

        # Chromium repeats a header on each page, but leaves out its buttons.
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        assert page.locator("#estimates th button").count() == 0
        assert "Estimation" in page.locator("#estimates th").all_text_contents()
