"""What must hold for any data, checked on seeded populations."""

import numpy as np
import pytest

from tests.worlds import LINE, World, changed, figures, run, settings

MODELS = [
    {},
    {"weighted": True},
    {"shift": "auto", "errors": "empirical"},
    {"transform": "box-cox"},
    {"subarea": "sub"},
]
QUICK = {"replicates": 10, "draws": 40}


@pytest.fixture(params=enumerate(MODELS), ids=str)
def case(request):
    seed, model = request.param
    rng, two_fold = np.random.default_rng(seed), "subarea" in model
    world = World.make(rng, rows=30)
    y = world.incomes(rng, tau2=0.1, tau2_subarea=0.05)
    sample = world.sample(y, world.choose(rng, 12), bool(seed % 2), two_fold, rng.uniform(1, 3, 120))
    return world, sample, world.population(100, two_fold), model


def test_a_change_of_currency_scales_means_and_leaves_rates_alone(case):
    _, sample, population, model = case
    plain, scaled = (
        run(changed(sample, y=sample.y * rate), population, settings(model=model, poverty_line=LINE * rate, **QUICK))
        for rate in (1, 4096.5)
    )
    for method in ("direct", "eb", "hb"):
        expected = figures(plain.estimates, method) * [4096.5, 1, 1, 1]
        assert figures(scaled.estimates, method) == pytest.approx(expected, rel=1e-5)
    assert figures(scaled.estimates, "eb", "cv") == pytest.approx(figures(plain.estimates, "eb", "cv"), rel=1e-2)


def test_neither_row_order_nor_the_seed_changes_a_closed_form(case):
    _, sample, population, model = case
    order = np.random.default_rng(0).permutation(len(sample.y))
    shuffled = sample.take(order)
    first, second = (
        run(rows, population, settings(seed, model, methods=["direct", "eb"], mse="none")).estimates
        for seed, rows in enumerate((sample, shuffled))
    )
    assert second["estimate"].to_numpy() == pytest.approx(first["estimate"].to_numpy(), rel=1e-6)


def test_rates_are_ordered_rise_with_the_line_and_add_up(case):
    world, sample, population, model = case
    result = run(sample, population, settings(model=model, poverty_line=[400, 800, 3000], **QUICK))
    weights = np.array([world.size[rows].sum() for _, rows in world.members()])
    for method in ("eb", "hb"):
        values = figures(result.estimates, method)
        rates = values[:, 1:].reshape(-1, 3, 3)
        assert (np.diff(rates[:, 0], axis=1) >= 0).all()
        if result.model[method]["shift"] == 0:
            assert (np.diff(rates, axis=2) >= 0).all()
            assert (np.diff(rates, axis=1) <= 0).all()
            assert 0 <= rates.min() <= rates.max() <= 1
        for level in (slice(12), slice(12, 15), slice(15, 17)):
            assert np.average(values[level], axis=0, weights=weights[level]) == pytest.approx(values[17], rel=1e-9)


def test_another_method_or_line_changes_no_other_figure(case):
    _, sample, population, model = case
    alone = run(sample, population, settings(model=model, methods=["hb"], **QUICK)).estimates
    more = run(sample, population, settings(model=model, poverty_line=[LINE, 999], **QUICK)).estimates
    assert more.filter(method="hb").filter(~more.filter(method="hb")["poverty_line"].eq_missing("999")).equals(alone)
