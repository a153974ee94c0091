"""Does a fitted study, from one sample, foresee what a design-based study finds on the whole population?

    python benchmarks/planning.py FOLDER [--methods direct composite] [--repetitions 10] [--samples 3]

The folder is as for accuracy.py. Each line gives the true share of the areas at half and at twice the sample's size,
and then the error of the share that each sample foresees, and of the nearest value in its range.
"""

import argparse
import json
import tempfile
import warnings
from pathlib import Path

import numpy as np
import polars as pl

import saepipe
from saepipe.simulation.config import load_plan
from saepipe.simulation.preparation import prepare_study

STUDY = """
model = {{ formula = "{formula}", area = "area" }}
estimate = {{ methods = {methods}, poverty_line = {line}, levels = "region", draws = 200, replicates = 50 }}
publish.gates = []
"""
DESIGNS = {"stratified": [], "two-stage": ["design=two-stage", "psu=['area', 'cluster']", "take=8"]}
KEY = ["variant", "indicator", "method", "share"]


def shares(folder: Path, *changes: str) -> pl.DataFrame:
    summary = saepipe.simulate(folder / "study.toml", changes=changes, workers=1).summary
    areas = summary.filter(level="area", sample_size="all")
    return pl.concat(
        areas.select(*KEY[:3], share=pl.lit(name), value=name, lower=f"{name}_lower", upper=f"{name}_upper")
        for name in ("publishable", "reliable")
    )


def compare(path: Path, formula: str, design: str, options: argparse.Namespace, folder: Path) -> pl.DataFrame:
    rows = pl.read_parquet(path)
    size, line = min(max(3000, 20 * rows["area"].n_unique()), rows.height // 10), 0.6001 * np.median(rows["y"])
    (folder / "study.toml").write_text(STUDY.format(formula=formula, methods=options.methods, line=line))
    common = [f"simulation.{key}" for key in (*DESIGNS[design], f"size={size}", f"repetitions={options.repetitions}")]
    sizes = [f"variants.half.simulation.size={size // 2}", f"variants.twice.simulation.size={2 * size}"]
    whole = f"census.path='{path.absolute()}'"
    found = shares(folder, whole, *common, *sizes).drop("lower", "upper")
    sampler = prepare_study(load_plan(folder / "study.toml", [whole, *common])).variants[0].design
    rows.drop("y").write_parquet(folder / "census.parquet")
    fitted = ["simulation.kind=fitted", "census.path=census.parquet", "survey={path='survey.parquet', weight='weight'}"]
    fitted += ["survey.psu=['area', 'cluster']"] if DESIGNS[design] else []
    for seed in range(options.samples):
        draw = sampler.draw(rows["y"].to_numpy(), np.random.default_rng([options.seed, seed]))
        rows[draw.rows].with_columns(weight=draw.weight).write_parquet(folder / "survey.parquet")
        both = found.join(shares(folder, *fitted, *common, *sizes), on=KEY, maintain_order="left")
        truth, error = both["value"], both["value_right"] - both["value"]
        beyond = truth.clip(both["lower"], both["upper"]) - truth
        found = found.with_columns(error.alias(f"error {seed + 1}"), beyond.alias(f"beyond {seed + 1}"))
    return found.sort(KEY[::-1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--methods", nargs="+", default=["direct", "composite"])
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--only")
    for name, default in (("repetitions", 10), ("samples", 3), ("seed", 1)):
        parser.add_argument(f"--{name}", type=int, default=default)
    options, found = parser.parse_args(), []
    warnings.simplefilter("ignore")
    pl.Config(tbl_rows=-1, tbl_cols=-1, float_precision=2, tbl_formatting="NOTHING", tbl_hide_column_data_types=True)
    for name, formula in json.loads((options.folder / "formulas.json").read_text()).items():
        path = options.folder / f"{name}.parquet"
        for design in options.designs if options.only in (None, name) else ():
            if not DESIGNS[design] or "cluster" in pl.read_parquet_schema(path):
                with tempfile.TemporaryDirectory() as folder:
                    found.append(compare(path, formula, design, options, Path(folder)))
                print(name, design, found[-1], flush=True)
    errors, error = pl.concat(found).drop("value").unpivot(index=KEY), pl.col("value").abs()
    figures = {"mean": error.mean(), "worst": error.max(), "within_a_tenth": (error <= 0.1).mean()}
    kinds = errors.group_by("method", pl.col("variable").str.strip_chars(" 0123456789"))
    print(kinds.agg(**figures, none=(error < 1e-9).mean()))


if __name__ == "__main__":
    main()
