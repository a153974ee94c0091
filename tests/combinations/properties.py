"""What must hold for any run. Each function yields a text for each fault that it finds."""

import numpy as np
import polars as pl

from saepipe.catalogue.indicators import indicator_kind
from saepipe.estimates.columns import KEY
from saepipe.estimates.sharing import shared
from tests.combinations import world
from tests.combinations.cases import PLACES, RANKED

ESTIMATE, SE, METHOD, INDICATOR = pl.col("estimate"), pl.col("mse").sqrt(), pl.col("method"), pl.col("indicator")
IS_MODEL, IS_SHOWN = ~METHOD.str.starts_with("direct"), pl.col("flag") != "suppress"
IS_COUNT = INDICATOR.is_in(["poor", "count"])
IS_SUM = ~INDICATOR.is_in([*RANKED, "ratio", "mpi_a", "contribution"])
PLACE, MEASURE = ["level", "area", "method", "period"], ["indicator", "category", "poverty_line", "method", "period"]


def found(fault, rows):
    if len(rows):
        with pl.Config(tbl_cols=20, tbl_width_chars=220, tbl_formatting="NOTHING", tbl_hide_column_data_types=True):
            yield f"{fault}: {len(rows)} rows\n{rows.drop('cv', 'withheld', strict=False).head(3)}"


def differs(one, other, tolerance=1e-5):
    return ~one.is_close(other, rel_tol=tolerance, abs_tol=1e-7)


def tolerance(case):
    """Rubin's rules give the mean of the imputations' quotients, which is not quite the quotient of their means."""
    return 1e-5 if case.is_exact else 2e-3


def warned(result, code):
    return any(warning["code"] == code for warning in result.warnings)


def all_that_was_asked_is_there(case, result):
    table, keys = result.estimates, case.keys
    yield from found("a key is repeated", table.filter(table.select(KEY).is_duplicated()))
    models = [name for name in keys["estimate.methods"] if not name.startswith("direct")]
    benchmarked = [f"{name}-benchmarked" for name in models if "estimate.benchmark" in keys]
    levels = ["/".join(np.ravel(level)) for level in keys.get("estimate.levels", ())]
    levels += ["area", *(["total"] if case.has_people else [])]
    given = set(table.select("method", "indicator", "level", "period").rows())
    for method in (*keys["estimate.methods"], *benchmarked):
        indicators = ["mean"] if method.startswith("direct-") else keys["estimate.indicators"]
        indicators = [name for name in indicators if not (method in benchmarked and name in RANKED)]
        wanted = {(method, name, level, period) for name in indicators for level in levels for period in case.periods}
        if method.startswith("fh") and warned(result, "estimates-unavailable"):
            continue
        if method.startswith(("fh", "direct-")) or not case.has_survey:
            wanted = {one for one in wanted if one[2] == "area"}
        if missing := wanted - given:
            yield f"rows are missing: {sorted(missing)[:4]}"


def published_values_are_possible(case, result):
    table, lower, upper = result.estimates, pl.col("lower"), pl.col("upper")
    numbers = pl.col("estimate", "mse", "cv", "lower", "upper")
    yield from found("not finite", table.filter(pl.any_horizontal(numbers.is_nan() | numbers.is_infinite()) & IS_SHOWN))
    yield from found("shown, but empty", table.filter(IS_SHOWN, ESTIMATE.is_null()))
    yield from found("ok, with no error", table.filter(pl.col("flag") == "ok", (SE + lower + upper).is_null()))
    slack = 1e-9 * ESTIMATE.abs()
    yield from found("outside its interval", table.filter((lower > ESTIMATE + slack) | (upper < ESTIMATE - slack)))
    for (name,), rows in table.group_by("indicator"):
        kind = indicator_kind(name)  # a shifted model's incomes can be negative
        least, most = kind.wider_bounds if {"zeros", "losses"} & set(case.quirks) else kind.bounds
        most = pl.col("population") if name in ("poor", "count") else most
        is_outside = (pl.min_horizontal(lower, ESTIMATE) < least) | (
            pl.max_horizontal(upper, ESTIMATE) > most * 1.00001
        )
        yield from found("outside its bounds", rows.filter(is_outside, IS_SHOWN))
    if case.keys.get("estimate.mse") != "none":
        has_fifths = (INDICATOR != "qsr") | IS_SHOWN  # a replicate of a few households may have an empty one
        rows = table.filter(IS_MODEL, has_fifths, ESTIMATE.is_not_null(), SE.is_null())
        yield from found("a model has no error", rows)


