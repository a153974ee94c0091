"""A table of villages in place of a census."""

import numpy as np
import polars as pl
import pytest

import saepipe
from saepipe import InputError
from saepipe.config import load_config
from saepipe.config.sections import TableFile
from saepipe.methods.composite.indices import _SPREADS, _products
from saepipe.tables.drafting.draft import draft_config

pytestmark = pytest.mark.filterwarnings("ignore::saepipe.QualityWarning")


def world(seed=0, villages=(2, 30), areas=40, noise=0, share=0.4):
    """log y = 0.4 x + an area's 0.1, a village's 0.3 and a household's 0.6. The areas' sizes alternate."""
    rng = np.random.default_rng(seed)
    counts = np.resize(villages, areas)
    area = np.repeat(np.arange(areas), counts)
    x = rng.normal(size=len(area))
    centre = 0.4 * x + rng.normal(0, 0.1, areas)[area] + rng.normal(0, 0.3, len(area))
    table = pl.DataFrame({"district": area, "village": np.arange(len(area)), "people": 30_000.5 / counts[area], "x": x})
    table = table.with_columns(
        **{f"z{j}": rng.normal(size=areas)[area] + j % 2 * rng.normal(size=len(area)) for j in range(noise)}
    )
    sampled = np.flatnonzero((rng.random(len(area)) < share) & (area >= 4)).repeat(10)
    survey = table[sampled].select("district", "village", income=np.exp(rng.normal(centre[sampled], 0.6)))
    return survey, table, np.bincount(area, np.exp(centre + 0.18)) / counts


def estimate(survey, table, formula="income ~ x", **keys):
    keys = {"area": "district", "subarea": "village", "psu": "village", "draws": 200} | keys
    return saepipe.estimate(survey, subareas={"path": table, "population": "people"}, formula=formula, **keys)


def of_areas(result):
    return result.estimates.filter(level="area", method="composite")


def covered(rows, truth):
    return (rows["lower"].to_numpy() < truth) & (truth < rows["upper"].to_numpy())


SURVEY, TABLE, TRUTH = world()


def test_an_area_of_few_villages_has_a_wider_interval_that_holds():
    runs = [(of_areas(estimate(survey, table)), truth) for survey, table, truth in map(world, range(4))]
    spreads = np.mean([np.sqrt(rows["mse"]) / rows["estimate"] for rows, _ in runs], axis=0)
    # Two unsampled areas of each kind, all with the same population.
    assert spreads[[0, 2]] == pytest.approx(np.hypot(0.1, 0.3 / 2**0.5), rel=0.2)
    assert spreads[[1, 3]] == pytest.approx(np.hypot(0.1, 0.3 / 30**0.5), rel=0.3)
    assert 0.88 < np.mean([covered(*run)[::2] for run in runs]) < 1


def test_a_sampled_village_keeps_its_own_effect():
    """An area of one village follows that village's sample, although areas as such hardly differ."""
    survey, table, _ = world(villages=(1, 30), share=0.6)
    alone = survey.filter(pl.col("district") % 2 == 0)["district"][0]
    richer = survey.with_columns(pl.col("income") * pl.when(district=alone).then(1.5).otherwise(1))
    before, after = (of_areas(estimate(one, table))["estimate"][alone] for one in (survey, richer))
    assert np.log(after / before) / np.log(1.5) == pytest.approx(0.1 / (0.1 + 0.036), abs=0.12)


def test_more_candidates_than_villages_cost_little():
    survey, table, truth = world(villages=(8,), noise=130)
    assert survey["village"].n_unique() < 130
    few, many = estimate(survey, table), estimate(survey, table, "income ~ " + " + ".join(table.columns[3:]))
    errors = [np.sqrt(np.mean(np.log(of_areas(one)["estimate"].to_numpy() / truth) ** 2)) for one in (few, many)]
    assert errors[1] < 1.1 * errors[0] and covered(of_areas(many), truth).mean() > 0.87
    chosen = many.model["composite"]["subareas"]["inclusion"]
    assert [name for name, chance in chosen.items() if chance > 0.5] == ["x"]


def test_the_cross_products_are_those_of_the_whole_covariance_matrix():
    rng = np.random.default_rng(1)
    columns, noise, area = rng.normal(size=(9, 3)), rng.random(9), np.array([0, 0, 0, 4, 4, 7, 7, 7, 9])
    for (of_area, of_village, _), found, log in zip(_SPREADS, *_products(columns, noise, area), strict=True):
        covariance = of_area**2 * (area[:, None] == area) + np.diag(of_village**2 + noise)
        assert found == pytest.approx(columns.T @ np.linalg.solve(covariance, columns))
        assert log == pytest.approx(-np.linalg.slogdet(covariance)[1] / 2)


def test_the_covariates_are_the_tables_whatever_the_survey_has_and_however_the_rows_are_ordered():
    other = SURVEY.with_columns(pl.col("village").cast(pl.String).str.zfill(5), x=pl.lit("text"))
    assert estimate(other, TABLE.reverse()).estimates.equals(estimate(SURVEY, TABLE).estimates)


