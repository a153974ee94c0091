"""Run svy-sae beside saepipe on 250,000 households, and compare it with EB and with composite.

    python3.12 -m venv peer && peer/bin/pip install svy-sae==0.4.1
    python benchmarks/peer.py peer/bin/python

The size is fixed: above it, svy-sae's bootstrap can use up a machine's memory. It is stopped at 8 GB.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import polars as pl
import psutil
from standard import COMPOSITE, EB, median_run, true_values, workload
from workload import COVARIATES, LINE

MEMORY_CAP = 8e9
KEY = ["area", "indicator"]
NAMES = {"Mean": "mean", "Poverty Headcount": "fgt0", "Poverty Gap": "fgt1", "Poverty Severity": "fgt2"}
PEER = f"""
import polars as pl
from svy_sae import Indicator, UnitLevel

result = UnitLevel(pl.read_parquet("survey.parquet")).ebp(
    "income", x={COVARIATES}, area="area", pop_data=pl.read_parquet("census"), transformation="log",
    indicators=[Indicator(name) for name in {list(NAMES)}], threshold={LINE}, n_mc=200, n_reps=200, rstate=1,
)
rows = [(str(row.area), str(row.indicator), float(row.pred), float(row.mse)) for row in result.prediction]
pl.DataFrame(rows, ["area", "indicator", "peer", "peer_mse"], orient="row").write_parquet("peer.parquet")
"""


def run_peer(python: Path, folder: Path, script: str = PEER) -> tuple[float, float]:
    started, peak = time.perf_counter(), 0
    with subprocess.Popen([python.absolute(), "-c", script], cwd=folder) as process:
        watched = psutil.Process(process.pid)
        while process.poll() is None:
            peak = max(peak, watched.memory_info().rss)
            if peak > MEMORY_CAP:
                process.kill()
            time.sleep(0.05)
    if process.returncode:
        sys.exit("svy-sae failed, or passed the memory cap.")
    return time.perf_counter() - started, peak / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("python", type=Path, help="the interpreter of an environment that has svy-sae")
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the workload and svy-sae's estimates")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = workload(options.keep or Path(scratch), "--households=250000", "--areas=100")
        ours = {name: median_run(folder, [method], 5) for name, method in (("EB", EB), ("composite", COMPOSITE))}
        seconds, gigabytes = run_peer(options.python, folder)
        peer = pl.read_parquet(folder / "peer.parquet").with_columns(pl.col("indicator").replace(NAMES))
        truth = true_values(folder)
    print("| | Seconds | Peak memory | Times faster |\n|---|--:|--:|--:|")
    for name, own in ours.items():
        print(f"| saepipe, {name} | {own.seconds:.1f} | {own.gigabytes:.2f} GB | {seconds / own.seconds:.0f} |")
    print(f"| svy-sae, EB | {seconds:.0f} | {gigabytes:.1f} GB | |")

    # For EB, the mean of 200 draws has a variance of about the MSE over 200, so these scores should be near N(0, 1).
    score = (pl.col("peer") - pl.col("estimate")) / (pl.col("mse") / 200).sqrt()
    own_error, peer_error = (((pl.col(name) - pl.col("value")) ** 2).mean().sqrt() for name in ("estimate", "peer"))
    for name, own in ours.items():
        rows = own.estimates.filter(level="area").join(peer.join(truth, on=KEY), on=KEY, maintain_order="left")
        columns = {"rmse_over_peer": own_error / peer_error, "mse_over_peer": pl.mean("mse") / pl.mean("peer_mse")}
        columns |= {"score_mean": score.mean(), "score_sd": score.std()} if name == "EB" else {}
        print(name, rows.group_by("indicator", maintain_order=True).agg(areas=pl.len(), **columns))


if __name__ == "__main__":
    main()
