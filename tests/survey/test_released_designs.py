"""Replicate weights, finite-population corrections and calibration, against R's survey 4."""

import tomllib

import numpy as np
import polars as pl
import pytest

from saepipe.config.sections import TableFile
from saepipe.errors import GateError, InputError
from saepipe.survey.replicated import ReplicateDesign, clusters_of
from saepipe.tables.drafting.draft import draft_config
from tests.survey.releases import errors, run, survey, with_replicates

CLUSTERS = {"strata": "stratum", "psu": "psu", "publish": {"gates": []}}  # the clusters cross the areas
POPULATION = (2 + 3 * pl.col("stratum")).alias("N")  # the first stratum is taken whole

# d = svrepdesign(data = s, weights = ~w, repweights = "rep[0-9]+", mse = TRUE, type = ...), with rho = 0.3 for Fay,
# scale = 13/14 for JK1, and scale = 1 and those rscales for JKn. Then SE() of svyby(~y, ~area, d, svymean), of
# svymean(~y, d), of withReplicates(d, gini), and of svycontrast(svyby(~y, ~t, both, svymean, covmat = TRUE), c(-1, 1)).
REPLICATED = {
    "brr": [19.80267217, 6.13851358, 6.999609544, 5.150874375, 0.01517518314, 0.6183396004],
    "fay": [18.01884082, 6.176565043, 7.038311425, 5.159450084, 0.01514763275, 0.6190202905],
    "sdr": [15.95710438, 5.672907145, 7.671842361, 5.034771233, 0.01597113002, 0.551882614],
    "bootstrap": [18.44837997, 6.512243647, 7.297781796, 4.369772979, 0.01386789392, 0.5396444383],
    "jk1": [16.73325945, 5.198195346, 7.083582071, 4.665694509, 0.01432621467, 0.517176208],
    "jkn": [16.49968313, 6.223589549, 7.184167648, 5.165891302, 0.01517089627, 0.6167071141],
}
# d = svydesign(~psu, strata = ~stratum, weights = ~w, fpc = ~N, data = s), and
# calibrate(d, ~factor(sex) + age, colSums(s$w * model.matrix(~factor(sex) + age, s))). Then SE() of the areas' means,
# of the total's, and of the mean of the rows' changes.
LINEARISED = [
    ({"fpc": "N"}, [0.3781193641, 5.668457431, 6.636712901, 3.932154575, 0.4877536713]),
    ({"calibrated_to": ["sex", "age"]}, [16.46370751, 6.145816413, 7.11681335, 5.180300652, 0.6196683626]),
    (
        {"fpc": "N", "calibrated_to": ["C(sex)", "I(age)"]},
        [0.3786578942, 5.538035689, 6.577556007, 3.931832193, 0.4856247072],
    ),
]


def error_of_change(rows, **given):
    later = rows.with_columns(t=2, y=pl.col("y") * 1.1 + pl.int_range(140) * 5 % 17)
    changes = run(pl.concat([rows.with_columns(t=1), later]), period="t", **given).changes
    return changes.filter(level="total", indicator="mean")["mse"].sqrt().item()


@pytest.mark.parametrize("kind", REPLICATED)
def test_replicates_agree_with_r(kind):
    rows, keys = with_replicates(survey(), kind)
    result = run(rows, keys=keys, indicators=["mean", "gini", "median"])
    found = [*errors(result), errors(result, "gini")[-1], error_of_change(rows, keys=keys)]
    assert found == pytest.approx(REPLICATED[kind], rel=1e-8)
    assert (result.estimates.filter(indicator="median", level="total")["flag"].item() == "ok") == ("jk" not in kind)


@pytest.mark.parametrize(("keys", "expected"), LINEARISED)
def test_corrections_and_calibration_agree_with_r(keys, expected):
    rows = survey().with_columns(POPULATION)
    found = [*errors(run(rows, keys=keys, **CLUSTERS)), error_of_change(rows, keys=keys, **CLUSTERS)]
    assert found == pytest.approx(expected, rel=1e-8)


def test_a_fraction_is_the_same_as_a_count_and_a_certain_cluster_is_not_lone():
    rows = survey().with_columns(N=2 / POPULATION)
    assert errors(run(rows, keys={"fpc": "N"}, **CLUSTERS)) == pytest.approx(LINEARISED[0][1][:4])
    result = run(rows.with_columns(pl.col("psu").replace(1, 0)), keys={"fpc": "N"}, **CLUSTERS)
    assert errors(result) == pytest.approx(LINEARISED[0][1][:4])
    assert "single-cluster-stratum" not in [one["code"] for one in result.warnings]


@pytest.mark.parametrize("keys", [{"fpc": "N"}, {"calibrated_to": "y2"}])
def test_the_bootstrap_follows_the_correction_and_the_calibration(keys):
    def own(incomes, sizes):
        return np.average(incomes, weights=sizes)

    rows = survey().with_columns(POPULATION, y2=pl.col("y") + 8 * (pl.col("psu") % 3) + 0.5)
    result, plain = run(rows, keys=keys, indicators=["mean", own], replicates=1000, **CLUSTERS), run(rows, **CLUSTERS)
    assert errors(result, "own")[-1] == pytest.approx(errors(result)[-1], rel=0.1)
    assert errors(result)[-1] < 0.8 * errors(plain)[-1]


