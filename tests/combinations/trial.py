"""Run a case, check its result, and make one further check that needs a second run."""

import contextlib
import io
import re
import warnings

import polars as pl

import saepipe
from saepipe import cli, pipeline
from saepipe.config import load_config
from saepipe.errors import InputError
from saepipe.estimates.columns import KEY
from tests.combinations.cases import PLACES
from tests.combinations.properties import ESTIMATE, IS_MODEL, IS_SHOWN, METHOD, PROPERTIES, SE, differs, found

DEPENDS_ON_THE_DATA = 'prior.gamma = |"arcsine" is for rates|area-level model has no estimates|positive incomes|shift'
MODELS = ("composite", "eb", "hb", "fh")
# A key, and the methods that must give other values without it.
EFFECTS = {
    "survey.strata": ["direct"],
    "survey.psu": ["direct"],
    "survey.fpc": ["direct"],
    "survey.calibrated_to": ["direct"],
    "model.size": ["direct", *MODELS],
    "model.subarea": ["eb", "hb"],
    "model.id": ["eb", "hb"],
    "model.transform": ["eb", "hb"],
    "model.errors": ["eb", "hb"],
    "estimate.confidence": ["direct", *MODELS],
    "estimate.mse": ["eb"],
    "areas.population": ["composite", "eb", "hb"],
    "area_model.fit": ["fh"],
    "area_model.formula": ["fh"],
    "area_model.neighbours": ["fh"],
    "prior.family": ["hb"],
    "prior.gamma": ["hb"],
    "prior.lambda": ["hb"],
}


def run(path):
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        return pipeline.run_in_memory(load_config(path), {}, 1)


def beside(result, other):
    columns = other.estimates.select(
        *KEY, other="estimate", other_mse="mse", other_upper="upper", other_held="withheld"
    )
    return result.estimates.join(columns, on=KEY, nulls_equal=True)


def the_order_of_rows_does_not_matter(case, result, folder):
    rows = beside(result, run(case.write(folder, shuffled=True)))
    if len(rows) != len(result.estimates) and not (case.has_survey and not case.is_exact):
        yield "shuffled tables give other rows"
    is_drawn = IS_MODEL | (case.has_survey and not case.is_exact)
    yield from found("the order matters", rows.filter(~is_drawn, differs(ESTIMATE, pl.col("other"))))
    yield from found("the order matters", rows.filter(IS_SHOWN, (ESTIMATE - pl.col("other")).abs() > SE + 1e-6))
    if case.is_exact:  # otherwise the imputations, which are random, decide how few are poor
        yield from found("the order decides what is withheld", rows.filter(pl.col("withheld") != pl.col("other_held")))


def no_method_depends_on_another(case, result, folder):
    methods = case.keys["estimate.methods"]
    keys = {key: value for key, value in case.keys.items() if key != "estimate.evaluate"}
    alone = case.pick(*([name for name in methods if name in MODELS] or methods))
    rows = beside(result, run(case.write(folder, keys | {"estimate.methods": [alone]})))
    is_other = differs(ESTIMATE, pl.col("other")) | differs(pl.col("mse"), pl.col("other_mse"))
    yield from found(f"{alone} differs when it runs alone", rows.filter(is_other))


def no_option_is_ignored(case, result, folder):
    keys = [
        key for key, methods in EFFECTS.items() if key in case.keys and set(methods) & set(result.estimates["method"])
    ]
    keys = [key for key in keys if not (key == "model.size" and case.persons)]  # each row is one person anyway
    keys = [key for key in keys if not (key == "model.id" and case.source in PLACES)]  # it only links the periods
    keys = [key for key in keys if key in ("estimate.mse", "model.size") or case.keys.get("estimate.mse") != "none"]
    keys = [key for key in keys if not (key.startswith("survey.") and "survey.replicate_type" in case.keys)]
    if not keys:
        return
    key = case.pick(*keys)
    with contextlib.suppress(InputError, saepipe.GateError):
        rows = beside(result, run(case.write(folder, {name: one for name, one in case.keys.items() if name != key})))
        is_same = ESTIMATE.eq_missing(pl.col("other")) & pl.col("upper").eq_missing(pl.col("other_upper"))
        for (method,), own in rows.filter(METHOD.is_in(EFFECTS[key])).group_by("method"):
            if own.select(is_same.all()).item():
                yield f"{key} changes nothing in {method}"


def the_folder_keeps_the_values(case, result, folder):
    config, out, printed = case.write(folder), folder / "run", io.StringIO()
    commands = [
        ["validate", config],
        ["run", config, "--out", out, "--workers", 1, "--cache", folder / "cache"],
        ["export", out, "--out", folder],
        ["rerun", out, "--out", folder / "again", "--workers", 2, "--cache", folder / "cache"],
        ["compare", out, folder / "again"],
    ]
    publish = result.manifest["config"]["publish"]
    if publish["min_survey"] >= 3 and publish["min_census"] >= 10 and "publish.gates" not in case.keys:
        commands.append(["release", out, "--to", folder / "public", "--name", "poverty"])
    for command in commands:
        with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
            code = cli.main([str(part) for part in command])
        if code:
            yield f"{command[0]} failed: {printed.getvalue()[-600:]}"
            return
    for stored in (out, folder / "again"):
        if not saepipe.load(stored).estimates.equals(result.estimates):
            yield f"{stored.name} has other estimates"
    for path in folder.glob("public/*/v1/estimates.csv"):
        public = pl.read_csv(path, infer_schema=False)
        is_hidden = pl.col("flag").is_in(["suppress", "withheld"])
        yield from found("a released value", public.filter(is_hidden != ESTIMATE.is_null()))


FURTHER = (
    the_order_of_rows_does_not_matter,
    no_option_is_ignored,
    no_method_depends_on_another,
    the_folder_keeps_the_values,
)


def refusal_is_sound(case, error, config):
    if not (case.breaks_a_rule or re.search(DEPENDS_ON_THE_DATA, str(error))):
        yield f"a valid config is refused: {error}"
    for problem in error.problems:
        if not re.search(r"\b[a-z_]+\.[a-z_]+\b|\[[a-z_]+\]|[.,] (Use|or use) ", problem.replace("run.toml", "")):
            yield f"the refusal names neither a key nor a remedy: {problem}"
    with contextlib.suppress(InputError):
        pipeline.validate(load_config(config))
        yield f"validate accepts what run refuses: {error}"


def faults(case, folder, further=None):
    """The text of each. The case is left with its `result`, or else with its `refusal`."""
    config, case.refusal = case.write(folder / "first"), None
    try:
        case.result = result = run(config)
    except InputError as error:
        case.refusal = error
        return list(refusal_is_sound(case, error, config))
    repr(result)
    problems = [fault for check in PROPERTIES for fault in check(case, result)]
    return [*problems, *(further(case, result, folder / "second") if further else ())]
