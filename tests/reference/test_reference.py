from functools import reduce
from pathlib import Path

import polars as pl
import pytest

import saepipe

HERE = Path(__file__).parent
# The data of R's sae and emdi are under the GPL, so these cases are kept outside the repository.
OUTSIDE = HERE.parents[2] / "shared" / "reference"
AUSTRIA = ("core", "office-households", "office-inequality", "office-weighted", "robust-box-cox", "robust-shift")
CASES = [*sorted(HERE.glob("*/*.toml")), OUTSIDE / "spain/core.toml", *(OUTSIDE / f"austria/{n}.toml" for n in AUSTRIA)]


@pytest.mark.filterwarnings("ignore::saepipe.QualityWarning")
@pytest.mark.parametrize("config", CASES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_run_gives_the_reference_values(config, tmp_path):
    if not config.exists():
        pytest.skip("its data is under the GPL, and is not beside this checkout")
    result = saepipe.run(config, out=tmp_path / "run")
    rows = result.estimates.rows_by_key(["level", "area", "indicator", "method"], named=True)

    def found(level, area, indicator, method, line, column):
        if level == "model":
            return reduce(dict.get, indicator.split("."), result.model[method])
        (row,) = (
            r for r in rows[level, area, indicator, method] if not line or float(r["poverty_line"]) == float(line)
        )
        return row[column]

    expected = pl.read_csv(config.with_suffix(".expected.csv"), infer_schema=False).rows()
    assert expected
    assert [key for *key, value, tolerance in expected if not abs(found(*key) - float(value)) <= float(tolerance)] == []
