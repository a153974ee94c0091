"""With linking, a model keeps the survey's incomes and predicts only the rest. So its values can reveal them too."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from saepipe.catalogue.methods import Need
from saepipe.estimates.differences import TOP, SurveyCells, with_complements
from saepipe.estimates.disclosure import Disclosure
from saepipe.estimates.values import GroupEstimates
from saepipe.indicators import decomposable, sums
from saepipe.indicators.definitions import Indicator
from saepipe.inputs import AREA, Floats, Population, Sample

_NEAR = 0.05  # a value this close to the observed rows' own part says little else
_SAME = 1e-6  # some draws are held in four bytes


@dataclass(frozen=True)
class LinkedDisclosure:
    """What the rules of `disclosure` mean for the methods that keep the incomes of `sample`."""

    disclosure: Disclosure
    sample: Sample
    people: Floats  # (groups,)
    census: Population
    _complements: dict[bytes, np.ndarray] = field(default_factory=dict)

    def withheld(self, estimates: Sequence[GroupEstimates]) -> Iterator[np.ndarray]:
        """A benchmarked value is the model's times a factor that other areas show, so the two are withheld together."""
        columns = {
            (method.name, indicator): column
            for one in estimates
            if not one.method.is_benchmarked
            for indicator, column in zip(one.indicators, self._withheld(one).T, strict=True)
            for method in (one.method, one.method.benchmarked)
        }
        for one in estimates:
            own = [columns[one.method.name, indicator] for indicator in one.indicators]
            yield np.array(own, bool).reshape(-1, len(self.people)).T

    def _withheld(self, values: GroupEstimates) -> np.ndarray:
        """(groups, indicators), for a method's estimates before any benchmark."""
        withheld = self.disclosure.of(values.method, values.indicators)
        if Need.UNIT_COVARIATES not in values.method.needs:
            return withheld
        is_observed = self.disclosure.is_enumerated[:, None] | _is_near(values.estimate, self._own(values.indicators))
        is_exposed = is_observed & self._observed.is_thin(values.indicators)
        direct = self.disclosure.direct(values.indicators)
        withheld = withheld | is_exposed | (is_observed & direct) | self._quantiles_that_are_incomes(values, direct)
        for place, indicator in enumerate(values.indicators):
            if (indicator.kind.is_additive or indicator.kind.is_shortfall) and is_exposed[:, place].any():
                withheld[:, place] = self._with_complements(withheld[:, place], is_exposed[:, place])
        return withheld

    def widened(self, values: GroupEstimates) -> GroupEstimates:
        """If it is plausible that nobody else is poor, a gap's lower limit is that of the observed poor alone."""
        if values.lower is None or Need.UNIT_COVARIATES not in values.method.needs:
            return values
        indicators, lower = values.indicators, values.lower.copy()
        is_floor = _is_near(lower, self._own(indicators))
        if values.draws is not None:  # the census may give a household another size than the survey does
            is_floor |= np.isclose(lower, values.draws.min(axis=2), rtol=_SAME, atol=0)
        for place, indicator in enumerate(indicators):
            if indicator.kind.is_shortfall and not indicator.among:
                poor = self._totals(self._terms(indicator) > 0)
                is_few = (poor > 0) & (poor < self.disclosure.publish.min_survey)
                lower[is_few & is_floor[:, place] & ~self.disclosure.is_enumerated, place] = 0
        return replace(values, lower=lower)

    def _quantiles_that_are_incomes(self, values: GroupEstimates, among: np.ndarray) -> np.ndarray:
        """A very high or low observed income can be the quantile in most draws, and then its error is tiny."""
        found = among & np.array([indicator.kind.is_quantile for indicator in values.indicators], bool)
        is_income = self._is_an_income(values.estimate[found], _SAME**2)
        if values.draws is not None:
            draws = values.draws[found].astype(float)
            middle = np.median(draws, axis=1)
            is_income |= self._is_an_income(middle, _SAME) & ((draws == middle[:, None]).mean(axis=1) > 0.5)
        found[found] = is_income
        return found

    @cached_property
    def _observed(self) -> Disclosure:
        """A model keeps a row's income whatever its design weight."""
        return replace(self.disclosure, survey=replace(self.sample, design=replace(self.sample.design, weight=None)))

    @cached_property
    def _incomes(self) -> Floats:
        return np.unique(self.sample.outcome.recorded[:, 0])

    def _is_an_income(self, values: Floats, tolerance: float) -> np.ndarray:
        reach = tolerance * np.abs(values)
        return np.searchsorted(self._incomes, values - reach) < np.searchsorted(self._incomes, values + reach, "right")

    def _own(self, indicators: Sequence[Indicator]) -> Floats:
        """(groups, indicators): what the observed rows add to a mean or a shortfall. It is NaN for the others."""
        own, sizes = np.full((len(self.people), len(indicators)), np.nan), self.sample.size
        sizes = self.census.growth[self.sample.groups[AREA]] * (1 if sizes is None else sizes)
        for place, indicator in enumerate(indicators):
            if (indicator.kind.is_shortfall and not indicator.among) or indicator.slot == sums.INCOME_SLOT:
                own[:, place] = self._totals(self._terms(indicator) * sizes) / self.people
        return own

    def _terms(self, indicator: Indicator) -> Floats:
        """Each observed row's value of an indicator that is a mean. It is NaN at a line that the survey lacks."""
        if isinstance(indicator.function, decomposable.Decomposable):
            return indicator.function.terms(self.sample.y, self.sample.lines)[0]
        outcome = self.sample.outcome
        return indicator.values(outcome) if indicator.is_measured_by(outcome) else np.full(self.sample.rows, np.nan)

    def _totals(self, by_row: np.ndarray) -> Floats:
        return self.disclosure.groups.totals(by_row, self.disclosure.groups.of_rows(self.sample))

    def _with_complements(self, withheld: np.ndarray, is_exposed: np.ndarray) -> np.ndarray:
        """A model's values add up too. Any other cell of the census masks the exposed ones, and a small one is best."""
        key = withheld.tobytes() + is_exposed.tobytes()
        if key not in self._complements:
            of_cell, enough = self.disclosure.groups.of_cell, len(self.census.cell_rows) + 1
            rows = np.where(is_exposed[of_cell].any(axis=1), 1, enough + self.census.cell_units)
            cells = SurveyCells(of_cell, np.full(len(rows), TOP), rows)
            self._complements[key] = with_complements(cells, withheld, enough)
        return self._complements[key]


def _is_near(values: Floats, own: Floats) -> np.ndarray:
    return np.abs(values - own) < _NEAR * np.abs(own)
