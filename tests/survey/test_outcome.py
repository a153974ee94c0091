"""An outcome that is no income needs no branch in the design-based code."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from saepipe.catalogue.indicators import SHARE, Sum
from saepipe.execution.executor import InlineExecutor
from saepipe.indicators.definitions import Indicator, Indicators
from saepipe.inputs import AreaData, Domains, Inputs, Level, Period, Sample, Survey
from saepipe.methods import context, stages
from saepipe.methods.changes import table_of_changes
from saepipe.survey.design import Design
from saepipe.survey.outcome import Outcome, Variable
from tests.worlds import settings

UNEMPLOYED, ACTIVE = Variable(Sum.POOR), Variable(Sum.INCOME)
AREA = np.repeat(np.arange(20), 60)
CLUSTER = np.arange(1200) // 6


@dataclass(frozen=True)
class Status(Outcome):
    code: np.ndarray  # inactive, employed or unemployed

    def values(self, variable):
        return 1.0 * (self.code == 2 if variable == UNEMPLOYED else self.code > 0)

    def take(self, rows):
        return Status(self.code[rows])

    @property
    def recorded(self):
        return self.code[:, None]


def linearised(sample, rows):
    """A ratio, and its clusters' totals of scores."""
    active, unemployed = (sample.weight * rows * sample.outcome.values(one) for one in (ACTIVE, UNEMPLOYED))
    rate = unemployed.sum() / active.sum()
    return rate, np.bincount(CLUSTER, (unemployed - rate * active) / active.sum())


def test_a_ratio_of_categories_has_direct_estimates_a_model_a_benchmark_thresholds_and_changes(monkeypatch):
    rate = Indicator(SHARE, None, variable=UNEMPLOYED, among=ACTIVE)
    monkeypatch.setattr(context, "survey_indicators", lambda *_: Indicators((rate,), (), False))
    rng = np.random.default_rng(0)
    code = rng.choice(3, 1200, p=[0.3, 0.5, 0.2])
    code[:60] = np.r_[1, 2, np.zeros(58)]  # too few of area 0 are active
    design, groups = Design(1200, rng.uniform(1, 3, 1200), cluster=CLUSTER), {"area": AREA, "total": 0 * AREA}
    first = Sample(Status(code), design, np.ones((1200, 1)), AREA, groups)
    second = replace(first, outcome=Status(np.where((rng.random(1200) < 0.1) & (AREA > 0), 1, code)))
    levels = Level("area", tuple(map(str, range(20))), np.arange(20)), Level("total", ("total",), np.zeros(20, int))
    domains = Domains(levels, people=np.full(20, 5000.0), area_data=AreaData(rng.normal(size=(20, 1)), ("x",)))
    periods = Period("1", Survey(first, first)), Period("2", Survey(second, second))
    inputs = Inputs(domains, periods[0].source, None, periods=periods)
    chosen = settings(methods=["direct", "fh"], indicators=["share"], benchmark="total", draws=100)
    contexts = stages.fit(inputs, chosen, InlineExecutor())
    found = [stages.summarise(one, stages.predict(one)) for one in contexts]

    table, (expected, totals) = found[0].estimates, linearised(first, AREA == 5)
    assert table.filter(method="direct", area="5").select("estimate", "mse").row(0) == pytest.approx(
        (expected, 200 * totals.var(ddof=1))
    )
    assert table.filter(method="direct", area="0")["withheld"].item()
    assert table.filter(method="fh")["estimate"].is_between(0.1, 0.5).all()
    (before, earlier), (after, later) = (linearised(one, AREA >= 0) for one in (first, second))
    assert table.filter(method="fh-benchmarked", level="total")["estimate"].item() == pytest.approx(before)
    change = table_of_changes(contexts, found).filter(method="direct", level="total")
    assert change["change"].item() == pytest.approx(after - before)
    assert change["mse"].item() == pytest.approx(200 * (later - earlier).var(ddof=1))
