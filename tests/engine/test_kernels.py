"""The fast kernels against their slow twins."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

from saepipe.arrays import take
from saepipe.census.shard_rows import ShardRows, plan_shards
from saepipe.indicators.groups import Groups
from saepipe.methods.nested_error.engine import condensing, exact, fused, kernels
from saepipe.methods.nested_error.engine.closed_forms import expected_values
from saepipe.models.mixture import Mixture
from saepipe.models.parameters import Parameters
from saepipe.models.transform import Transform
from tests.worlds import BETA, World, fgt

SHAPE = Mixture(np.array([[0.15, 0.6, 0.25]]), np.array([[-1.2, 0.1, 0.5]]), np.array([[2.0, 0.3, 0.8]]))


def scene(line, intercept=7.0, slope=1.0, sigma2=0.3, shift=0.0, power=None, mixture=False, count=5, rows=40):
    rng = np.random.default_rng(0)
    world = World.make(rng, areas=6, rows=rows)
    population = world.population()
    sample = world.sample(world.incomes(rng), world.choose(rng), linked=False)
    (plan,) = plan_shards(sample, population, Groups.of(population.levels), (line,))
    sigma2 = sigma2 * rng.uniform(0.9, 1.1, count)
    box_cox = () if power is None else (np.full(count, power), np.full(count, 1000.0))
    parameters = Parameters(
        coefficients=BETA * [0, slope, slope] * rng.normal(1, 0.05, (count, 3)) + [intercept, 0, 0],
        transform=Transform(shift * np.ones(count), *box_cox),
        errors=take(SHAPE, np.zeros(count, int)).rescaled(sigma2) if mixture else Mixture.normal(sigma2),
        effects=rng.normal(0, 0.4, (count, 6)) * sigma2[:, None] ** 0.5,
        effect_variances=rng.uniform(0, 0.2, (count, 6)) * sigma2[:, None],
    )
    return world, population.shards[0], plan, parameters


def twin(world, parameters, line):
    """The closed forms as the methods page writes them, one vector and one component at a time."""
    area, z = world.labels["area"], world.own_line if line == "z" else line
    values = np.zeros((4, len(parameters), len(area)))
    for b in range(len(parameters)):
        k, errors = parameters.transform.shift[b], parameters.errors
        for share, mean, variance in zip(errors.weights[b], errors.means[b], errors.variances[b], strict=True):
            mu = world.x @ parameters.coefficients[b] + parameters.effects[b, area] + mean
            s, c = np.sqrt(variance + parameters.effect_variances[b, area]), z + k
            p0, p1, p2 = (
                np.exp(j * mu + j**2 * s**2 / 2) * stats.norm.cdf((np.log(c) - mu) / s - j * s) for j in range(3)
            )
            values[:, b] += share * np.array(
                [np.exp(mu + s**2 / 2) - k, p0, (c * p0 - p1) / z, (c**2 * p0 - 2 * c * p1 + p2) / z**2]
            )
    return world.averages(values)


SCENES = {
    "ordinary": {"line": 800.0},
    "a line for each unit": {"line": "z"},
    "mixture": {"line": 800.0, "mixture": True},
    "hardly anyone poor": {"line": 40.0},
    "no one poor": {"line": 1e-4},
    "everyone poor": {"line": 1e9},
    "millions": {"line": 6e7, "intercept": 18.0},
    "fractions": {"line": 0.002, "intercept": -6.0},
    "wide": {"line": 800.0, "sigma2": 6.0, "slope": 5.0},
    "narrow": {"line": 800.0, "sigma2": 1e-4},
    "shift": {"line": 800.0, "shift": 300.0},
    "negative shift": {"line": 800.0, "shift": -300.0},
    "large shift": {"line": 800.0, "shift": 3000.0, "intercept": 8.3, "slope": 0.2, "sigma2": 0.01, "mixture": True},
    "huge shift": {"line": "z", "shift": 1e6, "intercept": math.log(1.001e6), "slope": 1e-3, "sigma2": 3e-7},
}


@pytest.mark.parametrize("keys", SCENES.values(), ids=SCENES)
def test_expectations_agree_with_the_twin(keys):
    world, shard, plan, parameters = scene(**keys)
    expected = twin(world, parameters, keys["line"])
    fast = fused.expected_sums(shard, plan, parameters)
    assert fast[:, :-1] / fast[:, -1:] == pytest.approx(expected, rel=1e-4, abs=1e-6)
    assert fast[:, 0] / fast[:, -1] == pytest.approx(expected[:, 0], rel=1e-5)
    slow = exact.exact_sums(shard, plan, take(parameters, slice(1)))
    assert slow[:, :-1] / slow[:, -1:] == pytest.approx(expected[:, :, :1], rel=1e-7, abs=1e-9)


def test_expectations_follow_each_areas_scale_of_errors():
    world, shard, plan, parameters = scene(800.0, mixture=True)
    scales, errors = np.array([0.5, 0.8, 1, 1.2, 1.3, 1.5]), parameters.errors
    fast = fused.expected_sums(shard, plan, replace(parameters, error_scales=np.tile(scales, (5, 1))))
    for area, scale in enumerate(scales):
        scaled = Mixture(errors.weights, scale * errors.means, scale**2 * errors.variances)
        expected = twin(world, replace(parameters, errors=scaled), 800.0)
        assert fast[area, :-1] / fast[area, -1:] == pytest.approx(expected[area], rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("power", [None, 1e-9, 0.3, 1.0, 1.8])
@pytest.mark.parametrize("mu", [-1.5, 0.2])
def test_closed_forms_and_their_squares_agree_with_quadrature(power, mu):
    z, shift = 700.0, 100.0
    transform = Transform(np.array([shift]), *([] if power is None else [np.array([power]), np.array([1000.0])]))
    mu, errors = mu + (7 if power is None else 0), SHAPE.rescaled(np.array([0.3]))
    ours = expected_values(np.array([mu]), 0.05, errors, transform, np.array([[z]]), squares=True)[:, 0]

    def integrand(w):
        y = np.exp(w) if power is None else 1000 * np.exp(np.log1p(max(power * w, -1 + 1e-16)) / power)
        values = fgt(np.array(y - shift), z)
        return np.r_[values, values**2] * (
            errors.weights[0] @ stats.norm.pdf(w, mu + errors.means[0], (errors.variances[0] + 0.05) ** 0.5)
        )

    breaks = [transform.forward(np.array([[z]]))[0, 0], *([-1 / power] if power and power > 0.1 else [])]
    assert ours == pytest.approx(
        integrate.quad_vec(integrand, mu - 12, mu + 12, points=breaks, epsrel=1e-10)[0], rel=1e-5, abs=1e-8
    )


def test_condensing_large_areas_onto_a_grid_changes_nothing():
    world, shard, plan, parameters = scene(800.0, intercept=0.0, power=0.5, mixture=True, count=1, rows=1500)
    area = world.labels["area"]
    mu = world.x @ parameters.coefficients[0] + parameters.effects[0, area]
    each = expected_values(
        mu, parameters.effect_variances[0, area], parameters.errors, parameters.transform, np.array([[800.0]])
    )
    assert len(condensing.unit_points(ShardRows(shard, plan), parameters, condense=True).eta) < len(area) / 2
    sums = exact.exact_sums(shard, plan, parameters)[:, :, 0]
    assert sums[:, :-1] / sums[:, -1:] == pytest.approx(world.averages(each), rel=1e-6)


def drawn_incomes(shard, plan, parameters):
    """(units, B), and the stream that made them."""
    stream = fused.Stream.of(len(parameters), np.random.default_rng(1))
    work = fused.KernelWork.to_simulate(ShardRows(shard, plan), parameters)
    coefficients, draws = work.lay_out(parameters, stream)
    blocks = []
    for _, incomes, units in work.blocks(coefficients):
        kernels.draw_incomes(incomes, units, draws, kernels.Room.of(draws, 0), plan.cell_site)
        blocks.append(incomes[:, : len(parameters)].astype(float))
    return np.concatenate(blocks), stream


@pytest.mark.parametrize(
    "keys",
    [{}, {"mixture": True, "shift": 300.0}, {"power": 1e-9, "intercept": 0.0}, {"power": 0.05, "intercept": 0.0}],
)
def test_drawn_errors_follow_their_distribution_and_are_independent(keys):
    world, shard, plan, parameters = scene("z", count=300, rows=200, **keys)
    parameters = replace(parameters, error_scales=np.random.default_rng(2).uniform(0.7, 1.3, (300, 6)))
    incomes, stream = drawn_incomes(shard, plan, parameters)
    errors = parameters.transform.forward(incomes.T) - parameters.coefficients @ world.x.T
    errors -= parameters.effects[:, world.labels["area"]]
    errors /= parameters.error_scales[:, world.labels["area"]]
    mixture = parameters.errors
    scores = (errors[:, None] - mixture.means[:, :, None]) / np.sqrt(mixture.variances)[:, :, None]
    normal = stats.norm.ppf(np.einsum("bk,bkn->bn", mixture.weights, stats.norm.cdf(scores)))

    assert stats.kstest(normal.ravel(), "norm").pvalue > 0.001
    assert np.mean(np.abs(normal) > 3) == pytest.approx(0.0027, rel=0.12)
    for axis in (0, 1):  # the sums of independent draws have the sum of their variances
        assert (normal.sum(axis) ** 2).mean() / normal.shape[axis] == pytest.approx(1, abs=0.25)
    for rows in (normal, normal.T):
        correlations = np.corrcoef(rows)[np.triu_indices(len(rows), 1)] * rows.shape[1] ** 0.5
        assert correlations.std() == pytest.approx(1, abs=0.02)
        assert np.abs(correlations).max() < 6

    sums = fused.drawn_sums(shard, plan, replace(parameters, effect_variances=None), stream)
    assert sums[:, :-1] / sums[:, -1:] == pytest.approx(
        world.averages(fgt(incomes.T, world.own_line)), rel=1e-4, abs=1e-6
    )


@pytest.mark.parametrize("shift", [0.0, 300.0])
def test_condensed_populations_have_the_mean_and_variance_of_drawn_ones(shift):
    _, shard, plan, parameters = scene(800.0, count=1, rows=4000, shift=shift)
    parameters = replace(take(parameters, np.zeros(4000, int)), effect_variances=None)
    stream = fused.Stream.of(4000, np.random.default_rng(1))
    drawn, matched = (sums(shard, plan, parameters, stream) for sums in (fused.drawn_sums, fused.matched_sums))
    assert matched[:, -1] == pytest.approx(drawn[:, -1], rel=1e-6)
    assert not np.allclose(matched, drawn)
    drawn, matched = drawn[:, :-1], matched[:, :-1]
    assert (np.abs(matched.mean(axis=2) - drawn.mean(axis=2)) < 4 * np.sqrt(2 * drawn.var(axis=2) / 4000)).all()
    assert (matched.var(axis=2) / drawn.var(axis=2))[:6].mean(axis=0) == pytest.approx(1, abs=0.04)


def test_values_under_the_range_of_box_cox_become_no_income():
    world, shard, plan, parameters = scene(800.0, intercept=-0.6, power=1.5, shift=50.0, count=400)
    incomes, _ = drawn_incomes(shard, plan, parameters)
    assert incomes.min() == pytest.approx(-50, abs=1e-3)
    certain = replace(parameters, effect_variances=0 * parameters.effects)
    expected = np.mean(
        [exact.exact_sums(shard, plan, take(certain, slice(b, b + 1)))[-1, :, 0] for b in range(0, 400, 4)], axis=0
    )
    assert world.averages(fgt(incomes.T[::4], 800.0))[-1].mean(axis=1) == pytest.approx(
        expected[:-1] / expected[-1], rel=0.02
    )
