"""Small populations drawn from the model, as the arrays that the statistics take, with slow and obvious answers."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from saepipe.config import Settings
from saepipe.config.loading import parse
from saepipe.execution.executor import InlineExecutor
from saepipe.inputs import Block, Domains, Inputs, Level, MemoryShard, Population, Sample, Survey
from saepipe.methods import stages
from saepipe.simulation.census import Census
from saepipe.survey.design import Design
from saepipe.survey.outcome import Amount

BETA = np.array([7.0, 0.4, -0.3])
LINE = 800.0
TEXTBOOK = {"shift": 0, "errors": "normal", "weighted": False}  # the model that these populations follow


def sample_of(y, x, area, groups, subarea=None, **design):
    return Sample(Amount(y), Design(len(y), **design), x, area, groups, subarea)


def true_values(y, sample, population, chosen):
    """Every indicator of the sorted census's incomes `y`."""
    return Census.of(replace(population, file_rows=np.arange(len(y)))).truth(y, sample, chosen)


def changed(sample, y=None, **design):
    """With other incomes, or other fields of the design."""
    outcome = sample.outcome if y is None else Amount(y, sample.lines)
    return replace(sample, outcome=outcome, design=replace(sample.design, **design))


def settings(seed=1, model=None, prior=None, publish=None, **estimate):
    keys = {"model": {"formula": "y ~ a + b", "area": "area", **TEXTBOOK, **(model or {})}, "prior": prior or {}}
    estimate = {"poverty_line": LINE, "methods": ["direct", "eb", "hb"], **estimate}
    return parse(Settings, {**keys, "seed": seed, "publish": publish or {}, "estimate": estimate})


@dataclass
class World:
    """A census sorted into cells. `region` contains the areas, and `urban` cuts across them."""

    x: np.ndarray
    labels: dict
    subarea: np.ndarray
    size: np.ndarray
    own_line: np.ndarray

    @classmethod
    def make(cls, rng, areas=12, rows=60, subareas=3, sizes=True):
        area = np.repeat(np.arange(areas), rng.integers(rows // 2, 3 * rows // 2 + 1, areas))
        subarea = np.unique(area * subareas + rng.integers(subareas, size=len(area)), return_inverse=True)[1]
        urban = rng.integers(2, size=len(area))
        order = np.lexsort((urban, subarea))
        area, subarea, urban = area[order], subarea[order], urban[order]
        x = np.c_[np.ones(len(area)), rng.normal(size=len(area)) + rng.normal(0, 0.3, areas)[area], urban]
        labels = {"area": area, "region": area % 3, "urban": urban, "total": 0 * area}
        size = rng.integers(1, 7, len(area)).astype(float) if sizes else np.ones(len(area))
        return cls(x, labels, subarea, size, LINE * rng.choice([0.8, 1.0, 1.3], len(area)))

    def part(self, rows):
        labels = {name: values[rows] for name, values in self.labels.items()}
        return World(self.x[rows], labels, self.subarea[rows], self.size[rows], self.own_line[rows])

    def incomes(self, rng, sigma2=0.3, tau2=0.05, tau2_subarea=0.0):
        area = self.labels["area"]
        effects = rng.normal(0, tau2**0.5, area.max() + 1)[area]
        effects += rng.normal(0, tau2_subarea**0.5, self.subarea.max() + 1)[self.subarea]
        return np.exp(self.x @ BETA + effects + rng.normal(0, sigma2**0.5, len(area)))

    def population(self, shard_rows=10**9, two_fold=False, weight=None):
        keys = np.c_[self.subarea, self.labels["urban"]]
        starts = np.flatnonzero(np.r_[True, np.diff(keys, axis=0).any(axis=1)])
        levels = tuple(
            Level(name, ("total",) if name == "total" else tuple(map(str, range(of.max() + 1))), of[starts])
            for name, of in self.labels.items()
        )
        shards = []
        for start in range(0, len(self.x), shard_rows):
            rows = slice(start, start + shard_rows)
            block = Block(
                self.x[rows], self.size[rows], None if weight is None else weight[rows], {"z": self.own_line[rows]}
            )
            shards.append(MemoryShard(start, len(block.x), block))
        names = ("Intercept", "a", "b")
        cell_rows = np.diff(np.r_[starts, len(self.x)])
        return Population(
            names, names, Domains(levels), cell_rows, tuple(shards), self.subarea[starts] if two_fold else None
        )

    def choose(self, rng, each=8, unsampled=2):
        area = self.labels["area"]
        chosen = [rng.choice(np.flatnonzero(area == d), each, replace=False) for d in range(area.max() + 1 - unsampled)]
        return rng.permutation(np.concatenate(chosen))

    def sample(self, y, rows, linked=True, two_fold=False, weight=None):
        return Sample(
            Amount(y[rows], {"z": self.own_line[rows]}),
            Design(len(rows), weight),
            x=self.x[rows],
            area=self.labels["area"][rows],
            groups={name: values[rows] for name, values in self.labels.items()},
            subarea=self.subarea[rows] if two_fold else None,
            size=self.size[rows],
            census_row=rows if linked else None,
        )

    def members(self):
        """Each group's name and rows, in the output's order."""
        for name, of in self.labels.items():
            for group in range(of.max() + 1):
                yield (name, "total" if name == "total" else str(group)), of == group

    def averages(self, values):
        """Size-weighted means of `values` (..., units) by group: (groups, ...)."""
        return np.stack([values[..., rows] @ self.size[rows] / self.size[rows].sum() for _, rows in self.members()])


def fgt(y, z):
    """Income and the three poverty measures, (4, ...)."""
    gap = np.where(y < z, (z - y) / z, 0)
    return np.stack([y, (y < z) * 1.0, gap, gap**2])


def run(sample, population, chosen, executor=None):
    inputs = Inputs(population.domains, Survey(sample, sample), population)
    (context,) = stages.fit(inputs, chosen, executor or InlineExecutor())
    return stages.summarise(context, stages.predict(context))


def figures(table, method, column="estimate"):
    """(groups, indicators)."""
    rows = table.filter(pl.col("method") == method)
    return rows[column].to_numpy().reshape(rows.n_unique(["level", "area"]), -1)
