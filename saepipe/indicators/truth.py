"""The indicators of a population whose incomes are all known, for simulation studies."""

from collections.abc import Mapping

import numpy as np

from saepipe.indicators import ranked
from saepipe.indicators.definitions import Indicators, line_matrix
from saepipe.indicators.sums import unit_values
from saepipe.inputs import Floats, Integers


def population_values(
    y: Floats, people: Floats, lines: Mapping[str, Floats], unit_groups: Integers, indicators: Indicators
) -> Floats:
    """(groups, indicators), in the indicators' output order. `unit_groups` is (units, levels)."""
    labels, levels = unit_groups.T.ravel(), unit_groups.shape[1]
    totals = np.bincount(labels, np.tile(people, levels))
    values = np.full((len(totals), len(indicators.chosen)), np.nan)
    slots = unit_values(y, line_matrix(indicators.lines, lines, len(y))) * people
    for indicator in indicators.additive:
        sums = np.bincount(labels, np.tile(slots[indicator.slot], levels))
        values[:, indicators.chosen.index(indicator)] = sums / np.where(totals > 0, totals, np.nan)
    places = [indicators.chosen.index(indicator) for indicator in indicators.ranked]
    for group_of_unit in unit_groups.T if places else ():
        for group, rows in ranked.sorted_members(y, np.where(people > 0, group_of_unit, -1)):
            own = {name: line[rows] for name, line in lines.items()}
            values[group, places] = ranked.evaluate(indicators.functions, y[None, rows], people[None, rows], own)[:, 0]
    values = values[:, [indicators.chosen.index(one.rate or one) for one in indicators.asked]]
    return np.where([one.rate is None for one in indicators.asked], values, values * totals[:, None])
