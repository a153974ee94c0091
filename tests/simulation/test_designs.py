from functools import partial

import numpy as np
import pytest

from saepipe.errors import InputError
from saepipe.simulation.designs import (
    Partition,
    ProportionalToSize,
    Stratified,
    TwoStage,
    by_rank,
    inclusion_probabilities,
    sample_size,
)

STRATUM = np.random.default_rng(0).permutation(np.repeat(np.arange(4), [1, 9, 30, 80]))
CLUSTER = np.random.default_rng(1).integers(6, size=120)
MEASURE = np.random.default_rng(2).lognormal(0, 1.2, 120)
WHOLE = np.zeros(120, int)
DESIGNS = {
    "srs": Stratified(Partition.of(WHOLE), 0.2),
    "stratified": Stratified(Partition.of(STRATUM), 0.1),
    "two-stage": TwoStage.of(WHOLE, STRATUM * 6 + CLUSTER, 0.2, 0.5),
    "stratified two-stage": TwoStage.of(STRATUM, CLUSTER, 0.2, 0.4),
    "pps": ProportionalToSize(Partition.of(WHOLE), 0.3, MEASURE),
    "stratified pps by income": ProportionalToSize(Partition.of(STRATUM), 0.3, np.asarray),
    "informative": ProportionalToSize(Partition.of(STRATUM), 0.3, partial(by_rank, 2.3)),
}


@pytest.mark.parametrize("name", DESIGNS)
def test_inclusion_frequencies_match_the_weights(name):
    random, repetitions = np.random.default_rng(3), 3000
    drawn, weight = np.zeros(120), np.full(120, np.nan)
    for _ in range(repetitions):
        draw = DESIGNS[name].draw(MEASURE, random)
        assert len(set(draw.rows)) == len(draw.rows)
        assert not (np.abs(weight[draw.rows] - draw.weight) > 1e-9).any()
        drawn[draw.rows] += 1
        weight[draw.rows] = draw.weight
    chance = 1 / weight
    assert np.all(np.abs(drawn / repetitions - chance) <= 4 * np.sqrt(chance * (1 - chance) / repetitions) + 1e-9)


def test_a_stratum_gives_two_rows_at_least_and_all_at_most():
    assert sample_size(np.array([1, 2, 10, 41, 645]), 0.0625).tolist() == [1, 2, 2, 3, 40]


def test_a_draw_names_its_strata_and_clusters():
    draw = DESIGNS["stratified two-stage"].draw(MEASURE, np.random.default_rng(0))
    assert np.array_equal(draw.stratum, STRATUM[draw.rows])
    pairs = set(zip(STRATUM[draw.rows], CLUSTER[draw.rows], draw.cluster, strict=True))
    assert len(pairs) == len({pair[:2] for pair in pairs}) == len(set(draw.cluster))


def test_two_stages_leave_some_clusters_out():
    design = DESIGNS["two-stage"]
    assert len(set(design.draw(MEASURE, np.random.default_rng(0)).cluster)) == round(len(design.clusters) / 2)


def test_large_rows_are_certain_and_the_rest_stay_proportional():
    chance = inclusion_probabilities(np.array([100.0, 20, 1, 2, 3, 4]), 3)
    assert chance == pytest.approx([1, 1, 0.1, 0.2, 0.3, 0.4])
    assert inclusion_probabilities(np.array([5.0, 1.0]), 2) == pytest.approx([1, 1])


def test_sampling_by_income_needs_positive_incomes():
    with pytest.raises(InputError, match="not positive"):
        DESIGNS["stratified pps by income"].draw(MEASURE - 1, np.random.default_rng(0))


def test_the_informative_design_oversamples_the_poor_whatever_their_sign():
    incomes = np.r_[np.zeros(50), np.linspace(-5, 100, 950)]
    draws = [
        ProportionalToSize(Partition.of(np.zeros(1000, int)), 0.3, partial(by_rank, 4)).draw(
            incomes, np.random.default_rng(k)
        )
        for k in range(60)
    ]
    weight = {row: w for draw in draws for row, w in zip(draw.rows, draw.weight, strict=True)}
    assert weight[incomes.argmax()] / weight[incomes.argmin()] == pytest.approx(4, rel=0.01)
    assert len({weight[row] for row in range(50)}) == 1