def groups_add_up(case, result):
    table = result.estimates.filter(IS_MODEL, IS_SUM)
    table = table.with_columns(amount=pl.when(IS_COUNT).then(ESTIMATE).otherwise(ESTIMATE * pl.col("population")))
    # HB's draws of a census sample have populations of their own.
    table = table.filter(~METHOD.str.starts_with("hb")) if case.source == "sample" else table
    regions = dict(case.villages.select(pl.concat_str(case.area, separator="/"), pl.col("region").alias("r")).rows())
    for (level,), parts in table.filter(pl.col("level") != "total").group_by("level"):
        first = case.columns(level.split("/")[0])
        code = pl.col("area").str.split("/").list.head(len(first)).list.join("/")
        wholes = {"total": pl.lit("total")}
        wholes |= {"region": pl.col("area").replace_strict(regions)} if level == "area" else {}
        wholes |= {"area" if first == case.area else "region": code} if "/" in level else {}
        for whole, code in wholes.items():
            sums = parts.group_by(*MEASURE, area=code).agg(parts=pl.col("amount").sum())
            rows = table.filter(level=whole).join(sums, on=[*MEASURE, "area"], nulls_equal=True)
            rows = rows.filter(differs(pl.col("amount"), pl.col("parts"), tolerance(case)))
            yield from found(f"{level} does not add up to {whole}", rows)


def indicators_agree(case, result):
    table = result.estimates
    whole = {"contribution": 1.0} | (
        {"share": 1.0, "count": pl.col("population")} if case.outcome == "categories" else {}
    )
    for name, total in whole.items():
        rows = table.filter(ESTIMATE.is_not_null(), indicator=name).group_by(*PLACE, "poverty_line", "population")
        yield from found(f"{name} does not add up", rows.agg(ESTIMATE.sum()).filter(differs(ESTIMATE, total)))
    names = ["mpi_h", "mpi_a", "mpi_m0", "fgt0", "fgt1", "fgt2", "poor", "share", "count"]
    wide = table.group_by(*PLACE, "poverty_line", "category", "population").agg(
        ESTIMATE.filter(INDICATOR.eq(name)).first().alias(name) for name in names
    )
    h, a, m0, rate, gap, severity, poor, share, count = map(pl.col, names)
    yield from found("M0 is not H times A", wide.filter(differs(m0, h * a)))
    if not {"zeros", "losses"} & set(case.quirks):
        yield from found("FGT is out of order", wide.filter((gap > rate + 1e-7) | (severity > gap + 1e-7)))
    if "targets" not in case.tables:
        is_off = differs(pl.coalesce(poor, count), pl.coalesce(rate, h, share) * pl.col("population"))
        yield from found("a count is not its rate times the population", wide.filter(is_off))


def benchmarks_hold(case, result):
    if not (level := case.keys.get("estimate.benchmark")):
        return
    table, key = result.estimates.filter(level=level), [name for name in KEY if name != "method"]
    if "targets" in case.tables:
        targets = case.targets
    elif case.has_survey and not warned(result, "benchmark-target-missing"):
        targets = table.filter(method="direct").select(*key, value="estimate")
    else:
        return
    rows = table.filter(METHOD.str.ends_with("benchmarked")).join(targets, on=key, nulls_equal=True)
    yield from found("a benchmark is missed", rows.filter(differs(ESTIMATE, pl.col("value"), tolerance(case))))


def direct_estimates_are_the_samples_values(case, result):
    if case.has_survey and case.is_exact:
        table = result.estimates.filter(~IS_COUNT, method="direct")
        table = table.with_columns(value=case.values(table, case.sampled).fill_nan(None))
        yield from found("a direct estimate is wrong", table.filter(differs(ESTIMATE, pl.col("value"))))


