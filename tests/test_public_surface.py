"""The names that the manual promises. To take one away is a break, and needs its upgrade step in CHANGELOG.md."""

import inspect
from pathlib import Path

import pytest

import saepipe
from saepipe import lognormal
from saepipe.catalogue.notices import Code
from saepipe.cli import _parser
from saepipe.config import Config
from saepipe.config.loading import key_names
from saepipe.simulation.config import StudyConfig

RUNNING = "--set --out --workers --scheduler --prefect --quiet -q"
FLAGS = {
    "release": "--to --name --method --period --reason",
    "demo": "--area-level --out --workers --quiet -q",
    "init": "--out --set",
    "validate": "--set --quiet -q",
    "run": f"{RUNNING} --cache",
    "evaluate": f"{RUNNING} --cache",
    "select": "--set --quiet -q",
    "rerun": f"{RUNNING} --cache --allow-changed-inputs",
    "compare": "--top",
    "export": "--format --out --overwrite --language",
    "simulate": RUNNING,
    "serve": "--cron --timezone --name --set --workers --scheduler --cache --port --ui",
    "lognormal": """--value --by --target --p --prior --interval --confidence --loss --bias-corrected --zeros --missing
        --compare --baseline --empirical-likelihood --normal-prior --sheet --delimiter --decimal --thousands --encoding
        --header-row --missing-value""",
}
FILE = "path sheet delimiter decimal thousands encoding header_row missing_values"
MODEL = "formula area subarea id size transform shift errors weighted area_means missing"
ESTIMATE = "methods indicators poverty_line levels mse replicates draws confidence benchmark evaluate"
RUN_KEYS = {
    "": "seed output survey direct census targets areas area_model model estimate composite prior publish report",
    "survey.": f"{FILE} weight strata psu period",
    "census.": f"{FILE} weight excludes_survey",
    "areas.": f"{FILE} name population",
    "targets.": FILE,
    "direct.": f"{FILE} indicator estimate variance se cv moe lower upper confidence n clusters percent period",
    "area_model.": "formula scale smooth fit neighbours",
    "model.": MODEL,
    "estimate.": ESTIMATE,
    "composite.": "scale weighted area_means clusters level_effects",
    "prior.": "family lambda delta gamma",
    "publish.": "caution_cv suppress_cv min_census min_survey min_clusters gates ok_se",
    "report.": "boundaries boundary_key title unit language",
}
STUDY_KEYS = {
    "": "simulation variants",
    "simulation.": """kind repetitions design fraction strata psu psu_fraction proportional_to oversampling population
        periods panel size allocation take""",
    "simulation.population.": """coefficients sigma2 tau2 tau2_subarea shift errors degrees_of_freedom skewness
        area_sizes covariates redraw_covariates persistence autocorrelation error_correlation trend""",
    "simulation.population.covariates.": "distribution mean sd area_sd",
    "variants.": "area_model model estimate composite prior simulation",
}
ARGUMENTS = {
    saepipe.run: "config changes out workers scheduler cache",
    saepipe.simulate: "config changes out workers scheduler",
    saepipe.estimate: f"""survey census {MODEL} {ESTIMATE} weight strata psu census_weight excludes_survey areas
        area_name population targets composite prior publish seed workers boundaries boundary_key title unit
        language period direct area_model""",
    saepipe.Result.to_pandas: "self table",
    saepipe.Result.save: "self folder",
    saepipe.Result.plot: "self chart indicator method poverty_line level",
    saepipe.Result.difference: "self area other indicator method poverty_line level period",
    lognormal.fit: "sample target p prior zeros bias_corrected",
    lognormal.fit_empirical: "sample log_prior equation bounds",
    lognormal.fit_mixed: "y x groups prior draws seed",
    lognormal.fit_regression: "y x at target p prior",
    lognormal.longford_quantile: "sample p confidence interval",
    lognormal.naive_quantile: "sample p confidence interval",
    lognormal.difference: "first second",
    lognormal.ratio: "first second",
}


def names(text):
    return set(text.split())


def dotted(sections):
    return {prefix + key for prefix, keys in sections.items() for key in keys.split()}


def test_python_names():
    assert set(saepipe.__all__) >= names("GateError InputError QualityWarning Result estimate load run simulate")
    assert set(lognormal.__all__) >= names(
        """Estimate GigPrior LogSummary difference fit fit_empirical fit_mixed fit_regression gig
        log_smng longford_quantile naive_quantile ratio smng"""
    )


@pytest.mark.parametrize("function", ARGUMENTS, ids=lambda function: function.__name__)
def test_arguments(function):
    assert set(inspect.signature(function).parameters) >= names(ARGUMENTS[function])


def test_commands_and_flags():
    commands = _parser()._actions[-1].choices
    assert set(commands) == set(FLAGS)
    for name, parser in commands.items():
        assert {flag for action in parser._actions for flag in action.option_strings} >= names(FLAGS[name]), name


def test_config_keys_and_warning_codes():
    assert set(key_names(Config)) >= dotted(RUN_KEYS)
    assert set(key_names(StudyConfig)) - dotted(RUN_KEYS) >= dotted(STUDY_KEYS)
    assert set(Code) >= names(
        """model-vs-direct non-normal-errors covariate-shift zero-area-variance prior-dominates rows-dropped
        survey-area-not-in-census extreme-census-value single-cluster-stratum no-posterior-mean
        poor-convergence transform-at-boundary jackknife-adjusted benchmark-target-missing unequal-weights
        direct-interval-unavailable unmatched-boundaries area-sampled-in-full"""
    )


def test_files_and_columns_of_a_run(tmp_path):
    config = Path(__file__).parent / "reference" / "linked" / "core.toml"
    result = saepipe.run(config, changes=["estimate.replicates=5", "estimate.draws=200"], out=tmp_path)
    assert {path.name for path in tmp_path.iterdir()} >= names(
        "estimates.parquet estimates.csv estimates.xlsx report.html model.json manifest.json diagnostics.json "
        "rankings.parquet rankings.csv correlations.parquet exact"
    )
    assert set((tmp_path / "estimates.csv").read_text("utf-8").partition("\n")[0].split(",")) >= names(
        """level area indicator method poverty_line period estimate mse cv lower upper n_survey n_census population
        flag withheld"""
    )
    assert set(result.manifest) >= names(
        "format_version created status config inputs outputs versions timings warnings"
    )
    assert set(result.model["eb"]) >= names("coefficients sigma2 tau2 shift transform errors weighted")
    assert set(result.model["hb"]) >= {*result.model["eb"], "prior"}
    assert set(result.model["hb"]["prior"]) >= names("family lambda delta gamma")


def test_columns_of_a_study(tmp_path):
    changes = ["simulation.repetitions=2", "estimate.methods=direct"]
    study = saepipe.simulate(Path(__file__).parent.parent / "studies" / "demo.toml", changes=changes, out=tmp_path)
    assert set(study.table.columns) >= names(
        """level area indicator method poverty_line truth bias rmse coverage width mean_mse variant n_survey n_census
        repetitions bias_se rmse_se coverage_se width_se withheld"""
    )
