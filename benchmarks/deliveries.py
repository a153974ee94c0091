"""How often `delivery-changed` stops a clean delivery from a real population, and a faulty one.

    python benchmarks/deliveries.py FOLDER [--samples 5]

FOLDER and the designs are as in gates.py. Each sample is a first delivery, and a round after the last one.
"""

import argparse
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from gates import DESIGNS, draw, populations

from saepipe import tables
from saepipe.config import Config
from saepipe.config.loading import parse
from saepipe.errors import InputError
from saepipe.runs import deliveries


def check(survey: pl.DataFrame, census: pl.DataFrame, formula: str, design: str, before: Any) -> tuple[str, Any]:
    """The finding, if any, and the delivery's record."""
    psu = ["area", "cluster"] if design == "clustered" else []
    keys = {
        "survey": {"path": "survey", "weight": "weight", "psu": psu, "period": "round"},
        "census": {"path": "census"},
        "model": {"formula": formula, "area": "area"},
        "estimate": {"methods": ["direct", "composite"], "levels": "region"},
    }
    config = parse(Config, keys)
    inputs = tables.prepare(config, None, {"survey": survey, "census": census})
    # A frame has no checksum, so this one makes the delivery a new one.
    inputs.records["survey"]["files"] = [{"path": "survey", "sha256": str(survey.hash_rows().sum())}]
    inputs, record = deliveries.checked(inputs, config, before)
    return "".join(one.message for one in inputs.notices if one.code == "delivery-changed"), record["received"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--samples", type=int, default=5)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    tried, stopped, rng = Counter[str](), Counter[str](), np.random.default_rng(options.seed)
    for name, rows, census, formula in populations(options.folder):
        if rows["y"].n_unique() < 100 or "old census" in name:
            continue
        for design in (design for design in DESIGNS if design != "clustered" or "cluster" in rows):
            before = None
            for number in range(options.samples):
                sample = draw(rows, design, rng).with_columns(round=number)
                lost = sample["region"].unique().sort().sample(seed=number).item()
                cases = {"clean, first": (sample, {}), "clean, new round": (sample, before)}
                if number == options.samples - 1:
                    cases["a region is missing"] = sample.filter(pl.col("region") != lost), before
                    cases["5% of the rows twice"] = pl.concat([sample, sample.gather_every(20)]), before
                for case, (survey, earlier) in cases.items():
                    if earlier is None:
                        continue
                    try:
                        message, record = check(survey, census, formula, design, earlier)
                    except InputError:
                        continue
                    before = record if case == "clean, first" else before
                    tried[case] += 1
                    stopped[case] += bool(message)
                    if bool(message) == case.startswith("clean"):
                        print(f"{name}, {design}, {case}: {message or 'not stopped'}", flush=True)
    for case, count in tried.items():
        print(f"{case:24}{stopped[case]:5} of {count} stopped")


if __name__ == "__main__":
    main()
