"""Time and memory of the area-level model, from the command to the written folder.

    python benchmarks/area_level.py [scale] [spatial] [candidates]
    python3.12 -m venv peer && peer/bin/pip install svy-sae==0.4.1
    python benchmarks/area_level.py peer --peer peer/bin/python

Beside svy-sae, each package reads the same table, fits the same model by REML and writes a table of estimates. Each
runs once before it is timed, so that its compiled code is cached.
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from peer import run_peer
from scipy import sparse, spatial
from scipy.sparse.linalg import spsolve
from scipy.special import expit
from standard import median_run

PARTS = ("scale", "spatial", "candidates", "peer")
CONFIG = """
direct = { path = "areas.csv", indicator = "fgt0", estimate = "rate", variance = "variance", n = "n" }
areas = { path = "areas.csv", population = "people" }
model = { area = "area" }
estimate = { levels = "region" }
"""
TEXTBOOK = [f"area_model.{key}" for key in ("formula=~ x0 + x1 + x2", "fit=reml", "scale=none", "smooth=false")]
SPATIAL = "area_model.neighbours=pairs.csv"
PEER = """
import polars as pl
from svy_sae.models import AreaLevel

result = AreaLevel(pl.read_csv("areas.csv")).fh(y="rate", x=["x0", "x1", "x2"], area="area", variance="variance")
rows = [(str(row.area), float(row.pred), float(row.mse)) for row in result.prediction]
pl.DataFrame(rows, ["area", "peer", "peer_mse"], orient="row").write_parquet("peer.parquet")
"""
OURS = """
import saepipe

direct = {"path": "areas.csv", "indicator": "fgt0", "estimate": "rate", "variance": "variance"}
model = {"formula": "~ x0 + x1 + x2", "fit": "reml", "scale": "none"}
result = saepipe.estimate(area="area", areas="areas.csv", direct=direct, area_model=model, methods="fh")
result.estimates.write_parquet("ours.parquet")
"""


def workload(folder: Path, areas: int, covariates: int = 3, rho: float = 0.0) -> Path:
    """Poverty rates from samples of 30 to 200, in areas that border on each other as random points' do."""
    rng = np.random.default_rng(1)
    folder.mkdir()
    x, n, effects = rng.normal(size=(areas, covariates)), rng.integers(30, 200, areas), rng.normal(0, 0.25, areas)
    if rho:
        starts, others = spatial.Delaunay(rng.random((areas, 2))).vertex_neighbor_vertices
        counts = np.diff(starts)
        weights = sparse.csr_matrix((np.repeat(1 / counts, counts), others, starts))
        effects = spsolve(sparse.identity(areas, format="csr") - rho * weights, effects)
        pl.DataFrame({"area": np.repeat(np.arange(areas), counts), "neighbour": others}).write_csv(folder / "pairs.csv")
    rate = rng.binomial(n, expit(x[:, :3] @ [0.3, -0.2, 0.1] + effects - 0.7)) / n
    columns = {"area": np.arange(areas), "region": np.arange(areas) % 20, "people": rng.integers(1000, 50_000, areas)}
    columns |= {"rate": rate, "variance": np.maximum(rate * (1 - rate), 0.02) / n, "n": n}
    pl.DataFrame(columns | {f"x{k}": x[:, k].round(4) for k in range(covariates)}).write_csv(folder / "areas.csv")
    (folder / "run.toml").write_text(CONFIG)
    return folder


def show(name: str, folder: Path, changes: list[str], repeats: int) -> None:
    timing = median_run(folder, changes, repeats)
    cpu, model = timing.seconds * timing.cores, timing.stages["predict"]
    print(f"| {name} | {timing.seconds:.1f} | {model:.1f} | {cpu:.1f} | {timing.gigabytes:.2f} |", flush=True)


def timed(python: Path, folder: Path, script: str) -> tuple[float, float, float]:
    """CPU seconds, seconds and gigabytes."""
    before = sum(os.times()[2:4])
    seconds, gigabytes = run_peer(python, folder, script)
    return sum(os.times()[2:4]) - before, seconds, gigabytes


def beside_peer(root: Path, python: Path, repeats: int) -> None:
    for areas in (300, 3000, 100_000):
        folder = workload(root / f"peer{areas}", areas)
        for name, interpreter, script in (("saepipe", Path(sys.executable), OURS), ("svy-sae", python, PEER)):
            cpu, seconds, gigabytes = min(timed(interpreter, folder, script) for _ in range(repeats + 1))
            print(f"| {areas:,} areas, {name} | {seconds:.1f} | | {cpu:.1f} | {gigabytes:.2f} |", flush=True)
        both = pl.read_parquet(folder / "ours.parquet").join(pl.read_parquet(folder / "peer.parquet"), on="area")
        apart = max((both[a] / both[b] - 1).abs().median() for a, b in (("estimate", "peer"), ("mse", "peer_mse")))
        print(f"The median relative difference is {apart:.0e}.", file=sys.stderr)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; by default all but the last")
    parser.add_argument("--peer", type=Path, help="the interpreter of an environment that has svy-sae")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    parts, repeats = options.parts or PARTS[:-1], options.repeats
    if set(parts) - set(PARTS) or ("peer" in parts and not options.peer):
        parser.error(f"choose from {', '.join(PARTS)}; the last needs --peer")
    print("| Job | Seconds | Of those, the model | CPU seconds | Peak GB |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch)
        for areas in (1000, 10_000, 100_000) if "scale" in parts else ():
            show(f"{areas:,} areas", workload(root / str(areas), areas), [], repeats)
        if "spatial" in parts:
            folder = workload(root / "spatial", 3000, rho=0.6)
            show("3,000 areas, spatial", folder, [SPATIAL], repeats)
            show("3,000 areas, spatial, REML", folder, [SPATIAL, *TEXTBOOK], repeats)
        if "candidates" in parts:
            show("200 areas, 100 candidates", workload(root / "candidates", 200, covariates=100), [], repeats)
        if "peer" in parts:
            beside_peer(root, options.peer, repeats)


if __name__ == "__main__":
    main()
