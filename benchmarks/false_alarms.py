"""How often each of a run's checks fails when the model is true.

    python benchmarks/false_alarms.py [--runs 300] [--only NAME]

Every run has new incomes and a new sample, and every twentieth a new census. EB runs without an MSE,
which gives `model-vs-direct` its narrowest margin. HB runs too, except for the two-fold model, whose
sampler is slow.
"""

import argparse
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl
from numpy.random import Generator
from threadpoolctl import threadpool_limits

from saepipe import tables
from saepipe.config import Settings
from saepipe.config.loading import parse
from saepipe.config.sections import CensusFile
from saepipe.diagnostics import diagnose
from saepipe.diagnostics.checks import TITLES
from saepipe.execution.executor import InlineExecutor
from saepipe.inputs import Floats, Inputs, Sample, Survey
from saepipe.methods import stages
from saepipe.simulation.census import Census
from saepipe.simulation.designs import Draw, Partition, ProportionalToSize, Stratified, TwoStage

FORMULA = "income ~ wealth + I(wealth**2) + land + rare + altitude + C(education)"
RUNS_PER_CENSUS = 20
RANKED = ("mean", "fgt0", "gini", "median", "q10", "qsr", "ge1", "ge2", "watts")
SUPPRESSED = "suppressed"  # anything, because the survey contradicts it


@dataclass(frozen=True)
class Scenario:
    design: str
    areas: int
    survey: int
    levels: tuple[str, ...] = ()
    two_fold: bool = False
    sigma2: float = 0.3
    line: float = 4500.0
    census: int = 30_000
    is_corrected: bool = False
    methods: tuple[str, ...] = ("eb", "hb")
    indicators: tuple[str, ...] = ("mean", "fgt0", "fgt1", "fgt2")


SCENARIOS = {
    "simple random, 60 rows": Scenario("srs", 10, 60),
    "stratified, 200 rows": Scenario("stratified", 20, 200),
    "stratified, 2,400 rows": Scenario("stratified", 50, 2400),
    "unequal weights": Scenario("pps", 50, 1000, ("urban",)),
    "clustered by village, two-fold": Scenario(
        "villages", 50, 1500, ("urban", "region"), two_fold=True, methods=("eb",)
    ),
    "clustered by area": Scenario("areas", 100, 1500, ("urban",)),
    "three levels, 52 groups": Scenario("srs", 200, 5000, ("urban", "region", "province")),
    "unweighted, 70% of the areas": Scenario("partial", 200, 6000, ("region",)),
    "unweighted, 70% of 20 areas": Scenario("partial", 20, 3000),
    "few poor, 400 rows": Scenario("srs", 20, 400, ("urban",), line=2200.0),
    "very unequal incomes": Scenario("srs", 30, 600, ("urban",), sigma2=1.5),
    "best shift and empirical errors": Scenario("stratified", 50, 2400, ("urban",), is_corrected=True),
    "composite and area-level": Scenario("stratified", 50, 1000, ("urban",), methods=("composite", "fh")),
    "the defaults, unequal weights, 300 rows": Scenario(
        "pps", 20, 300, sigma2=0.8, census=6000, is_corrected=True, methods=("composite", "eb", "hb", "fh")
    ),
    "the defaults, ranked indicators, 300 rows": Scenario(
        "srs", 20, 300, sigma2=0.8, census=3000, is_corrected=True, methods=("composite", "eb", "hb"), indicators=RANKED
    ),
    "ranked indicators, very unequal incomes": Scenario(
        "srs", 20, 600, sigma2=1.5, census=3000, methods=("eb",), indicators=RANKED
    ),
}


def make_census(scenario: Scenario, random: Generator) -> pl.DataFrame:
    """Areas of unequal size, with skewed, rare, clustered and area-level covariates."""
    rows, share = scenario.census, random.lognormal(0, 0.8, scenario.areas)
    area = random.choice(scenario.areas, rows, p=share / share.sum())
    village = area * 8 + random.integers(8, size=rows)
    clustering = random.normal(0, 0.3, scenario.areas * 8)[village] * scenario.two_fold
    return pl.DataFrame(
        {
            "area": area,
            "village": village,
            "province": area // 5,
            "region": area % 10,
            "urban": random.integers(2, size=rows),
            "wealth": random.normal(0, 0.4, scenario.areas)[area] + clustering + random.normal(size=rows),
            "land": random.lognormal(0, 1, rows),
            "rare": (random.random(rows) < 0.04).astype(float),
            "altitude": random.gamma(2, size=scenario.areas)[area],
            "education": random.choice(4, rows, p=[0.4, 0.3, 0.2, 0.1]),
        }
    )


