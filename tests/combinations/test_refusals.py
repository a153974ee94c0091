"""`validate` refuses what a run would refuse only after its first fit."""

import polars as pl
import pytest

from saepipe import pipeline
from saepipe.config import load_config
from saepipe.errors import InputError

ROWS = pl.DataFrame({"row": range(240)}).with_columns(
    area=pl.col("row") % 12, x=pl.col("row") % 7, income=(pl.col("row") * 37 % 241) ** 1.5
)
COPIES = pl.concat(ROWS.with_columns(copy=copy) for copy in (1, 2))


@pytest.mark.parametrize(
    ("survey", "changes", "message"),
    [
        (ROWS.filter(pl.col("area") < 2), ["estimate.methods=eb", "estimate.mse=jackknife"], "too few areas"),
        (ROWS, ["estimate.methods=hb", "prior.gamma=1"], "gamma = 1 is too small"),
        (ROWS, ["estimate.methods=fh", "survey.psu=area"], "positive variance"),
        (COPIES, ["estimate.methods=composite", "survey.implicate=copy", "composite.scale=log"], "positive incomes"),
    ],
)
def test_validate_refuses_what_a_run_refuses(tmp_path, survey, changes, message):
    survey.write_parquet(tmp_path / "survey.parquet")
    ROWS.write_parquet(tmp_path / "census.parquet")
    (path := tmp_path / "run.toml").write_text(
        'survey.path = "survey.parquet"\ncensus.path = "census.parquet"\n'
        'model = { formula = "income ~ x", area = "area" }'
    )
    for command in (pipeline.validate, lambda config: pipeline.run_in_memory(config, {}, 1)):
        with pytest.raises(InputError, match=message):
            command(load_config(path, changes))
