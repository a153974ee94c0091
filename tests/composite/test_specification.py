"""docs/composite.md, implemented slowly and obviously for a tiny world, and its table of constants.

The world has independent rows of equal weight, areas of equal size, no level and a linked census. It takes the free
scale and no area means. The numbers in the comments are the page's equations.
"""

import re
from dataclasses import asdict
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.polynomial.hermite_e import hermeval
from scipy import optimize, stats
from scipy.special import log_softmax, softmax

from saepipe.methods import composite
from saepipe.methods.composite.constants import CONSTANTS
from tests.composite.countries import LINE, context_of, country

DRAWS = 1000
PAGE = (Path(__file__).parents[2] / "docs" / "composite.md").read_text("utf-8")


def test_the_manual_lists_every_constant_with_its_value():
    rows = re.findall(r"^\| `(\w+)` \| ([-\d., ]+) \| \w.+ \|$", PAGE.partition("## The constants")[2], re.MULTILINE)
    listed = {name: [float(one) for one in value.split(",")] for name, value in rows}
    assert listed == {name: np.atleast_1d(value).tolist() for name, value in asdict(CONSTANTS).items()}


def test_the_code_names_every_equation_and_no_other():
    code = " ".join(path.read_text("utf-8") for path in Path(composite.__file__).parent.glob("*.py"))
    named = {int(number) for number in re.findall(r"Equations? (\d+)", code)}
    assert named == {int(number) for number in re.findall(r"^\((\d+)\)", PAGE, re.MULTILINE)}


def normal_scores(mass):  # 3
    edges = stats.norm.ppf(np.clip(np.r_[0, np.cumsum(mass)], 0, 1))
    return -np.diff(stats.norm.pdf(edges)) / mass