def test_members_of_a_household_keep_their_own_replicates():
    rows, keys = with_replicates(survey().with_columns(home=pl.int_range(140) // 2), "fay")
    rows = rows.with_columns(pl.col("y", "area").first().over("home"), rep1=pl.col("rep1") + 3 * pl.col("sex"))
    as_persons, as_households = (run(rows, keys=keys | {"household": key}) for key in (False, "home"))
    assert errors(as_households) == pytest.approx(errors(as_persons))


def half_samples(rng, noise):
    """60 strata of 2 clusters of 12 rows, in 10 areas. Each replicate has been calibrated."""
    cluster = np.arange(1440) // 12
    signs = rng.choice([-1, 1], (60, 200))[cluster // 2] * (1 - 2 * (cluster % 2))[:, None]
    factors = (1 + 0.5 * signs) * (1 + noise * rng.standard_normal(signs.shape))
    return cluster, ReplicateDesign(1440, cluster=clusters_of(factors), factors=factors, scales=(4 / 200,) * 200)


@pytest.mark.parametrize("noise", [0, 0.02, 0.06])
def test_replicates_give_the_degrees_of_freedom_and_the_design_effect(noise):
    rng = np.random.default_rng(1)
    cluster, design = half_samples(rng, noise)
    area, ones = cluster // 12, np.ones((1440, 1))
    assert design.sizes(ones[:, 0], area, 10).freedom.tolist() == [6] * 10
    assert (len(np.unique(design.cluster)) == 120) == (noise < 0.05)
    residuals = np.sqrt(0.3) * rng.standard_normal((120, 20))[cluster] + np.sqrt(0.7) * rng.standard_normal((1440, 20))
    effect = design.within(area).design_effect(residuals, np.full(20, 0.1))
    assert effect.variance(ones * np.ones(20), area, 10).mean() / 144 == pytest.approx(1 + 11 * 0.3, rel=0.15)


@pytest.mark.parametrize(
    ("change", "keys", "error", "words"),
    [
        ({}, {"replicate_type": "brr"}, GateError, "type may be wrong"),
        ({"w": pl.col("w") * (0.5 + pl.col("sex"))}, {}, GateError, "another weight"),
        ({"rep": 0.1}, {}, InputError, "total of 'rep'"),
        ({"w": pl.col("w") * pl.col("sex")}, {}, InputError, "is not zero, although"),
        ({}, {"replicate_weights": "rw*"}, InputError, "no column 'rw"),
        ({}, {"replicate_weights": "rep1"}, InputError, "gives one column"),
        ({}, {"replicate_type": "fay"}, InputError, "need each other"),
        ({}, {"replicate_type": "jkn", "replicate_scales": [1, 1]}, InputError, "has 16 replicate"),
        ({}, {"fpc": "age"}, InputError, "cannot go with"),
    ],
)
def test_faulty_replicates_are_refused(change, keys, error, words):
    rows, usual = with_replicates(survey(), "sdr")
    with pytest.raises(error, match=words):
        run(rows.with_columns(**change), keys=usual | keys)


@pytest.mark.parametrize(
    ("fpc", "words"), [(pl.col("age"), "varies within"), (1.5, "below the number"), (-1, "negative")]
)
def test_faulty_corrections_are_refused(fpc, words):
    with pytest.raises(InputError, match=words):
        run(survey().with_columns(N=fpc), keys={"fpc": "N"}, **CLUSTERS)


def drafted(rows, folder):
    rows.rename({"area": "district", "y": "income"}).write_csv(folder / "survey.csv")
    return tomllib.loads(draft_config(TableFile(path=folder / "survey.csv"), None, folder))["survey"]


@pytest.mark.parametrize("kind", REPLICATED)
def test_init_drafts_the_replicates_and_asks_where_their_type_does_not_show(kind, tmp_path):
    keys = drafted(with_replicates(survey(), kind)[0].rename({"w": "weight"}), tmp_path)
    assert (keys["weight"], keys["replicate_weights"]) == ("weight", "rep[0-9]*")
    assert keys["replicate_type"] == {"fay": "?", "jkn": "?", "bootstrap": "brr"}.get(kind, kind)  # these are halves


def test_init_drafts_implicates_but_not_the_rounds_of_a_panel(tmp_path):
    rng = np.random.default_rng(0)
    rows = survey().with_columns(y=rng.lognormal(4, 1, 140), hhid=pl.int_range(140))
    for share, expected in ((0.3, "copy"), (1, None)):
        is_lost = rng.random(140) < share
        copies = [
            rows.with_columns(y=np.where(is_lost, rng.lognormal(4, 1, 140), rows["y"]), copy=k) for k in (1, 2, 3)
        ]
        keys = drafted(pl.concat(copies), tmp_path)
        assert keys.get("implicate") == expected and not (expected and "household" in keys)


def test_a_replicate_may_have_brackets_in_its_name():
    rows, keys = with_replicates(survey(), "brr")
    names = {name: f"w[{name[3:]}]" for name in rows.columns if name.startswith("rep")}
    listed = keys | {"replicate_weights": list(names.values())}
    assert errors(run(rows.rename(names), keys=listed)) == errors(run(rows, keys=keys))
