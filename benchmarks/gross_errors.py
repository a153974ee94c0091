"""How often `extreme-income` and `line-outside-survey` are raised on real incomes, with and without planted errors.

    python benchmarks/gross_errors.py [--samples 100] [FILE ...]

The demo's population is always used. Each FILE is a Parquet file of real incomes `y`, with their `area`. Samples are
simple random ones of 200, 1,000 and 5,000 rows. Errors are planted in those of 1,000 rows.
"""

import argparse
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path

import numpy as np
import polars as pl

from saepipe.inputs import Floats, Integers
from saepipe.tables.plausibility.incomes import suspects
from saepipe.tables.plausibility.lines import misplaced

Error = Callable[[Floats, Integers], Floats]
SIZES = (200, 1000, 5000)
TRUE_LINES = (0.3, 0.6, 1, 2)  # as shares of the median
WRONG_UNITS = (1 / 100, 1 / 12, 1 / 4, 4, 12, 100)  # of a line at 0.6


def coded(count: int, code: float) -> Error:
    return lambda y, _: np.r_[np.full(count, code), y[count:]]


def scaled(count: int, factor: float) -> Error:
    return lambda y, _: np.where((y > 0) & (np.cumsum(y > 0) <= count), y * factor, y)


def area_scaled(factor: float) -> Error:
    return lambda y, area: np.where(area == area[0], y * factor, y)


ERRORS = {
    **{f"{n} coded {code}": coded(n, code) for code in (999999999, 99999999, 99999, -9, -999) for n in (1, 10, 60)},
    **{f"{n} times {factor:,}": scaled(n, factor) for factor in (100, 1000, 100_000) for n in (1, 10, 60)},
    **{f"an area times {factor:g}": area_scaled(factor) for factor in (0.001, 0.01, 12, 100, 1000)},
}


def rates(y: Floats, area: Integers, samples: int) -> dict[str, float]:
    rng, median = np.random.default_rng(1), np.median(y)
    raised: dict[str, list[bool]] = {}

    def note(case: str, outcome: object) -> None:
        raised.setdefault(case, []).append(bool(outcome))

    note("no error, all rows", np.any(suspects(y, area)))
    for _ in range(samples):
        for size in SIZES:
            rows = rng.choice(len(y), min(size, len(y)), replace=False)
            note(f"no error, {size} rows", np.any(suspects(y[rows], area[rows])))
            note(f"true lines, {size} rows", any(misplaced(y[rows], share * median, "") for share in TRUE_LINES))
        rows = rows[:1000]
        for case, plant in ERRORS.items():
            wrong = plant(y[rows], area[rows])
            note(case, np.any(suspects(wrong, area[rows]), axis=0)[wrong != y[rows]].any())
        for factor in WRONG_UNITS:
            note(f"the line times {factor:.2g}", misplaced(y[rows], 0.6 * factor * median, ""))
    return {case: float(np.mean(outcomes)) for case, outcomes in raised.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--samples", type=int, default=100)
    options = parser.parse_args()
    tables = {"demo": pl.read_csv(str(files("saepipe.data") / "population.csv")).select(y="income", area="state")}
    tables |= {path.stem: pl.read_parquet(path) for path in options.files}
    found = {
        name: rates(table["y"].cast(pl.Float64).to_numpy(), table["area"].rank("dense").to_numpy(), options.samples)
        for name, table in tables.items()
    }
    print(" " * 26, *(f"{name:>9}" for name in found))
    for case in found["demo"]:
        print(f"{case:26}", *(f"{shares[case]:9.3f}" for shares in found.values()))


if __name__ == "__main__":
    main()
