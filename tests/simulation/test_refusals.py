import polars as pl
import pytest

from saepipe.errors import InputError
from saepipe.simulation import running
from tests.simulation.studies import GENERATED, STUDY, population, simulate


@pytest.fixture(autouse=True)
def no_repetition_starts(monkeypatch):
    monkeypatch.setattr(running, "repeat", lambda *_: pytest.fail("a repetition started"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("simulation.repetition=5", "Did you mean simulation.repetitions"),
        ("simulation.fraction=8", "simulation.fraction"),
        ("simulation.repetitions=0", "simulation.repetitions"),
        ("simulation.design=cluster", "two-stage"),
        ("simulation.design=pps", "needs simulation.proportional_to"),
        ("simulation.design=pps; variants.a.model.size=members", "needs simulation.proportional_to"),
        ("simulation.design=pps; simulation.proportional_to=x", "'x' is not positive in"),
        ("simulation.design=two-stage; simulation.psu_fraction=0.1", "cannot be below"),
        ("simulation.design=two-stage; simulation.psu=vilage", "simulation.psu: .* Did you mean 'village'"),
        ("simulation.strata=regoin", "simulation.strata: .* Did you mean 'region'"),
        ("variants.a.estimate.methods=fh; area_model.neighbours=boundaries", "variants.a: .* needs report.boundaries"),
        ("survey.path=survey.csv", r"take out \[survey\]"),
        ("census.weight=members", "whole population"),
        ("model.formula=wage ~ x", "design-based study: .* no column 'wage'"),
        ("variants.a.model.shfit=1", "variants.a: unknown key model.shfit. Did you mean model.shift"),
        ("variants.a.shift=1", "unknown key variants.a.shift"),
        ("variants.a.model.area=region", "cannot change model.area"),
        ("variants.a.model.formula=members ~ x", "the study's response"),
        ("variants.a.model.shift=-1", "plus the shift of -1 is not positive"),
        ("variants.a.estimate.benchmark=region", "variants.a: estimate.benchmark"),
        ("simulation.kind=model; simulation.population.area_sizes=[5, 5]", "Take out either"),
    ],
)
def test_bad_settings(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        simulate(tmp_path, *change.split("; "), text=STUDY)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("simulation.kind=design", r"needs \[census\]"),
        ("simulation.population.sigma2=", "needs coefficients, sigma2 and tau2"),
        ("simulation.population.coefficients={Intercept = 1, X = 2}", "no column 'X'"),
        ("simulation.population.coefficients={Intercept = 1}", "needs a value for 'x'"),
        ("simulation.population.degrees_of_freedom=2", "greater than 2"),
        ("simulation.population.covariates.x.distribution=bernoulli", "between 0 and 1"),
        ("simulation.population.area_sizes=[50]", "two areas or more"),
        ("simulation.strata=region", "no column 'region'"),
        ("model.formula=y ~ z", "no column 'z'"),
    ],
)
def test_bad_generated_populations(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        simulate(tmp_path, change, text=GENERATED)


def test_a_missing_true_income(tmp_path):
    frame = population().with_columns(income=pl.when(pl.col("id") != 6).then("income"))
    with pytest.raises(InputError, match="'income' is missing in 1 row"):
        simulate(tmp_path, frame=frame)