def test_an_unknown_village_is_named():
    village = SURVEY["village"][0]
    for table in (TABLE.remove(village=village), TABLE.with_columns(pl.col("people") * (pl.col("village") != village))):
        with pytest.raises(InputError, match=rf"'\d+/{village}'\) is not in the subareas frame.* 10 rows"):
            estimate(SURVEY, table)
    result = estimate(SURVEY, table, missing="drop")
    assert f"/{village}'" in next(one["message"] for one in result.warnings if one["code"] == "unknown-subarea")
    assert result.estimates.filter(level="total", method="direct")["n_survey"].item() == SURVEY.height


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        (pl.concat([TABLE, TABLE[:1]]), {}, r"a sub-area is repeated \('0/0'\)"),
        (TABLE.drop("people"), {}, "no column 'people'"),
        (TABLE.with_columns(-pl.col("people")), {}, "'people' is negative"),
        (TABLE.drop("x"), {}, "the subareas frame has no column 'x'"),
        (TABLE, {"subarea": None}, "needs `subarea`"),
        (TABLE, {"census": TABLE}, "takes the place of a census"),
    ],
)
def test_faults_are_refused(table, keys, message):
    with pytest.raises(InputError, match=message):
        estimate(SURVEY, table, **keys)


def test_every_outcome_follows_the_villages_covariates():
    low, lower = pl.col("income") < 1, pl.col("income") < 0.6
    status = pl.when(lower).then(pl.lit("a")).when(low).then(pl.lit("b")).otherwise(pl.lit("c"))
    survey = SURVEY.with_columns(
        low=low.cast(int), lower=lower.cast(int), status=status, age=pl.int_range(pl.len()) % 40
    )
    table = TABLE.with_columns(low=pl.col("x") / 10)  # a village's share measures no household's deprivation
    cases = {
        "low ~ x": {"outcome": "binary", "where": "age > 3"},
        "status ~ x": {
            "outcome": "categories",
            "ratios": {"r": {"of": ["a", "b"], "among": ["a", "b", "c"]}},
            "indicators": "ratio",
        },
        "~ low": {"deprivations": {"weights": {"low": 1, "lower": 1}, "cutoff": 0.5}, "indicators": "mpi_h"},
    }
    for formula, keys in cases.items():
        results = (estimate(survey, table, one, **keys) for one in (formula, formula.split("~")[0] + "~ 1"))
        with_x, without = (np.corrcoef(of_areas(one)["estimate"], np.log(TRUTH))[0, 1] for one in results)
        assert with_x < without - 0.1


def test_it_goes_with_other_methods_periods_sizes_and_levels():
    table = TABLE.with_columns(kind=pl.when(pl.col("x") > 0).then(pl.lit("town")).otherwise(pl.lit("farm")))
    survey = SURVEY.with_columns(size=1 + pl.int_range(pl.len()) % 6, id=pl.int_range(pl.len()))
    areas = table.group_by("district").agg(today=pl.col("people").sum() * 1.1, region=pl.col("district").first() // 10)
    keys = {"size": "size", "levels": ["kind", "region"], "areas": areas, "population": "today", "poverty_line": 0.7}
    keys |= {"indicators": ["mean", "poor", "gini"], "methods": ["direct", "composite", "fh", "eb"], "replicates": 5}
    found = estimate(survey, table, "income ~ x + kind", benchmark="total", **keys).estimates.filter(level="total")
    assert found.filter(indicator="mean")["estimate"].to_numpy() == pytest.approx(TRUTH.mean(), rel=0.12)
    later = survey.with_columns(pl.col("income") * np.exp(np.random.default_rng(1).normal(0.2, 0.3, survey.height)))
    panel = pl.concat([survey.with_columns(year=2020), later.with_columns(year=2022)])
    change = estimate(panel, table, period="year", id="id").changes.filter(level="total", method="composite")
    assert change["change"].item() == pytest.approx(TRUTH.mean() * (np.exp(0.245) - 1), rel=0.25)


def test_no_message_speaks_of_a_census():
    table = TABLE.with_columns(x=pl.when(pl.col("village") % 50 > 0).then("x"))
    result = estimate(SURVEY, table, missing="drop", methods="composite")
    assert result.manifest["counts"] == "people"
    assert "rows of the sub-area table's" in (warnings := str(result.manifest["warnings"])) and "census" not in warnings
    with pytest.raises(saepipe.GateError, match="Check that `subareas") as stop:
        estimate(SURVEY.with_columns(w=9_000.0), TABLE, weight="w")
    assert "census" not in str(stop.value)


def test_init_drafts_it(tmp_path):
    files = [TableFile(path=tmp_path / name) for name in ("survey.csv", "villages.csv")]
    SURVEY.with_columns(hhsize=pl.int_range(pl.len()) % 7 + 1, povline=0.8).write_csv(files[0].path)
    TABLE.write_csv(files[1].path)
    (tmp_path / "draft.toml").write_text(draft_config(*files, tmp_path))
    config = load_config(tmp_path / "draft.toml")
    assert (config.subareas.population, config.model.area, config.model.subarea) == (
        "people",
        ("district",),
        ("village",),
    )
    assert config.model.formula == "income ~ x + asinh(people)"
    assert config.model.size == "hhsize" and config.estimate.lines_in_use == (0.8,)
