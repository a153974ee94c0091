"""Time whole `saepipe run` processes on the standard workload, and check their intervals against its truth.

    python benchmarks/standard.py [--with large options skewed huge] [--keep DIR] [--repeats 5]

Times are also given in passes. One pass is what plain NumPy and SciPy need, on one thread, to evaluate the four
closed forms once over the census and sum them by area. A shared machine's speed drifts, so each round times the pass
and every job once. Run it with nothing else at work. Unix only.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from scipy.special import ndtr
from threadpoolctl import threadpool_limits
from workload import COVARIATES, LINE

EB, COMPOSITE = 'estimate.methods=["eb"]', 'estimate.methods=["composite"]'
RANKED = 'estimate.indicators=["gini", "median"]'
BOTH_CORRECTIONS = ["model.shift=auto", "model.errors=empirical"]
DEFAULTS = ["estimate.methods=", "model.shift=", "model.errors="]  # the workload asks for the textbook model
JOBS = {
    "EB": [EB],
    "EB and HB": [],
    "Composite": [COMPOSITE],
    "The defaults": DEFAULTS,
    "EB, auto shift and empirical errors": [EB, *BOTH_CORRECTIONS],
    "EB, Gini and median": [EB, RANKED],
    "EB, Gini and median from 200 draws": [EB, RANKED, "estimate.draws=200"],
    "Composite, Gini and median": [COMPOSITE, RANKED],
    "EB, jackknife": [EB, "estimate.mse=jackknife"],
}
OPTIONS = {
    "EB, sizes and three levels": [EB, "model.size=members", 'estimate.levels=["province", "urban", "tenure"]'],
    "EB, three lines": [EB, "estimate.poverty_line=[4000, 6000, 9000]"],
    "EB, two-fold with 20,000 sub-areas": [EB, "model.subarea=village"],
    "EB, census as one CSV file": [EB, "census.path=census.csv"],
    "EB, auto shift, local errors and area means": [
        EB,
        "model.shift=auto",
        "model.errors=local",
        "model.area_means=auto",
    ],
    "EB, Box-Cox and empirical errors": [EB, "model.transform=box-cox", *BOTH_CORRECTIONS],
    "EB, jackknife, auto shift and empirical errors": [EB, "estimate.mse=jackknife", *BOTH_CORRECTIONS],
}
SIZES = {
    "large": ("25 million households in 10,000 areas", ["--households=25000000", "--areas=10000"]),
    "skewed": ("25 million, a third in one area", ["--households=25000000", "--areas=10000", "--largest=0.3334"]),
    "huge": ("100 million households in 10,000 areas", ["--households=100000000", "--areas=10000"]),
}


@dataclass
class Timing:
    seconds: float
    cores: float
    gigabytes: float
    stages: dict[str, float]
    estimates: pl.DataFrame


def workload(folder: Path, *arguments: str) -> Path:
    if not (folder / "run.toml").exists():
        subprocess.run([sys.executable, Path(__file__).with_name("workload.py"), folder, *arguments], check=True)
    return folder


def one_pass(folder: Path) -> float:
    census = pl.read_parquet(folder / "census")
    x, area = census.select(COVARIATES).cast(pl.Float64).to_numpy(), census["area"].to_numpy()
    beta, s2, times = np.linspace(0.25, -0.25, len(COVARIATES)), 0.33, []
    with threadpool_limits(1):
        for _ in range(7):
            started = time.perf_counter()
            mu = 9 + x @ beta
            t, mean = (np.log(LINE) - mu) / s2**0.5, np.exp(mu + s2 / 2)
            p0, p1, p2 = ndtr(t), mean * ndtr(t - s2**0.5), np.exp(2 * mu + 2 * s2) * ndtr(t - 2 * s2**0.5)
            for values in (mean, p0, p0 - p1 / LINE, p0 - 2 * p1 / LINE + p2 / LINE**2):
                np.bincount(area, values)
            times.append(time.perf_counter() - started)
    return statistics.median(times)


def run_once(folder: Path, changes: list[str], cold: bool = False) -> Timing:
    # A child's peak memory starts at its parent's, so a small process stands between us and the run.
    watcher = (
        "import os, subprocess, sys, time; started = time.perf_counter();"
        "_, status, used = os.wait4(subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL).pid, 0);"
        "print(time.perf_counter() - started, used.ru_utime + used.ru_stime, used.ru_maxrss); sys.exit(bool(status))"
    )
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "run")
        command = [sys.executable, "-m", "saepipe", "run", folder / "run.toml", "--out", out]
        command += [f"--set={change}" for change in changes]
        environment = os.environ | ({"NUMBA_CACHE_DIR": scratch} if cold else {})
        done = subprocess.run(
            [sys.executable, "-c", watcher, *command], env=environment, capture_output=True, text=True
        )
        if done.returncode:
            sys.exit(done.stderr)
        seconds, cpu, peak = map(float, done.stdout.split())
        stages = json.loads((out / "manifest.json").read_text())["timings"]
        gigabytes = peak / 1e9 * (1 if sys.platform == "darwin" else 1024)
        return Timing(seconds, cpu / seconds, gigabytes, stages, pl.read_parquet(out / "estimates.parquet"))


def median_run(folder: Path, changes: list[str], repeats: int) -> Timing:
    timings = [run_once(folder, changes)]
    if timings[0].seconds < 30:
        timings += [run_once(folder, changes) for _ in range(repeats - 1)]
    return median_of(timings)


def median_of(timings: list[Timing]) -> Timing:
    return sorted(timings, key=lambda timing: timing.seconds)[len(timings) // 2]


def true_values(folder: Path) -> pl.DataFrame:
    truth = pl.read_csv(folder / "truth.csv").drop("n").unpivot(index="area", variable_name="indicator")
    return truth.cast({"area": pl.String})


def coverage(estimates: pl.DataFrame, folder: Path) -> list[tuple[str, float, float]]:
    """For each method, the lowest and the highest of the indicators' coverages."""
    rows = estimates.filter(level="area").join(true_values(folder), on=["area", "indicator"])
    covered = pl.col("value").is_between(pl.col("lower"), pl.col("upper")).mean()
    shares = rows.group_by("method", "indicator").agg(share=covered)
    return shares.group_by("method").agg(lowest=pl.min("share"), highest=pl.max("share")).sort("method").rows()


