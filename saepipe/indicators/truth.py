"""The indicators of a population whose outcomes are all known, for simulation studies."""

import numpy as np

from saepipe.arrays import Floats, Integers, ratio
from saepipe.indicators import ranked
from saepipe.indicators.definitions import Indicators
from saepipe.survey.outcome import Amount, Outcome


def population_values(outcome: Outcome, people: Floats, unit_groups: Integers, indicators: Indicators) -> Floats:
    """(groups, indicators), in the indicators' output order. `unit_groups` is (units, levels)."""

    def sums(values: Floats) -> Floats:
        return np.bincount(unit_groups.T.ravel(), np.tile(values, unit_groups.shape[1])).astype(float)

    totals = sums(people)
    values = np.full((len(totals), len(indicators.chosen)), np.nan)
    for indicator in indicators.additive:
        counted = people * outcome.values(indicator.among) if indicator.among else people
        below = sums(counted) if indicator.among else totals
        values[:, indicators.chosen.index(indicator)] = ratio(sums(counted * indicator.values(outcome)), below)
    places = [indicators.chosen.index(indicator) for indicator in indicators.ranked]
    for group_of_unit in unit_groups.T if places else ():
        assert isinstance(outcome, Amount)
        y, lines = outcome.y, outcome.lines
        for group, rows in ranked.sorted_members(y, np.where(people > 0, group_of_unit, -1)):
            own = {name: line[rows] for name, line in lines.items()}
            values[group, places] = ranked.evaluate(indicators.functions, y[None, rows], people[None, rows], own)[:, 0]
    values = values[:, [indicators.chosen.index(one.rate or one) for one in indicators.asked]]
    return np.where([one.rate is None for one in indicators.asked], values, values * totals[:, None])
