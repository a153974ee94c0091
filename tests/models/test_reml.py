import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from statsmodels.regression.mixed_linear_model import MixedLM

from saepipe.errors import InputError
from saepipe.models.eb import Estimator, fit_model
from tests.worlds import World, settings

MODEL = settings().model


def dense_deviance(w, x, labels, ratios):
    """Minus twice the restricted log-likelihood from the full n x n covariance, and the GLS coefficients."""
    v = np.eye(len(w)) + sum(ratio * (of[:, None] == of) for ratio, of in zip(ratios, labels, strict=True))
    information = x.T @ np.linalg.solve(v, x)
    b = np.linalg.solve(information, x.T @ np.linalg.solve(v, w))
    squares = (w - x @ b) @ np.linalg.solve(v, w - x @ b)
    return (len(w) - x.shape[1]) * np.log(squares) + np.linalg.slogdet(v)[1] + np.linalg.slogdet(information)[1], b


def small_world(seed, **variances):
    rng = np.random.default_rng(seed)
    world = World.make(rng, areas=14, rows=12)
    return world, world.incomes(rng, **variances)


@pytest.mark.parametrize("seed", range(3))
def test_one_fold_fit_is_statsmodels(seed):
    world, y = small_world(seed, tau2=0.15)
    ours = fit_model(y, world.x, world.labels["area"], MODEL)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = MixedLM(np.log(y), world.x, world.labels["area"]).fit(reml=True, method="bfgs", gtol=1e-10)
    assert ours.sigma2 == pytest.approx(theirs.scale, rel=1e-5)
    assert ours.tau2 == pytest.approx(theirs.cov_re[0, 0], rel=1e-5)
    assert ours.coefficients == pytest.approx(theirs.fe_params, rel=1e-6)
    assert ours.area_effects == pytest.approx([theirs.random_effects[d].iloc[0] for d in range(14)], abs=1e-5)
    assert np.sqrt(np.diag(ours.covariance)) == pytest.approx(theirs.bse_fe, rel=0.03)


def test_two_fold_fit_is_statsmodels():
    world, y = small_world(4, tau2=0.2, tau2_subarea=0.15)
    ours = fit_model(y, world.x, world.labels["area"], MODEL, world.subarea)
    data = pd.DataFrame({"w": np.log(y), "a": world.x[:, 1], "b": world.x[:, 2], "sub": world.subarea})
    model = MixedLM.from_formula(
        "w ~ a + b", data, groups=world.labels["area"], re_formula="1", vc_formula={"sub": "0 + C(sub)"}
    )
    theirs = model.fit(reml=True, method="bfgs", gtol=1e-9)
    assert [ours.sigma2, ours.tau2, ours.tau2_subarea] == pytest.approx(
        [theirs.scale, theirs.cov_re.iloc[0, 0], theirs.vcomp[0]], rel=1e-4
    )
    assert ours.coefficients == pytest.approx(theirs.fe_params.to_numpy(), rel=1e-5)


@pytest.mark.parametrize("two_fold", [False, True])
@pytest.mark.parametrize("tau2", [0.0, 0.01, 30.0])
def test_no_other_ratios_have_a_higher_likelihood(two_fold, tau2):
    for seed in range(3):
        world, y = small_world(seed, tau2=tau2)
        labels = [world.labels["area"], world.subarea][: 1 + two_fold]
        ours = fit_model(y, world.x, labels[0], MODEL, world.subarea if two_fold else None)
        ratios = np.array([ours.tau2, ours.tau2_subarea][: 1 + two_fold]) / ours.sigma2

        def deviance(roots, y=y, world=world, labels=labels):
            return dense_deviance(np.log(y), world.x, labels, roots**2)[0]

        best = optimize.minimize(deviance, np.full(len(labels), 0.5), method="Nelder-Mead", tol=1e-4)
        assert deviance(np.sqrt(ratios)) <= best.fun + 1e-7
        assert ours.coefficients == pytest.approx(dense_deviance(np.log(y), world.x, labels, ratios)[1], rel=1e-8)


def test_areas_with_equal_means_give_a_variance_of_exactly_zero():
    y = np.exp(np.tile([1.0, 2.0, 3.5], 5))
    fit = fit_model(y, np.ones((15, 1)), np.repeat(np.arange(5), 3), MODEL)
    assert fit.tau2 == 0
    assert fit.sigma2 == pytest.approx(np.log(y).var(ddof=1))


def test_the_scale_of_a_covariate_changes_its_coefficient_only():
    world, y = small_world(1)
    plain = fit_model(y, world.x, world.labels["area"], MODEL)
    moved = fit_model(y, world.x * [1, 1e5, 1] + [0, 1e8, 0], world.labels["area"], MODEL)
    assert (moved.sigma2, moved.tau2) == pytest.approx((plain.sigma2, plain.tau2), rel=1e-6)
    assert moved.coefficients[1] * 1e5 == pytest.approx(plain.coefficients[1], rel=1e-7)


