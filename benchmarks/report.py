"""What the report and the workbook cost, and how soon the page opens. Run from the checkout's root:

python -m benchmarks.report               prints a table
python -m benchmarks.report --screenshot  remakes docs/report.png from the demo
"""

import argparse
import tempfile
import time
from pathlib import Path

from saepipe import cli
from saepipe.runs.writing import write_for_people
from tests.publish import made_up
from tests.publish.browser import chromium

SCREEN = {"width": 1280, "height": 780}


def seconds_to_open(browser, path: Path, screenshot: Path | None = None) -> float:
    """Until the first screen's map is drawn."""
    page = browser.new_page(viewport=SCREEN)
    start = time.perf_counter()
    page.goto(path.as_uri())
    page.locator("[data-chart=map] .trace path").first.wait_for(state="attached")
    page.evaluate("new Promise((painted) => requestAnimationFrame(() => setTimeout(painted)))")
    seconds = time.perf_counter() - start
    if screenshot:
        page.screenshot(path=screenshot)
    page.close()
    return seconds


def measure(areas: int, methods: list[str], folder: Path, browser) -> str:
    """Four indicators, and a map with 100 points to an area."""
    codes = [f"D{number}" for number in range(areas)]
    result = made_up.result(codes, estimate={"methods": methods})
    path = made_up.write_map(folder / "map.geojson", codes, made_up.grid(areas, points_per_side=25))
    start = time.perf_counter()
    boundaries = made_up.boundaries(made_up.config(report={"boundaries": path}), made_up.domains(codes))
    mapped = time.perf_counter()
    write_for_people(result, folder, boundaries)
    written = time.perf_counter()
    report = folder / "report.html"
    return (
        f"| {areas:,} | {len(methods)} | {mapped - start:.1f} s | {written - mapped:.1f} s "
        f"| {report.stat().st_size / 1e6:.1f} MB | {seconds_to_open(browser, report):.1f} s |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--screenshot", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, chromium() as browser:
        folder = Path(scratch)
        if options.screenshot:
            cli.main(["demo", "--out", str(folder / "demo")])
            seconds_to_open(browser, folder / "demo" / "report.html", Path(__file__).parents[1] / "docs" / "report.png")
            return
        print(
            "| Areas | Methods | Reading the map | Report and workbook | Page | Opens in |\n|---|---|---|---|---|---|"
        )
        for areas, methods in [(1000, ["direct", "eb"]), (10_000, ["direct", "eb"]), (10_000, ["direct", "eb", "hb"])]:
            print(measure(areas, methods, folder, browser), flush=True)


if __name__ == "__main__":
    main()
