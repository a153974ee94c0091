"""What a reader can work out from the estimates that are not withheld, by brute force."""

import numpy as np
import polars as pl
import pytest
from scipy.linalg import null_space

from saepipe.config.sections import EstimateSection, Publish
from saepipe.estimates.disclosure import Disclosure
from saepipe.indicators.definitions import choose_indicators
from saepipe.indicators.groups import Groups
from saepipe.inputs import Level
from tests.worlds import LINE, World, changed, run, sample_of, settings


def decide(y, labels, indicators=("mean", "fgt1"), lines=(10,), weight=None, **publish):
    """The indicators, each group's rows (groups, n), and what is withheld (groups, indicators)."""
    y, labels = np.array(y, float), {**labels, "total": np.zeros(len(y), int)}
    labels = {name: np.array(of) for name, of in labels.items()}
    groups = Groups.of([Level(name, ("",) * (of.max() + 1), of) for name, of in labels.items()])
    sample = sample_of(y, np.ones((len(y), 1)), labels["area"], labels, weight=weight)
    chosen = choose_indicators(EstimateSection(indicators=indicators, poverty_line=lines), y, np.ones(len(y)))
    disclosure = Disclosure(sample, groups, chosen.lines, np.full(len(groups), np.nan), Publish(**publish))
    members = np.array([of == group for of in labels.values() for group in range(of.max() + 1)])
    return chosen.chosen, members, disclosure.direct(chosen.chosen)


def can_single_out_two_rows(known):
    """Whether a combination of the rows of `known` is zero in all columns but one or two."""
    unknown = null_space(np.array(known, float))
    lengths = np.linalg.norm(unknown, axis=1)
    if lengths.min() < 1e-8:
        return True
    cosines = (unknown @ unknown.T) / np.outer(lengths, lengths)
    return np.abs(np.triu(cosines, 1)).max() > 1 - 1e-9