def test_a_batch_of_refits_equals_fits_one_by_one():
    world, y = small_world(2, tau2=0.02, tau2_subarea=0.02)
    estimator = Estimator(world.x, world.labels["area"], MODEL, world.subarea)
    fit = estimator.fit_survey(y)
    _, samples = estimator.simulate(fit, np.repeat(fit.linear.tau2, 30, axis=0), np.random.default_rng(0))
    together = estimator.fit(samples, near=fit, rounds=1)
    alone = np.concatenate([estimator.fit_survey(one).linear.tau2 for one in samples])
    assert (alone == 0).any()
    assert together.linear.tau2 == pytest.approx(alone, abs=2e-4)


@pytest.mark.parametrize("slope", [0.0, 0.5])
def test_incomes_with_no_error_are_refused(slope):
    world, _ = small_world(0)
    with pytest.raises(InputError, match="fits the survey's incomes exactly"):
        fit_model(np.exp(1 + slope * world.x[:, 1]), world.x, world.labels["area"], MODEL)


@pytest.mark.parametrize("two_fold", [False, True])
def test_pseudo_eb_solves_its_weighted_equation_at_any_scale_of_weights(two_fold):
    world, y = small_world(4, tau2=0.2, tau2_subarea=0.15)
    area, subarea = world.labels["area"], world.subarea if two_fold else None
    weight = np.random.default_rng(0).uniform(1, 9, len(y))
    plain = Estimator(world.x, area, MODEL, subarea).fit_survey(y)
    fits = [Estimator(world.x, area, MODEL, subarea, weight=a) for a in (weight, 1e6 * weight, 0 * weight + 3)]
    weighted, rescaled, equal = (estimator.summary(estimator.fit_survey(y), y) for estimator in fits)
    assert (weight * weighted.residuals) @ world.x == pytest.approx(0, abs=1e-8)
    assert rescaled.coefficients == pytest.approx(weighted.coefficients, rel=1e-10)
    assert equal.coefficients == pytest.approx(plain.linear.coefficients[0], rel=1e-10)
    if not two_fold:
        a = weight[area == 0]
        assert weighted.shrinkage[0] == pytest.approx(
            weighted.tau2 / (weighted.tau2 + weighted.sigma2 * (a**2).sum() / a.sum() ** 2)
        )


@pytest.mark.parametrize("keys", [{"shift": "auto"}, {"transform": "box-cox"}])
def test_the_transformation_maximises_the_stated_criterion_in_any_currency(keys):
    world, y = small_world(5, tau2=0.1)
    y, area, model = y**0.6, world.labels["area"], settings(model=keys).model
    y = np.maximum(y - 25, 5) if "shift" in keys else 5 + np.log(y) ** 3

    def deviance(parameter):
        w = np.log(y + parameter) if "shift" in keys else (y**parameter - 1) / parameter
        log_slope = -np.log(y + parameter) if "shift" in keys else (parameter - 1) * np.log(y)
        best = optimize.minimize_scalar(lambda r: dense_deviance(w, world.x, [area], [r])[0], bounds=(0, 5))
        return best.fun - 2 * (len(y) - 3) * log_slope.mean()

    expected = optimize.minimize_scalar(deviance, bounds=(0.01, 200 if "shift" in keys else 2)).x
    ours, in_cents = fit_model(y, world.x, area, model), fit_model(100 * y, world.x, area, model)
    assert ours.shift + ours.power == pytest.approx(expected, rel=2e-3)
    assert in_cents.shift / 100 + in_cents.power == pytest.approx(ours.shift + ours.power, rel=1e-6)


@pytest.mark.parametrize("keys", [{"shift": "auto"}, {"transform": "box-cox", "shift": "auto"}])
def test_zero_and_negative_incomes_get_a_shift_that_clears_them(keys):
    world, y = small_world(6)
    y[:8], y[8] = 0, -300
    fit = fit_model(y, world.x, world.labels["area"], settings(model=keys).model)
    assert 300 < fit.shift < 10 * np.median(y)
    assert np.isfinite(fit.residuals).all()


def test_a_likelihood_with_no_optimum_stops_at_the_edge_and_says_so():
    world, y = small_world(7)
    estimator = Estimator(world.x, world.labels["area"], settings(model={"shift": "auto"}).model)
    skewed_left = 1.01 * y.max() - y
    fit = estimator.fit_survey(skewed_left)
    assert fit.at_boundary[0]
    assert fit.transform.shift[0] == pytest.approx(100 * np.median(skewed_left))
    assert not estimator.fit_survey(y + 200).at_boundary[0]
