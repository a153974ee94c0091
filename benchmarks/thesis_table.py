"""Our results beside Table 6.4 of Gardini's thesis, as Markdown.

    for n in 1 2 3; do saepipe simulate studies/thesis-scenario-$n.toml --out thesis/$n; done
    python benchmarks/thesis_table.py thesis/1 thesis/2 thesis/3

The thesis gives no Monte Carlo errors. For z, its own are taken to be ours at its 5,000 repetitions.
"""

import argparse
import json
from pathlib import Path

import numpy as np
import polars as pl

THESIS_REPETITIONS = 5000
SAMPLE_SIZES = ("3", "5", "10", "20", "40")
VARIANTS = {"eb": "EB", "gig": "HB, GIG", "uniform-shrinkage": "HB, uniform shrinkage"}
PRINTED_ORDER = ("eb", "uniform-shrinkage", "gig")
# A row for each sample size, and a column for each scenario and method. The thesis heads the RMSEs "MSE".
PRINTED = {
    "bias": """
        0.45 1.22 0.50  0.43 1.28 0.86  3.01 9.41  0.15
        0.28 0.95 0.29  0.29 1.02 0.59  2.10 7.43 -0.91
        0.23 0.83 0.23  0.29 0.88 0.44  2.08 6.39 -0.84
        0.21 0.78 0.21  0.26 0.76 0.30  1.74 5.54 -1.07
        0.16 0.71 0.16  0.21 0.66 0.20  1.35 4.87 -1.30""",
    "rmse": """
        9.45 9.67 9.27  9.08 9.37 9.10  45.49 50.44 43.38
        7.69 7.86 7.56  7.57 7.76 7.52  40.00 43.55 37.98
        5.58 5.74 5.50  5.58 5.71 5.52  28.51 31.30 26.92
        4.29 4.51 4.25  4.43 4.53 4.36  23.04 26.33 21.53
        3.23 3.42 3.22  3.43 3.55 3.40  16.71 18.99 15.94""",
    "coverage": """
        0.95 0.97 0.95  0.95 0.96 0.96  0.95 0.96 0.94
        0.95 0.97 0.95  0.94 0.96 0.96  0.94 0.96 0.94
        0.95 0.98 0.94  0.94 0.97 0.95  0.94 0.97 0.93
        0.96 0.99 0.94  0.95 0.98 0.94  0.95 0.98 0.93
        0.96 0.99 0.93  0.95 0.98 0.93  0.95 0.99 0.92""",
    "width": """
        30.30 34.45 29.43  29.45 34.57 31.96  114.89 167.70 111.88
        25.91 29.34 24.14  25.62 29.50 26.58  100.09 141.91  94.66
        20.74 24.14 18.39  21.26 24.11 20.64   83.76 113.86  74.53
        16.22 20.43 13.82  17.09 19.91 15.71   68.67  93.93  57.74
        12.78 18.11 10.56  13.69 17.08 12.03   56.53  80.08  44.79""",
}


def printed(figure: str, scenario: int, variant: str, size: str) -> str:
    return PRINTED[figure].split()[9 * SAMPLE_SIZES.index(size) + 3 * scenario + PRINTED_ORDER.index(variant)]


def print_scenario(scenario: int, folder: Path) -> None:
    summary = pl.read_csv(folder / "summary.csv", schema_overrides={"sample_size": pl.String})
    repetitions = json.loads((folder / "manifest.json").read_text("utf-8"))["config"]["simulation"]["repetitions"]
    print(f"\n#### Scenario {scenario + 1}\n")
    print("| Method | Sample | Bias | thesis | RMSE | thesis | z | Coverage | thesis | Width | thesis |")
    print("|---" + "|--:" * 10 + "|")
    for variant, title in VARIANTS.items():
        for size in SAMPLE_SIZES:
            ours = summary.filter(level="area", variant=variant, sample_size=size).row(0, named=True)
            cells = [title if size == SAMPLE_SIZES[0] else "", size]
            for figure in PRINTED:
                digits, theirs = 3 if figure == "coverage" else 2, printed(figure, scenario, variant, size)
                cells += [f"{ours[figure]:.{digits}f} ({ours[f'{figure}_se']:.{digits}f})", theirs]
                if figure == "rmse":
                    error = ours["rmse_se"] * np.sqrt(1 + repetitions / THESIS_REPETITIONS)
                    cells.append(f"{(ours['rmse'] - float(theirs)) / error:+.1f}")
            print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", type=Path, nargs="+", help="the scenarios' results, in order")
    for scenario, folder in enumerate(parser.parse_args().folders):
        print_scenario(scenario, folder)
