"""A made-up country with rasters, boundaries and a survey like the DHS, whose true rates are known."""

import json
import sys
from pathlib import Path

import numpy as np
import polars as pl
import rasterio
import shapely
from rasterio.transform import from_origin
from scipy.ndimage import gaussian_filter
from scipy.special import expit

WEST, NORTH, STEP, SIDE = -25.0, 12.0, 0.02, 120  # in the Atlantic


def write_raster(path, values, transform, crs="EPSG:4326", **keys):
    shape = {"height": values.shape[0], "width": values.shape[1], "count": 1, "dtype": values.dtype}
    with rasterio.open(path, "w", "GTiff", **shape, crs=crs, transform=transform, compress="deflate", **keys) as file:
        file.write(values, 1)
    return path


def features(shapes, **properties):
    rows = (dict(zip(properties, row, strict=True)) for row in zip(*properties.values(), strict=True))
    found = [
        {"type": "Feature", "properties": row, "geometry": shape.__geo_interface__}
        for shape, row in zip(shapes, rows, strict=True)
    ]
    return {"type": "FeatureCollection", "features": found}


class Country:
    def __init__(self, seed=0):
        rng = np.random.default_rng(seed)

        def field(width):
            values = gaussian_filter(rng.normal(size=(SIDE, SIDE)), width)
            return (values - values.mean()) / values.std()

        towns, remote = 0.6 * field(8) + 0.8 * field(1.2), field(10)
        self.people = np.round(np.exp(3 + towns + 0.3 * field(0.3)), 1)
        self.lights = np.round(np.exp(towns + 0.5 * field(1)), 1)
        self.travel = np.round(60 * np.exp(0.5 * remote - 0.2 * towns))
        self.chance = expit(-0.6 - 0.5 * np.log1p(self.lights) + 0.35 * remote + 0.2 * field(8) + 0.25 * field(1))
        row, column = np.indices((SIDE, SIDE)).reshape(2, -1)
        self.x, self.y = WEST + STEP * (column + 0.5), NORTH - STEP * (row + 0.5)
        middle = WEST + STEP * SIDE / 2, NORTH - STEP * SIDE / 2
        seeds = shapely.multipoints(
            middle + 0.36 * (np.indices((6, 6)).reshape(2, -1).T - 2.8 + 0.6 * rng.random((36, 2)))
        )
        land = shapely.box(WEST, NORTH - STEP * SIDE, WEST + STEP * SIDE, NORTH).buffer(-0.3).buffer(0.28, quad_segs=4)
        cells = shapely.get_parts(shapely.voronoi_polygons(seeds, extend_to=land, ordered=True))
        self.shapes = shapely.set_precision(shapely.intersection(cells, land), 1e-4)
        self.names = np.array([f"D{number:02}" for number in range(1, 37)])
        self.regions = (
            np.array([["Southwest", "Northwest"], ["Southeast", "Northeast"]]).repeat(3, 0).repeat(3, 1).ravel()
        )
        self.area = shapely.STRtree(self.shapes).nearest(shapely.points(self.x, self.y))
        self.people[~shapely.contains_xy(land, self.x, self.y).reshape(SIDE, SIDE)] = 0
        people = self.people.ravel()
        self.truth = np.bincount(self.area, people * self.chance.ravel()) / np.bincount(self.area, people)

    def survey(self, seed=0, clusters=240, displaced_km=5):
        rng, people = np.random.default_rng(seed), self.people.ravel()
        pixel = np.sort(rng.choice(len(people), clusters, p=people / people.sum()))
        angle, distance = 2 * np.pi * rng.random(clusters), displaced_km / 111 * rng.random(clusters)
        rows = pl.DataFrame(
            {
                "cluster": np.arange(1, clusters + 1),
                "stratum": self.regions[self.area[pixel]],
                "district": self.names[self.area[pixel]],
                "weight": rng.uniform(0.8, 1.2, clusters).round(3),
                "LONGNUM": (self.x[pixel] + distance * np.cos(angle)).round(5),
                "LATNUM": (self.y[pixel] + distance * np.sin(angle)).round(5),
            }
        )[np.repeat(np.arange(clusters), 12)]
        return rows.with_columns(stunted=rng.binomial(1, self.chance.ravel()[pixel].repeat(12)))

    def write(self, folder):
        """Gives the keywords of `saepipe.estimate`, apart from the survey."""
        grid, layers = from_origin(WEST, NORTH, STEP, STEP), {"lights": self.lights, "travel": self.travel}
        people = np.where(self.people > 0, self.people, -99999).astype("float32")
        (folder / "districts.geojson").write_text(
            json.dumps(features(self.shapes, district=self.names, region=self.regions))
        )
        rasters = {
            name: write_raster(folder / f"{name}.tif", one.astype("float32"), grid) for name, one in layers.items()
        }
        return {
            "formula": "stunted ~ log1p(lights) + log(travel) + log(density)",
            "outcome": "binary",
            "area": "district",
            "psu": "cluster",
            "weight": "weight",
            "boundaries": folder / "districts.geojson",
            "grid": {
                "population": write_raster(folder / "population.tif", people, grid, nodata=-99999),
                "covariates": rasters,
            },
        }


if __name__ == "__main__":
    country = Country()
    country.write(folder := Path(sys.argv[1]))
    is_unknown = pl.col("cluster").is_in([17, 143])
    unknown = (pl.when(is_unknown).then(0).otherwise(name).alias(name) for name in ("LONGNUM", "LATNUM"))
    country.survey().with_columns(unknown).write_csv(folder / "children.csv")