def deviations(case, row, period):
    """Those whose squares add up to a direct estimate's variance: of the replicates, or of the clusters' slopes."""
    keys, rows = case.keys, case.sampled.filter(pl.col("year").eq_missing(period))
    code = pl.concat_str(case.columns(row["level"]) or pl.lit("total"), separator="/")
    rows = rows.with_columns(pl.col("people") * (code == row["area"]))
    arrays = {name: rows[name].to_numpy() for name in rows.columns}

    @np.errstate(invalid="ignore")
    def moved(factors):
        values = [
            world.value(arrays | {"people": arrays["people"] * one}, *map(row.get, MEASURE[:3]))
            for one in (1, *factors)
        ]
        return np.nan_to_num(np.array(values[1:]) - values[0])

    if kind := keys.get("survey.replicate_type"):
        scale = {"sdr": 4 / 40, "bootstrap": 1 / 39, "brr": 1 / 40, "fay": 1 / 40 / 0.7**2}.get(kind, 39 / 40)
        return scale**0.5 * moved(arrays[f"rep{number}"] / np.maximum(arrays["weight"], 1e-9) for number in range(40))
    cluster = arrays[keys.get("survey.psu", "home")]
    clusters, first = np.unique(cluster, return_index=True)
    slopes = pl.Series(moved(1 + 1e-6 * (cluster == one) for one in clusters) / 1e-6)
    slope, count = pl.col("slope"), pl.len()
    unsampled = 1 - count / pl.col("clusters") if "survey.fpc" in keys else 1
    spread = (slope - slope.mean()) * (unsampled * count / (count - 1)).sqrt()
    own = rows[first].with_columns(slope=slopes, everywhere=0)
    return own.select(spread.over(keys.get("survey.strata", "everywhere"))).to_series().to_numpy()


def direct_variances_follow_the_design(case, result):
    if not (case.has_survey and case.is_exact) or "survey.calibrated_to" in case.keys:
        return
    is_smooth = (METHOD == "direct") & ~IS_COUNT & ~INDICATOR.is_in(RANKED) & (SE > 1e-6)
    rows = result.estimates.filter(is_smooth, IS_SHOWN)
    for row in rows.sample(min(len(rows), 2), seed=0).iter_rows(named=True):
        if not np.isclose(variance := np.sum(deviations(case, row, row["period"]) ** 2), row["mse"], rtol=1e-3):
            yield f"a direct variance should be {variance}: {row}"
    is_followed = case.keys.keys() & {"survey.psu", "model.id", "survey.replicate_type"}
    if case.periods[0] and case.is_panel and is_followed:
        rows = result.changes.filter(is_smooth, pl.col("poverty_line").is_in([None, "550", "line"], nulls_equal=True))
        for row in rows.filter(level="total").head(1).iter_rows(named=True):
            variance = np.sum((deviations(case, row, row["to"]) - deviations(case, row, row["from"])) ** 2)
            if not np.isclose(variance, row["mse"], rtol=1e-3):
                yield f"the variance of a direct change should be {variance}: {row}"


def errors(case, result):
    """The rows that are shown, with their distance from the truth in lengths of that side of a 95% interval."""
    table = result.estimates.filter(IS_SHOWN, SE.is_not_null(), IS_MODEL)
    table = table.with_columns(truth=case.values(table, case.everybody).fill_nan(None))
    error = pl.col("truth") - ESTIMATE
    side = pl.when(error > 0).then(pl.col("upper") - ESTIMATE).otherwise(ESTIMATE - pl.col("lower"))
    scale = pl.max_horizontal(SE, side / 2, 1e-6 * ESTIMATE.abs())
    return table.with_columns(z=(error / scale).fill_nan(0)).drop_nulls("z")


def models_are_near_the_truth(case, result):
    table, z = errors(case, result), pl.col("z")
    if not case.has_census:  # nothing then withholds an area of six households, which one of them can decide
        table = table.filter(pl.col("population").fill_null(100) > 60)
    if case.source == "sample":  # its populations are taken as known, so a sum of exact targets has no error
        table = table.filter(SE > 1e-6 * ESTIMATE)
    if case.source in PLACES:  # the manual says that EB and HB are biased here
        table = table.filter(~METHOD.str.contains("^[eh]b"))
    if case.source == "old":
        table = table.filter(METHOD.str.starts_with("fh") | (pl.col("flag") == "ok"))
    if case.keys.keys() & {"area_model.smooth", "area_model.fit"}:  # raw variances, or an area variance of zero
        table = table.filter(~METHOD.str.starts_with("fh") | (pl.col("flag") == "ok"))
    yield from found("far from the truth", table.filter(z.abs() > 7))
    spread = table.filter(level="area").group_by("method", "indicator").agg(pl.len(), rms=(z**2).mean().sqrt())
    yield from found("errors are too small", spread.filter(pl.col("len") >= 12, pl.col("rms") > 2.5))