def show(jobs: dict[str, list[Timing]], unit: float, base: Timing, base_name: str) -> None:
    print(f"\n| Job | Seconds | Slowest | Passes | Over {base_name} | Cores busy | Peak memory |\n|---{'|--:' * 6}|")
    for name, timings in jobs.items():
        usual, slowest = median_of(timings), max(timing.seconds for timing in timings)
        times = f"{usual.seconds:.1f} | {slowest:.1f} | {usual.seconds / unit:.0f} | {usual.seconds / base.seconds:.1f}"
        print(f"| {name} | {times} | {usual.cores:.1f} | {max(timing.gigabytes for timing in timings):.2f} GB |")


def measure(root: Path, extras: list[str], repeats: int) -> None:
    standard = workload(root / "standard")
    few = ["estimate.replicates=2", "estimate.draws=2"]
    run_once(standard, [EB, 'estimate.indicators=["fgt0", "gini"]', *few])  # fills the kernels' cache
    if "options" in extras:
        pl.scan_parquet(standard / "census").select("id", "area", *COVARIATES).sink_csv(standard / "census.csv")
    chosen = JOBS | (OPTIONS if "options" in extras else {})
    jobs = {name: partial(run_once, standard, changes) for name, changes in chosen.items()}
    jobs["The defaults, first run"] = partial(run_once, standard, DEFAULTS, cold=True)
    larger = {
        f"Composite, {title}": partial(run_once, workload(root / size, *arguments), [COMPOSITE])
        for size, (title, arguments) in SIZES.items()
        if size in extras
    }

    passes, timings = [], {name: [] for name in jobs | larger}
    for done in range(repeats):
        print(f"Round {done + 1} of {repeats}", file=sys.stderr)
        passes.append(one_pass(standard))
        for name, job in (jobs | larger).items():
            timings[name].append(job())
    unit = statistics.median(passes)
    print(f"One pass: {unit:.3f} s ({min(passes):.3f} to {max(passes):.3f})")
    show({name: timings[name] for name in jobs}, unit, median_of(timings["EB"]), "plain EB")

    recommended = median_of(timings["The defaults"])
    stages = {"start and exit": recommended.seconds - sum(recommended.stages.values()), **recommended.stages}
    print("\n| Stage of what `init` writes | Seconds |\n|---|--:|")
    for stage, seconds in stages.items():
        print(f"| {stage} | {seconds:.1f} |")
    print("\n| Method | Coverage of the 95% intervals, by indicator |\n|---|---|")
    for method, lowest, highest in coverage(recommended.estimates, standard):
        print(f"| {method} | {lowest:.1%} to {highest:.1%} |")

    if larger:
        show({name: timings[name] for name in larger}, unit, median_of(timings["Composite"]), "the standard size")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--with", dest="extras", nargs="+", choices=["options", *SIZES], default=[], help="more jobs")
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the workloads for another time")
    parser.add_argument("--repeats", type=int, default=5, help="the number of rounds")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        measure(options.keep or Path(scratch), options.extras, options.repeats)


if __name__ == "__main__":
    main()
