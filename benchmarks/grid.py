"""Time and memory of a run on a national raster at 100 m.

    python -m benchmarks.grid FOLDER [--set grid.cell_km=5]

The first call writes the files: 120 million pixels, all inhabited, 700 areas, two covariates and 1,400 clusters.
"""

import json
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import polars as pl
import rasterio
import shapely
from rasterio.transform import from_origin
from rasterio.windows import Window

from tests.places.country import features, write_raster

CONFIG = """
survey = { path = "survey.csv", psu = "cluster", longitude = "lon", latitude = "lat" }
grid = { population = "people.tif", covariates = { lights = "lights.tif", travel = "travel.tif" } }
model = { formula = "income ~ lights + travel + log(density)", area = "district" }
estimate = { poverty_line = 0.6 }
report = { boundaries = "districts.geojson" }
"""


def write(folder: Path) -> None:
    rng = np.random.default_rng(1)
    shape = {"width": 12_000, "height": 10_000, "count": 1, "dtype": "float32", "crs": "EPSG:4326"}
    with rasterio.open(folder / "people.tif", "w", transform=from_origin(3, 13, 1 / 1200, 1 / 1200), **shape) as file:
        for row in range(0, 10_000, 100):
            file.write(3 * rng.random((100, 12_000), "float32"), 1, window=Window(0, row, 12_000, 100))
    write_raster(folder / "travel.tif", rng.random((1200, 1400), "float32"), from_origin(2, 14, 1 / 120, 1 / 120))
    write_raster(
        folder / "lights.tif", rng.random((2200, 2600), "float32"), from_origin(3e5, 15e5, 500, 500), "EPSG:3857"
    )
    land = shapely.box(3.05, 4.7, 12.95, 12.95)
    seeds = shapely.multipoints(rng.uniform((3.1, 4.8), (12.9, 12.9), (700, 2)))
    shapes = shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(seeds, extend_to=land)), land)
    (folder / "districts.geojson").write_text(
        json.dumps(features(shapely.segmentize(shapes, 0.005), district=range(700)))
    )
    points = rng.uniform((3.1, 4.8), (12.9, 12.9), (1400, 2))
    area = shapely.STRtree(shapes).nearest(shapely.points(points))
    rows = pl.DataFrame({"cluster": np.arange(1400), "district": area, "lon": points[:, 0], "lat": points[:, 1]})
    rows[np.repeat(np.arange(1400), 25)].with_columns(income=rng.lognormal(0, 0.6, 35_000)).write_csv(
        folder / "survey.csv"
    )
    (folder / "run.toml").write_text(CONFIG)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    if not (folder / "run.toml").exists():
        folder.mkdir(exist_ok=True)
        write(folder)
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "saepipe", "run", folder / "run.toml", *sys.argv[2:]], check=True)
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds, processor = time.perf_counter() - start, used.ru_utime + used.ru_stime
    print(f"{seconds:.0f} s, {processor:.0f} s of processor time, {used.ru_maxrss / 2**20:.2f} GB")
