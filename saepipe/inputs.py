"""The survey and the census as validated arrays: what `tables` makes, and the statistics take."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from saepipe.arrays import Floats as Floats
from saepipe.arrays import Integers as Integers
from saepipe.arrays import ratio
from saepipe.catalogue.notices import Notice
from saepipe.survey.sample import Sample as Sample

AREA = "area"
TOTAL = "total"


@dataclass(frozen=True)
class Block:
    """Consecutive rows of the sorted census, in memory."""

    x: Floats  # (rows, p) float64, in either memory order
    size: Floats | None = None
    weight: Floats | None = None  # expansion weights
    lines: Mapping[str, Floats] = field(default_factory=dict)
    count: Floats | None = None  # the units that each row stands for, exactly. Never beside `weight`

    def units(self) -> Floats:
        given = self.count if self.weight is None else self.weight
        return np.ones(len(self.x)) if given is None else given.astype(float)

    def people(self) -> Floats:
        return self.units() * (1 if self.size is None else self.size)


@dataclass(frozen=True)
class Shard(ABC):
    """A handle on rows `start` to `start + rows` of the sorted census."""

    start: int
    rows: int

    @abstractmethod
    def load(self) -> Block: ...

    def detached(self) -> "Shard":
        """The same rows in a form that needs no file, for a worker on another machine."""
        return self


@dataclass(frozen=True)
class MemoryShard(Shard):
    block: Block

    def load(self) -> Block:
        return self.block


@dataclass(frozen=True)
class Level:
    """One way to group the census. `codes` are spelled as the census spells them, in output order."""

    name: str
    codes: tuple[str, ...]
    of_cell: Integers  # (cells,) each cell's place in `codes`
    columns: tuple[Integers, ...] = ()  # in a breakdown, each cell's number in every column that it crosses

    def group_of(self, part: Integers) -> Integers:
        """The group of each part that lies in a single one. `part` (cells,) numbers them, as the areas do."""
        group = np.zeros(part.max() + 1, np.int64)
        group[part] = self.of_cell
        return group

    def holds(self, part: Integers) -> bool:
        """Whether the cells of each `part` (cells,) lie in a single group."""
        return np.array_equal(self.group_of(part)[part], self.of_cell)


@dataclass(frozen=True)
class AreaData:
    """What an area-level model knows of the D areas, beside their direct estimates and the census's model columns."""

    x: Floats  # (D, p) all finite
    columns: tuple[str, ...]
    is_formula: bool = False  # the columns are `area_model.formula`'s; or else they are candidates
    neighbours: Integers | None = None  # (k, 2) pairs of areas, from the file of neighbours
    borders: Integers | None = None  # the same, from the map


@dataclass(frozen=True)
class Published:
    """Direct estimates that came ready-made. Each array is (areas,), with NaN for what is not known."""

    estimate: Floats  # a rate is a share
    variance: Floats
    rows: Floats | None = None
    clusters: Floats | None = None


@dataclass(frozen=True)
class Survey:
    """Its two samples are one object, unless the model lacks some rows or has imputations of its own."""

    modelled: Sample  # for a unit-level model
    whole: Sample  # for direct estimates, which need no covariates

    def each(self, change: Callable[[Sample], Sample]) -> "Survey":
        modelled = change(self.modelled)
        return Survey(modelled, modelled if self.whole is self.modelled else change(self.whole))


@dataclass(frozen=True)
class Domains:
    """What estimates are made for. Its cells are the census's; without a census, each area is one cell."""

    levels: tuple[Level, ...]  # AREA first, then `estimate.levels`, TOTAL last
    area_names: tuple[str, ...] | None = None
    people: Floats | None = None  # (cells,) today's: `areas.population`, shared among an area's cells
    area_data: AreaData | None = None  # if a method needs it

    @property
    def areas(self) -> Level:
        return self.levels[0]

    def regions(self) -> dict[str, dict[str, list[str]]]:
        """For each further level that is made of whole areas, its groups' areas."""
        found: dict[str, dict[str, list[str]]] = {}
        for level in self.levels[1:-1]:
            if level.holds(self.areas.of_cell):
                for area, group in zip(self.areas.codes, level.group_of(self.areas.of_cell), strict=True):
                    found.setdefault(level.name, {}).setdefault(level.codes[group], []).append(area)
        return found

    def with_borders(self, borders: Integers | None) -> "Domains":
        return replace(self, area_data=replace(self.area_data, borders=borders)) if self.area_data else self


