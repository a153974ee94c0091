"""Which estimates would reveal a household. It is decided here, once, and stored in the column `withheld`."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from saepipe.arrays import renumbered
from saepipe.catalogue.indicators import Sum
from saepipe.catalogue.methods import MethodKind
from saepipe.config.sections import Publish
from saepipe.estimates.differences import TOP, SurveyCells, numbered, with_complements
from saepipe.indicators import decomposable, ranked
from saepipe.indicators.definitions import Indicator
from saepipe.indicators.groups import Groups
from saepipe.inputs import Floats, Integers, Sample
from saepipe.survey.outcome import Variable


@dataclass(frozen=True)
class Disclosure:
    """The rules, applied to one survey. They do not depend on which methods or indicators are asked for."""

    survey: Sample
    groups: Groups
    lines: tuple[float | str, ...]
    census_rows: Floats  # (groups,); NaN where it is not known
    publish: Publish
    people: Floats | None = None  # (groups,), where a table of areas gives them
    cell_units: Integers | None = None  # (cells,) of the census
    _by_denominator: dict[Variable, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict, init=False)

    def direct(self, indicators: Sequence[Indicator]) -> np.ndarray:
        """(groups, indicators): whether the direct estimate is withheld. No other estimate may give it back."""
        return np.array([self._direct(one) for one in indicators], bool).reshape(-1, len(self.groups)).T

    def of(self, method: MethodKind, indicators: Sequence[Indicator]) -> np.ndarray:
        """(groups, indicators): whether `method`'s estimate is withheld."""
        direct = self.direct(indicators)
        if method.is_direct:
            return direct | self._shapes[:, None] if method.shows_shape else direct
        return self._small_or_complement[:, None] | (direct & self.is_enumerated[:, None])

    def is_thin(self, indicators: Sequence[Indicator]) -> np.ndarray:
        """(groups, indicators): whether the group has some rows, but too few, in all or in a part that matters."""
        columns = [np.any([self._is_few, *(thin for thin, _ in self._within(one))], axis=0) for one in indicators]
        return np.array(columns, bool).reshape(-1, len(self.groups)).T

    def _direct(self, indicator: Indicator) -> np.ndarray:
        kind = indicator.kind
        if within := self._within(indicator):
            return np.any([withheld for _, withheld in within], axis=0)
        if kind.cuts:
            return self._means | self._has_thin_side(kind.cuts)
        if kind in decomposable.ORDERS:
            return self._decomposable_shapes
        return self._means if kind.is_additive else self._shapes

    def _within(self, indicator: Indicator) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each part of the people that the indicator looks into: where that is thin, and what is withheld for it.

        All that look into one part are withheld in the same groups, since each can be a quotient of the others.
        """
        if indicator.kind.is_shortfall:
            return [self._of_bands]
        own = [one for one in (indicator.variable, indicator.among) if one]
        divided = [part for one in own for part in self.survey.outcome.divided_by(one, self.lines)]
        return [self._of_part(one) if one.line is None else self._of_bands for one in [*own[1:], *divided]]

    def _of_part(self, denominator: Variable) -> tuple[np.ndarray, np.ndarray]:
        if denominator not in self._by_denominator:
            part = replace(self, survey=self.survey.among(denominator))
            withheld = with_complements(part._cells, self._means | part._is_few, self._fewest, traits=self._traits)
            self._by_denominator[denominator] = part._is_few, withheld
        return self._by_denominator[denominator]

    @cached_property
    def _of_bands(self) -> tuple[np.ndarray, np.ndarray]:
        """With the rates and the mean, the gaps give the total income of each band that the lines cut."""
        outcome, poor = self.survey.outcome, (Variable(Sum.POOR, line) for line in self.lines)
        columns = [outcome.values(one) > 0 for one in poor if outcome.has(one)]
        is_poor = np.array(columns, bool).reshape(-1, self.survey.rows).T[self._counts]
        band = np.where(is_poor.any(axis=1), numbered(is_poor) + 1, TOP)
        cells = SurveyCells.of(self._groups_of_rows, band, self._shares)
        rows = np.array([cells.rows_by_group(len(self.groups), cells.band == one) for one in np.unique(cells.band)])
        is_thin = np.any((rows > 0) & (rows < self._fewest), axis=0)
        return is_thin, with_complements(cells, self._means | is_thin, self._fewest, self._means, self._traits)

    @property
    def _fewest(self) -> int:
        return self.publish.min_survey

    @cached_property
    def is_enumerated(self) -> np.ndarray:
        """Every unit was observed, so a model has nothing to predict, and gives the survey's own value."""
        return (self.groups.survey_rows(self.survey) >= self.census_rows) & (self.survey.census_row is not None)

    @cached_property
    def _small_or_complement(self) -> np.ndarray:
        """A model's parts add up to their area, so a breakdown's small part must not be the only one withheld."""
        fewest, of_cell = self.publish.min_census, self.groups.of_cell
        is_small = self.census_rows < fewest
        places = [place for place, level in enumerate(self.groups.levels) if level.columns]
        if self.cell_units is None or not places:
            return is_small
        is_exposed = is_small[of_cell[:, places]].any(axis=1) & ~is_small[of_cell[:, 0]]
        rows = np.where(is_exposed, np.minimum(self.cell_units, fewest - 1), self.cell_units + fewest)
        return with_complements(SurveyCells(of_cell, np.full(len(rows), TOP), rows * 1.0), is_small, fewest)

    @cached_property
    def _counts(self) -> np.ndarray:
        return self.survey.people > 0

    @cached_property
    def _groups_of_rows(self) -> Integers:
        return self.groups.of_rows(self.survey)[self._counts]

    @cached_property
    def _shares(self) -> Floats:
        """Thresholds count households. One that lies in several groups counts in part in each."""
        return self.survey.design.household_shares(self._counts)

    @cached_property
    def _cells(self) -> SurveyCells:
        return SurveyCells.of(self._groups_of_rows, np.full(len(self._groups_of_rows), TOP), self._shares)

    @cached_property
    def _rows(self) -> Floats:
        return self._cells.rows_by_group(len(self.groups))

    @property
    def _is_few(self) -> np.ndarray:
        return (self._rows > 0) & (self._rows < self._fewest)

    @cached_property
    def _means(self) -> np.ndarray:
        is_small = (self.census_rows < self.publish.min_census) | (self._rows < self._fewest)
        return with_complements(self._cells, is_small, self._fewest, traits=self._traits)

    @cached_property
    def _shapes(self) -> np.ndarray:
        return self._means | (self._rows < fewest_for_shape(self._fewest))

    @cached_property
    def _decomposable_shapes(self) -> np.ndarray:
        """A region's entropy minus that of its other areas gives the last area's."""
        return with_complements(self._cells, self._shapes, fewest_for_shape(self._fewest), traits=self._traits)

    @cached_property
    def _traits(self) -> tuple[Floats, ...]:
        """Of equal samples, the smaller population is withheld. Then lots decide, which favour no level of income.

        A lot belongs to an income's rank, so it does not depend on names, units or the order of rows.
        """
        weight, rank = self.survey.people, renumbered(self.survey.outcome.recorded[:, 0])
        lots = np.random.default_rng(0).integers(1 << 24, size=len(rank))[rank]
        by_row = np.rint(1e6 * weight / weight.max()), lots
        totals = (self.groups.totals(one[self._counts], self._groups_of_rows) for one in by_row)
        return np.nan_to_num(self.census_rows if self.people is None else self.people), *totals

    def _has_thin_side(self, shares: tuple[float, ...]) -> np.ndarray:
        """A quantile is somebody's income, and near the end of a sample it is easy to say whose."""
        is_thin = np.zeros(len(self.groups), bool)
        if self._fewest < 2:
            return is_thin
        y, people = self.survey.y[self._counts], self.survey.people[self._counts]
        for group, rows in ranked.members_by_income(y, people, self._groups_of_rows):
            incomes = ranked.Distribution(y[None, rows], people[None, rows])
            lowest, highest = (ranked.quantile(incomes, share)[0] for share in (min(shares), max(shares)))
            sides = y[rows] < lowest, y[rows] > highest
            is_thin[group] = min(self._shares[rows] @ side for side in sides) < self._fewest
        return is_thin


@dataclass(frozen=True)
class PublishedDisclosure:
    """For ready-made direct estimates. The number of rows behind each is all that there is to judge by."""

    survey_rows: Floats  # (groups,); NaN where it is not known
    publish: Publish

    def direct(self, indicators: Sequence[Indicator]) -> np.ndarray:
        return np.repeat((self.survey_rows < self.publish.min_survey)[:, None], len(indicators), axis=1)

    def of(self, method: MethodKind, indicators: Sequence[Indicator]) -> np.ndarray:
        return self.direct(indicators) & method.is_direct

    @property
    def is_enumerated(self) -> np.ndarray:
        return np.zeros(len(self.survey_rows), bool)


AnyDisclosure = Disclosure | PublishedDisclosure


def fewest_for_shape(min_survey: int) -> int:
    """A mean, its variance and a measure of inequality or skewness are enough to solve for three incomes."""
    return 2 * min_survey - 1