def make_incomes(scenario: Scenario, frame: pl.DataFrame, random: Generator) -> Floats:
    column = pl.col
    fixed = 9 + 0.3 * column("wealth") + 0.005 * column("land") - 0.2 * column("rare") + 0.1 * column("education")
    logs = frame.select(fixed - 0.05 * column("altitude")).to_series().to_numpy()
    logs = logs + random.normal(0, np.sqrt(scenario.sigma2 / 5), scenario.areas)[frame["area"]]
    logs += scenario.two_fold * random.normal(0, 0.15, scenario.areas * 8)[frame["village"]]
    return np.exp(logs + random.normal(0, np.sqrt(scenario.sigma2), frame.height))


def make_sample(scenario: Scenario, frame: pl.DataFrame, census: Census, random: Generator) -> Sample:
    incomes, fraction = make_incomes(scenario, frame, random), scenario.survey / scenario.census
    area, whole = census.groups(census.population.areas), np.zeros(frame.height, int)
    if scenario.design == "partial":
        reached = np.isin(area, random.permutation(scenario.areas)[: round(0.7 * scenario.areas)])
        rows = random.choice(np.flatnonzero(reached), scenario.survey, replace=False)
        sample = census.sample(Draw(rows, np.ones(len(rows)), whole[rows]), incomes, linked=False)
        return replace(sample, design=replace(sample.design, weight=None, stratum=None))
    designs = {
        "srs": lambda: Stratified(Partition.of(whole), fraction),
        "stratified": lambda: Stratified(Partition.of(area), fraction),
        "pps": lambda: ProportionalToSize(Partition.of(whole), fraction, np.sqrt(frame["land"].to_numpy())),
        "villages": lambda: TwoStage.of(whole, frame["village"].to_numpy(), fraction, 0.2),
        "areas": lambda: TwoStage.of(whole, area, fraction, 0.25),
    }
    return census.sample(designs[scenario.design]().draw(incomes, random), incomes, linked=False)


def failed_checks(scenario: Scenario, random: Generator) -> Iterator[list[str]]:
    """Without end, the codes that one run after another raises. A sample that a run would refuse is drawn again."""
    model = {"formula": FORMULA, "area": "area", "subarea": ["village"] * scenario.two_fold}
    model |= {} if scenario.is_corrected else {"shift": 0, "errors": "normal", "weighted": False}
    estimate = {"poverty_line": scenario.line, "levels": scenario.levels, "mse": "none", "draws": 100}
    settings = parse(
        Settings,
        {"model": model, "estimate": estimate | {"methods": scenario.methods, "indicators": scenario.indicators}},
    )
    while True:
        frame = make_census(scenario, random)
        census = Census.of(tables.prepare_population(settings, CensusFile(path=Path("census")), None, frame))
        for _ in range(RUNS_PER_CENSUS):
            sample = make_sample(scenario, frame, census, random)
            if np.linalg.matrix_rank(sample.x) == sample.x.shape[1]:
                inputs = Inputs(census.population.domains, Survey(sample, sample), census.population)
                (context,) = stages.fit(inputs, settings, InlineExecutor())
                estimated = stages.summarise(context, stages.predict(context))
                record, _ = diagnose(inputs, estimated, settings)
                failed = [check["code"] for check in record["checks"] if check["outcome"] == "failed"]
                yield failed + [SUPPRESSED] * estimated.comparisons["contradicted"].any()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=300)
    parser.add_argument("--only", nargs="+", default=[""], metavar="NAME", help="the scenarios whose names hold this")
    options = parser.parse_args()
    print("| Survey | " + " | ".join(f"`{code}`" for code in TITLES) + " | Anything suppressed |")
    print("|---" * (len(TITLES) + 2) + "|")
    for seed, (name, scenario) in enumerate(SCENARIOS.items()):
        if any(part in name for part in options.only):
            runs = failed_checks(scenario, np.random.default_rng(seed))
            alarms = Counter(code for _ in range(options.runs) for code in next(runs))
            rates = {code: f"{alarms[code] / options.runs:.1%}" for code in (*TITLES, SUPPRESSED)}
            rates |= {"prior-dominates": "not run"} if "hb" not in scenario.methods else {}
            print(f"| {name} | {' | '.join(rates.values())} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