def changes_are_differences(case, result):
    if not case.periods[0]:
        return
    changes, key = result.changes, [name for name in KEY if name != "period"]
    for side in ("from", "to"):
        values = result.estimates.select(*key, pl.col("period").alias(side), ESTIMATE.alias(f"{side}_value"))
        changes = changes.join(values, on=[*key, side], nulls_equal=True)
    change = pl.col("change")
    yield from found("a change is wrong", changes.filter(differs(change, pl.col("to_value") - pl.col("from_value"))))
    rows = changes.filter(IS_MODEL, ~METHOD.str.starts_with("fh"), SE > 0)
    if case.source != "old" and not any(
        isinstance(one, dict) for one in np.ravel(case.keys.get("estimate.poverty_line"))
    ):
        earlier, later = (case.values(rows.rename({side: "period"}), case.everybody) for side in ("from", "to"))
        rows = rows.with_columns(truth=(later - earlier).fill_nan(None))
        yield from found("a change is far from the truth", rows.filter((change - pl.col("truth")).abs() > 8 * SE))
    yield from found("outside its interval", changes.filter(~change.is_between("lower", "upper") | SE.is_nan()))


def ranks_and_differences_follow_the_estimates(case, result):
    if not case.has_model or result.rankings.is_empty():
        return
    rows = result.rankings.join(result.estimates, on=KEY, nulls_equal=True)
    rank = pl.col("rank")
    yield from found("a wrong rank", rows.filter(rank != ESTIMATE.rank("min", descending=True).over(MEASURE)))
    yield from found("a rank is outside its interval", rows.filter(~rank.is_between("rank_lower", "rank_upper")))
    if case.keys.get("estimate.mse") != "none" and rows["area"].n_unique() > 1:
        rows = result.difference(
            *rows.filter(pl.len().over("area") == pl.len().over("area").max())["area"].unique()[:2]
        )
        yield from found("a difference has no error", rows.filter(SE.is_nan() | (pl.col("correlation").abs() > 1)))


def withheld_rows_are_empty(case, result):
    table, public, publish = result.estimates, shared(result), result.manifest["config"]["publish"]
    is_small = (pl.col("n_census") < publish["min_census"]) | (~IS_MODEL & (pl.col("n_survey") < publish["min_survey"]))
    yield from found("a small group is not withheld", table.filter(is_small, ~pl.col("withheld")))
    yield from found("withheld, but shown", table.filter("withheld", IS_SHOWN))
    withheld = public.estimates.filter("withheld")
    has_value = pl.any_horizontal(pl.col("estimate", "mse", "cv", "lower", "upper").is_not_null())
    yield from found("a withheld value is shared", withheld.filter(has_value))
    for name, derived in public.derived.items():
        for period in {"period", "from", "to"} & set(derived.columns):
            rows = derived.rename({period: "period"}).join(withheld, on=KEY, how="semi", nulls_equal=True)
            yield from found(f"a withheld row is in {name}", rows)
    rounded = public.estimates.with_columns(exact=table["estimate"], se=table["mse"].sqrt()).filter(IS_SHOWN)
    is_outside = ~ESTIMATE.is_between("lower", "upper")
    yield from found("a rounded value is outside its interval", rounded.filter(is_outside))


def populations_are_right(case, result):
    if not case.has_people or (case.source == "sample" and "areas.population" not in case.keys):
        return
    if case.source == "rest" and "model.missing" in case.keys:  # the dropped rows are in neither table
        return
    code = pl.concat_str(case.area, separator="/").alias("area")
    people = case.everybody.group_by(code, period="year").agg(pl.col("people").sum())
    rows = result.estimates.filter(~METHOD.str.starts_with("composite"), level="area")
    rows = rows.join(people, on=["area", "period"], nulls_equal=True)
    yield from found("a population is wrong", rows.filter(differs(pl.col("population"), pl.col("people"))))


PROPERTIES = (
    all_that_was_asked_is_there,
    published_values_are_possible,
    groups_add_up,
    indicators_agree,
    benchmarks_hold,
    direct_estimates_are_the_samples_values,
    direct_variances_follow_the_design,
    models_are_near_the_truth,
    changes_are_differences,
    ranks_and_differences_follow_the_estimates,
    withheld_rows_are_empty,
    populations_are_right,
)