def quantile_function(y):  # 2, for positive incomes that all differ
    y, n = np.sort(y), len(y)
    middles, m = (np.arange(n // 5) + 0.5) * 5 / n, int(np.sqrt(n) / 2)
    low, high = np.interp([m / n, 1 - m / n], middles, y.reshape(-1, 5).mean(axis=1))

    def tail(u, threshold, power):
        return threshold * np.exp(np.minimum(power * (m + 2) * (u ** (-1 / (m + 3)) - 1), -0.7 * np.log(u)))

    def quantile(p):
        lower = tail(np.minimum(p * n / m, 1), low, 1 - low / y[:m].mean())
        upper = tail(np.minimum((1 - p) * n / m, 1), high, np.log(np.maximum(y[-m:] / high, 1)).mean())
        between = np.interp(p, middles, y.reshape(-1, 5).mean(axis=1))
        return np.select([p < m / n, p > 1 - m / n], [lower, upper], between)

    return quantile


def income_classes(y, x):  # 3
    run, runs = np.argsort(np.argsort(y)) // 5, len(y) // 5
    z = normal_scores(np.full(runs, 1 / runs))[run]
    width = np.clip(np.std(z - x @ np.linalg.lstsq(x, z)[0]) / 3, 0.05, 0.15)
    return np.unique(np.round(np.clip(stats.norm.ppf((run + 0.5) / runs), -3, 3) / width), return_inverse=True)[1]


def nested_error(z, x, member):  # 4
    def fit(ratio):
        inverse = np.linalg.inv(np.eye(len(z)) + ratio * member @ member.T)
        beta = np.linalg.solve(x.T @ inverse @ x, x.T @ inverse @ z)
        e = z - x @ beta
        logdet = np.linalg.slogdet(x.T @ inverse @ x)[1] - np.linalg.slogdet(inverse)[1]
        return logdet + (len(z) - 2) * np.log(e @ inverse @ e), beta, ratio * member.T @ inverse @ e

    _, beta, u = fit(optimize.minimize_scalar(lambda ratio: fit(ratio)[0], bounds=(0, 3), options={"xatol": 1e-3}).x)
    return beta, u, np.sqrt((z - x @ beta) @ (z - x @ beta - member @ u) / (len(z) - 2))


def covariances(chances, shapes):
    centred = shapes - (chances @ shapes)[:, None]
    return np.einsum("ik,ikj,ikl->ijl", chances, centred, centred)


def fay_herriot(direct, noise, prior, block, median, rng, has_outliers):  # 10 and 11, with the variances on a grid
    has, areas = np.isfinite(noise), len(noise)
    roots = stats.halfcauchy(scale=median).ppf((np.arange(24) + 0.5) / 24)
    logs, laws = [], []
    for tau in roots:
        for omega in roots if block.any() else [0]:
            covariance = prior + omega**2 * np.outer(block, block) + 1e-9 * np.eye(areas)
            inverse = np.linalg.inv((covariance + np.diag(tau**2 + noise))[has][:, has])
            gain = covariance[:, has] @ inverse
            logs.append((np.linalg.slogdet(inverse)[1] - direct[has] @ inverse @ direct[has]) / 2)
            root = np.linalg.cholesky(covariance - gain @ covariance[has])
            slope = omega**2 * block[has] @ inverse @ direct[has]
            laws.append((gain @ direct[has], root, np.full(areas, tau**2), slope))
    chosen = rng.choice(len(logs), DRAWS, p=softmax(logs))
    means, root, tau2, slope = (np.array(one)[chosen] for one in zip(*laws, strict=True))
    mu = means + (root @ stats.zscore(rng.normal(size=(DRAWS, areas, 1))))[:, :, 0]
    step = np.where(has, direct - mu, 0)
    if has_outliers:
        plain, wide, narrow = (
            stats.norm.pdf(step, 0, np.sqrt(k * tau2 + np.minimum(noise, 1e9))) for k in (1, 4, 2 / 3)
        )
        odds = np.prod((0.1 * wide + 0.9 * narrow) / plain, axis=1, keepdims=True)
        times = np.where(rng.random(tau2.shape) < wide / (wide + 9 * narrow), 4, 2 / 3)
        tau2 = tau2 * np.where(rng.random(odds.shape) < odds / (1 + odds), times, 1)
    gamma = tau2 / (tau2 + noise)
    errors = np.sqrt((1 - gamma) * tau2) * rng.normal(size=tau2.shape)
    return (mu + gamma * step + errors - errors.mean(axis=0)).T, gamma.mean(axis=0), slope.mean()


def slow_composite(survey, people, rng):
    """Draws (areas and the total, mean and fgt0 and fgt1, B)."""
    y, area, n, areas = survey["y"].to_numpy(), survey["area"].to_numpy(), survey.height, people["area"].n_unique()
    x, member = np.c_[np.ones(n), survey["x"]], np.eye(areas)[area]
    classes = income_classes(y, x)
    mass = np.bincount(classes) / n
    scores, observed = normal_scores(mass), np.eye(len(mass))[classes]
    beta, u, sigma = nested_error(scores[classes], x, member)
    centre, width = (x @ beta).mean(), (x @ beta).std()

    def terms(index):  # 6
        waves = [np.cos(np.pi * m * stats.norm.cdf((index - centre) / width)) / m for m in (1, 2, 3, 4)]
        return np.c_[index - centre, *waves]

    t = terms(x @ beta)
    levels = np.log(mass) + (scores - centre) ** 2 / 2 * (1 / (sigma**2 + width**2) - 1 / sigma**2)
    raw = np.c_[scores, *(hermeval(2 * np.tanh(scores / 2), np.eye(5)[j]) for j in (2, 3, 4))]
    root = np.linalg.cholesky(covariances(softmax(levels + np.outer(t[:, 0], scores) / sigma**2, axis=1), raw).mean(0))
    shapes, tilts = raw @ np.linalg.inv(root).T, np.outer(u, root[0]) / sigma**2
    drawn, free = tilts[area], np.arange(20) // 4 > 0
    free[0] = True

    def unpacked(values):
        slopes = np.zeros(20)
        slopes[free] = values[len(mass) :]
        return values[: len(mass)], slopes.reshape(5, 4)

    def loss(values, offsets):  # 7, and its gradient
        levels, slopes = unpacked(values)
        logs, waves = (
            log_softmax(levels + (t @ slopes + offsets) @ shapes.T, axis=1),
            slopes * (np.arange(5) > 0)[:, None],
        )
        excess = np.exp(logs) - observed
        gradient = np.r_[excess.sum(axis=0), (t.T @ excess @ shapes + waves / 0.05).ravel()[free]]
        return (waves**2).sum() / 0.1 - (logs * observed).sum(), gradient

    means = people.group_by("area").agg(pl.col("x").mean()).sort("area")["x"].to_numpy()
    information = ((x[:, 1] - (member.T @ x[:, 1] / np.maximum(member.sum(axis=0), 1))[area]) ** 2).sum()
    for is_last in (False, True):
        levels, slopes = unpacked(optimize.minimize(loss, np.r_[levels, np.zeros(17)], (drawn,), jac=True).x)
        chances = softmax(levels + (t @ slopes + tilts[area]) @ shapes.T, axis=1)
        v = covariances(chances, shapes)
        roots = np.linalg.cholesky(np.einsum("id,ijk->djk", member, v) + 3 * v.mean(axis=0))  # 8
        lower = roots / np.diagonal(roots, axis1=1, axis2=2)[:, None]
        r = np.linalg.solve(lower[area], ((observed - chances) @ shapes)[:, :, None])[:, :, 0]
        w = np.array([np.diag(one @ own @ one.T) for one, own in zip(np.linalg.inv(lower)[area], v, strict=True)])
        bound = 4 * np.sqrt(np.maximum(w, w.mean(axis=0) / 4))
        with np.errstate(divide="ignore", invalid="ignore"):  # 9
            direct = np.einsum("dj,djk->dk", tilts, lower) + member.T @ np.clip(r, -bound, bound) / (member.T @ w)
            noise = 1 / (member.T @ w)
            inside = x[:, 1:] - (member.T @ (w * x[:, 1:]) / (member.T @ w))[area]  # 9a
        terms_of_g = np.clip(r, -bound, bound) * inside
        g = terms_of_g.sum(axis=0)
        a = np.maximum(1 - (terms_of_g**2).sum(axis=0) / g**2, 0) * g / (w * inside**2).sum(axis=0)
        direct -= np.outer(member.T @ (x[:, 1] - x[:, 1].mean()) / np.maximum(member.sum(axis=0), 1), a)
        prior = 100 + np.outer(means - means.mean(), means - means.mean()) / information
        own = [fay_herriot(direct[:, 0], noise[:, 0], prior, np.zeros(areas), 0.3, rng, is_last)[0]]
        centres = own[0].mean(axis=1)
        for j in (1, 2, 3):
            draws, gamma, slope = fay_herriot(
                direct[:, j], noise[:, j], 100, stats.zscore(centres), 0.3 / (j + 1) ** 2, rng, is_last
            )
            own.append(draws + (0.5 * (1 - gamma) * slope / centres.std())[:, None] * (own[0] - centres[:, None]))  # 12
        known = is_last * np.outer(means - x[:, 1].mean(), a)
        theta = (np.stack(own, axis=2) + known[:, None]) @ np.linalg.inv(lower)
        tilts, drawn = theta.mean(axis=1), theta[area, rng.integers(DRAWS, size=n)]

    whole = v.mean(axis=0)  # 13
    moved = np.einsum("ijk,ibk->bj", v, (theta - tilts[:, None])[area], optimize=True) / n
    errors = (rng.multivariate_normal(np.zeros(4), whole / n, DRAWS) - moved) @ np.linalg.inv(whole) @ shapes.T
    chances = softmax(levels + (t @ slopes + tilts[area]) @ shapes.T, axis=1)  # 14
    of_classes = np.diag(chances.mean(axis=0)) - chances.T @ chances / n
    a = np.linalg.pinv(of_classes, 1e-10) - shapes @ np.linalg.inv(shapes.T @ of_classes @ shapes) @ shapes.T
    further = rng.normal(size=(DRAWS, n)) @ (observed - chances) / n @ a
    further -= (further @ mass)[:, None]
    errors += further / np.maximum(further.std(axis=0), 1)
    errors -= errors.mean(axis=0)
    factors = np.exp(errors + theta @ shapes.T)  # 15
    for _ in range(15):
        own = np.exp(levels + t @ slopes @ shapes.T)
        rows = [one * (factors[d].T @ (1 / (factors[d] @ one))) / DRAWS for one, d in zip(own, area, strict=True)]
        levels = levels + np.log(mass / np.mean(rows, axis=0))

    halvings = np.ceil(np.log2(4 * n * mass[[0, -1]])).astype(int)  # 16
    ends = [[0.5**h for h in (*range(1, last + 1), last)] for last in halvings]
    part = np.r_[ends[0][::-1], np.ones(len(mass) - 2), ends[1]]
    of = np.r_[np.zeros(len(ends[0]), int), 1 : len(mass) - 1, np.full(len(ends[1]), len(mass) - 1)]
    s2 = np.minimum(np.log1p((1 - part) / (part * n * mass[of])), 1)
    logs = levels[of] + np.log(part) + errors[:, of] + rng.normal(-s2 / 2, np.sqrt(s2), (DRAWS, len(of)))
    edges, quantile = np.r_[0, np.cumsum(mass[of] * part)], quantile_function(y)

    found = []  # 17 to 19: in place of the grid and the approximations, every row draws an income
    for d in range(areas):
        others = people.filter(pl.col("area") == d, ~pl.col("id").is_in(survey["id"].implode()))["x"].to_numpy()
        own = np.exp((terms(beta[0] + beta[1] * others) @ slopes) @ shapes[of].T)
        below = np.cumsum(own * np.exp(logs + theta[d] @ shapes[of].T)[:, None], axis=2)
        k = (below < rng.random((DRAWS, len(others), 1)) * below[:, :, -1:]).sum(axis=2)
        incomes = quantile(edges[k] + np.diff(edges)[k] * (rng.integers(64, size=k.shape) + 0.5) / 64)
        incomes = np.c_[incomes, np.tile(y[area == d], (DRAWS, 1))]
        found.append(np.mean([incomes, incomes < LINE, np.maximum(1 - incomes / LINE, 0)], axis=2))
    return np.array([*found, np.mean(found, axis=0)])


def test_the_method_is_its_specification():
    people = country(0, 10, 70).with_columns(pl.col("y") + 200)
    survey = people.filter(pl.col("id") % 70 < 5 * pl.col("area"))
    keys = {"model": {"id": "id"}, "composite": {"scale": "free", "area_means": False}}
    context = context_of(survey, people, indicators=["mean", "fgt0", "fgt1"], draws=DRAWS, **keys)
    ours, draws = composite.estimate(context).estimates[0], slow_composite(survey, people, np.random.default_rng(0))
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=2)
    width = upper - lower
    assert (ours.estimate - draws.mean(axis=2)) / width == pytest.approx(0, abs=0.04)
    # The method takes a small area's rate for normal, and here it is a skewed count.
    assert np.array([ours.lower - lower, ours.upper - upper]) / width == pytest.approx(0, abs=0.2)
    # Equation 18 takes no account of the rows' known indices, so it errs on the wide side.
    assert np.mean((ours.upper - ours.lower) / width, axis=0) == pytest.approx(1.04, abs=0.08)