@pytest.mark.parametrize("seed", range(150))
def test_no_combination_of_means_and_gaps_rests_on_one_or_two_rows(seed):
    rng = np.random.default_rng(seed)
    area = np.repeat(np.arange(9), rng.choice([1, 2, 3, 5, 9, 20], 9))
    n = len(area)
    labels = {"area": area, "region": area // 3}
    if seed % 3:
        labels["urban"] = (rng.random(n) < rng.choice([0, 0.1, 0.5, 1], 9)[area]) * 1
    if seed % 4 == 0:
        labels["basin"] = np.where(rng.random(n) < 0.03, rng.integers(2, size=n), area % 2)
    y, weight = rng.lognormal(rng.normal(2.3, 0.8, 9)[area], 0.5), 1.0 * (rng.random(n) > 0.1)
    chosen, members, withheld = decide(y, labels, lines=[[10], [7, 14]][seed % 2], weight=weight)
    known = [
        rows & (y < float(indicator.line or np.inf))
        for place, indicator in enumerate(chosen)
        for rows in members[~withheld[:, place]]
    ]
    assert not withheld[-1, 0]
    assert not can_single_out_two_rows(np.array(known)[:, weight > 0])


def test_the_search_itself_finds_a_difference():
    assert can_single_out_two_rows([[1, 1, 1, 1, 1], [1, 1, 1, 0, 0]])
    assert not can_single_out_two_rows([[1, 1, 1, 1, 1, 1], [1, 1, 1, 0, 0, 0]])


@pytest.mark.parametrize(
    ("sizes", "fewest", "expected"),
    [
        ([1, 9, 5, 7, 7, 7], 3, [0, 2]),  # the smallest neighbour
        ([1, 2, 5, 7, 7, 7], 3, [0, 1]),  # two small areas hide each other
        ([1, 9, 5, 2, 8, 7], 3, [0, 2, 3, 5]),
        ([3, 9, 5, 7, 7, 7], 3, []),
        ([3, 9, 5, 7, 7, 7], 5, [0, 2]),
        ([1, 9, 5, 7, 7, 7], 1, []),
    ],
)
def test_no_more_is_withheld_than_a_region_needs(sizes, fewest, expected):
    area = np.repeat(np.arange(6), sizes)
    *_, withheld = decide(np.full(len(area), 20), {"area": area, "region": area // 3}, min_survey=fewest)
    assert np.flatnonzero(withheld[:, 0]).tolist() == expected


def test_a_thin_cell_of_crossing_levels_is_masked_by_other_cells_and_by_no_region():
    rows = {(0, 0): 50, (0, 1): 1, (1, 0): 60, (2, 0): 40, (2, 1): 4, (3, 0): 45, (3, 1): 5}
    area, urban = np.repeat(list(rows), list(rows.values()), axis=0).T
    labels = {"area": area, "region": area // 2, "urban": urban, "cell": np.repeat(np.arange(7), list(rows.values()))}
    _, members, withheld = decide(np.arange(len(area)) + 20, labels)
    assert members[withheld[:, 0]].sum(axis=1).tolist() == [50, 1, 40, 4]
    assert not can_single_out_two_rows(members[~withheld[:, 0]])


@pytest.mark.parametrize("seed", range(10))
def test_what_is_withheld_does_not_depend_on_codes_order_or_units(seed):
    rng = np.random.default_rng(seed)
    area = np.repeat(np.arange(24), rng.choice([2, 12, 12, 12], 24))
    y, labels = rng.lognormal(2.4, 0.6, len(area)), {"area": area, "region": area // 6, "basin": area % 4}
    rows = rng.permutation(len(area))
    renamed = {name: rng.permutation(of.max() + 1)[of][rows] for name, of in labels.items()}
    (_, members, withheld), (_, others, again) = decide(y, labels), decide(100 * y[rows], renamed, lines=(1000,))
    for place in (0, 1):
        assert sorted(members[withheld[:, place]][:, rows].tolist()) == sorted(others[again[:, place]].tolist())


@pytest.mark.parametrize(
    ("bands", "is_withheld"),
    [
        ((3, 3, 3), False),
        ((0, 0, 9), False),
        ((9, 0, 0), False),
        ((1, 9, 9), True),
        ((9, 2, 9), True),
        ((9, 9, 1), True),
    ],
)
def test_a_gap_needs_every_band_to_be_full_or_empty(bands, is_withheld):
    y = np.repeat([5, 15, 25], bands)
    _, _, withheld = decide(y, {"area": 0 * y}, ("mean", "fgt0", "fgt1", "fgt2", "watts"), (10, 20))
    assert withheld[0].tolist() == [False] * 3 + [is_withheld] * 6


@pytest.mark.parametrize(
    ("rows", "shown"),
    [
        (3, []),
        (5, ["gini"]),
        (7, ["median", "gini"]),
        (15, ["median", "qsr", "gini"]),
        (30, ["q10", "median", "qsr", "gini"]),
    ],
)
def test_a_quantile_needs_rows_on_each_side(rows, shown):
    chosen, _, withheld = decide(np.arange(rows) + 1, {"area": [0] * rows}, ("q10", "median", "qsr", "gini"))
    assert [indicator.name for indicator, hidden in zip(chosen, withheld[0], strict=True) if not hidden] == shown


def test_an_entropy_needs_a_complement_and_a_gini_does_not():
    area = np.repeat(np.arange(3), [3, 9, 6])
    *_, withheld = decide(np.arange(18) + 1, {"area": area}, ("mean", "gini", "ge0"))
    assert [np.flatnonzero(column).tolist() for column in withheld.T] == [[], [0], [0, 2]]


def test_a_benchmark_leaves_a_withheld_target_alone():
    rng = np.random.default_rng(0)
    world = World.make(rng)
    rows = world.choose(rng)
    sample, region = world.sample(world.incomes(rng), rows), world.labels["region"][rows]
    weight = np.where((region == 0) & (np.arange(len(rows)) != np.argmax(region == 0)), 0.0, 1.0)
    chosen = settings(benchmark="region", levels=["region"], indicators=["mean"], replicates=5, draws=20)
    table = run(changed(sample, weight=weight), world.population(), chosen).estimates.filter(level="region", area="0")
    value = dict(zip(table["method"], table["estimate"], strict=True))
    assert table.filter("withheld")["method"].to_list() == ["direct"]
    assert [value["eb-benchmarked"], value["hb-benchmarked"]] == pytest.approx([value["eb"], value["hb"]])


def test_a_model_that_only_repeats_a_fully_surveyed_area_obeys_the_direct_rules():
    rng = np.random.default_rng(0)
    world = World.make(rng)
    y, rows, whole = world.incomes(rng), world.choose(rng), np.flatnonzero(world.labels["area"] == 11)
    y[whole] += LINE
    y[whole[0]] = LINE / 2
    chosen = settings(methods=["eb"], mse="none")
    table = run(world.sample(y, np.r_[rows, whole]), world.population(), chosen).estimates
    # Area 5 lies in the same region, whose value less its other areas would give area 11 back.
    hidden = [(area, indicator) for area in ("5", "11") for indicator in ("fgt1", "fgt2")]
    assert table.filter(pl.col("withheld")).select("area", "indicator").rows() == hidden