@dataclass(frozen=True)
class Population:
    """The census, sorted into cells: runs of rows that share an area, a sub-area and every level's group.

    Cells are sorted by area and then sub-area, and rows keep their file order within a cell. Neither
    that order nor the cuts between shards depend on the file format or on how it was read, because
    random streams are keyed by a row's place. With `excludes_survey`, the survey's rows are among these.
    """

    columns: tuple[str, ...]  # names of the p model columns; "Intercept" first, if there is one
    terms: tuple[str, ...]  # the formula's term behind each column
    domains: Domains
    cell_rows: Integers  # (cells,) all positive
    shards: tuple[Shard, ...]
    cell_subarea: Integers | None = None
    references: Mapping[str, str] = field(default_factory=dict)  # by categorical term, its level that has no column
    area_lines: Mapping[str, Floats] = field(default_factory=dict)  # by line column, a value for each area
    line_ranges: Mapping[str, Floats] = field(default_factory=dict)  # and (2, areas): the least and the most
    # In one of several periods, what each cell's lines are multiplied by. A line that the shards lack is the factor.
    line_factors: Mapping[str, Floats] = field(default_factory=dict)
    cell_people: Floats | None = None  # (cells,) with sizes and weights; None if each row is one person
    households: Mapping[str, Integers] | None = None  # by level, each group's; None if each row is one
    cell_counts: Integers | None = None  # (cells,) the sum of the rows' counts, in a table of counts
    of_subareas: bool = False  # each row is a whole sub-area, and so a cell. It gave the survey its covariates
    file_rows: Integers | None = None  # for a study, each row's place among those that `read_table` gives
    moves: Floats | float = 1.0  # (cells,) the growth of each one's share of its area, as `composite` estimates it

    @property
    def cell_units(self) -> Integers:
        """The rows that each cell would have if the counts were expanded."""
        return self.cell_rows if self.cell_counts is None else self.cell_counts

    @property
    def counted_people(self) -> Floats:
        """(cells,) on the census's day."""
        return self.cell_units.astype(float) if self.cell_people is None else self.cell_people

    @property
    def growth(self) -> Floats:
        """(areas,): today's people over the census's."""
        area, then = self.areas.of_cell, self.counted_people
        now = then if self.domains.people is None else self.domains.people
        after, before = (np.bincount(area, people).astype(float) for people in (now, then))
        return np.nan_to_num(ratio(after, before), nan=1)

    @property
    def levels(self) -> tuple[Level, ...]:
        return self.domains.levels

    @property
    def areas(self) -> Level:
        return self.domains.areas


@dataclass(frozen=True)
class OfficialValue:
    """A row of `[targets]`."""

    source: str  # such as "row 3"
    region: int  # its place among the codes of `estimate.benchmark`
    indicator: str
    line: str | None
    period: str | None
    value: float
    se: float
    category: str | None = None


@dataclass(frozen=True)
class OfficialValues:
    label: str  # of the file
    rows: tuple[OfficialValue, ...]


@dataclass(frozen=True)
class Period:
    """What one period has of its own. The fields are as in `Inputs` and `Population`."""

    name: str
    source: Survey | Published
    line_factors: Mapping[str, Floats] = field(default_factory=dict)
    people: Floats | None = None


@dataclass(frozen=True)
class Inputs:
    """Everything that reading the tables gives."""

    domains: Domains
    source: Survey | Published | None  # with periods, the survey's rows of all, or None for published estimates
    census: Population | None
    notices: tuple[Notice, ...] = ()
    # For the manifest, by table ("survey", "census", "areas"): "files" (a list of "path", "sha256",
    # "bytes"), "rows", "detected" and "dropped". Plain JSON, with no household values.
    records: Mapping[str, Any] = field(default_factory=dict)
    targets: OfficialValues | None = None
    periods: tuple[Period, ...] = ()  # in order
    grid_table: Any = None  # the frame of sub-areas that `[grid]` made
    period: str | None = None  # the name of the one that these inputs are, as `by_period` gives them

    def by_period(self) -> list["Inputs"]:
        """What a run of each period alone would have read, apart from the notices."""
        return [self._of(period) for period in self.periods] or [self]

    def _of(self, period: Period) -> "Inputs":
        census = self.census and replace(self.census, line_factors=period.line_factors)
        own = replace(self, source=period.source, census=census, periods=(), period=period.name)
        return own.with_people(period.people)

    def imputation(self, place: int) -> "Inputs":
        """Of one period."""
        sample = self.sample.imputations[place] if self.sample.imputations else self.sample
        return replace(self, source=Survey(sample, self.survey.imputations[place]))

    def with_notices(self, *further: Notice) -> "Inputs":
        return replace(self, notices=(*self.notices, *further))

    def with_people(self, people: Floats | None) -> "Inputs":
        return self if people is None else self.with_domains(replace(self.domains, people=people))

    def with_domains(self, domains: Domains) -> "Inputs":
        return replace(self, domains=domains, census=self.census and replace(self.census, domains=domains))

    @property
    def has_survey(self) -> bool:
        return isinstance(self.source, Survey)

    @property
    def published(self) -> Published | None:
        return self.source if isinstance(self.source, Published) else None

    @property
    def is_sampled(self) -> np.ndarray:
        """(areas,), in any period."""
        if self.periods:
            return np.any([one.is_sampled for one in self.by_period()], axis=0)
        if self.published:
            return np.isfinite(self.published.estimate)
        area = self.survey.groups[AREA]
        return np.bincount(area[area >= 0], minlength=len(self.domains.areas.codes)) > 0

    @property
    def sample(self) -> Sample:
        """The rows for a unit-level model, for code that cannot run without a survey."""
        assert isinstance(self.source, Survey)
        return self.source.modelled

    @property
    def population(self) -> Population:
        """The census, for code that cannot run without one."""
        assert self.census is not None
        return self.census

    @property
    def survey(self) -> Sample:
        """The rows for direct estimates."""
        assert isinstance(self.source, Survey)
        return self.source.whole
