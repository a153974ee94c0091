import polars as pl
import pytest

from saepipe.schemas import validate_estimates

GOOD = pl.DataFrame(
    {
        "level": "area",
        "area": ["1", "2"],
        "indicator": "fgt0",
        "category": pl.Series([None, None], dtype=pl.String),
        "method": "eb",
        "poverty_line": "460",
        "estimate": [0.4321, None],
        "mse": [0.01, None],
        "cv": [0.2, None],
        "lower": [0.2, None],
        "upper": [0.6, None],
        "n_survey": [3, 0],
        "n_census": [50, 40],
        "flag": ["caution", "suppress"],
        "period": pl.Series([None, None], dtype=pl.String),
        "population": [150.0, None],
        "withheld": False,
    }
)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"area": "1"}, "key is repeated in 2 rows"),
        ({"estimate": 1.4321}, "outside 0 and 1"),
        ({"mse": -1.0}, "mse is negative"),
        ({"cv": float("nan")}, "cv is NaN"),
        ({"lower": 0.7}, "upside down"),
        ({"flag": "ok"}, "not suppressed"),
        ({"flag": "fine"}, "flag is unknown"),
    ],
)
def test_broken_estimates(change, message):
    validate_estimates(GOOD)
    with pytest.raises(ValueError, match=message) as caught:
        validate_estimates(GOOD.with_columns(**{name: pl.lit(value) for name, value in change.items()}))
    assert "4321" not in str(caught.value)


def test_wrong_columns():
    for table in (GOOD.drop("mse"), GOOD.cast({"area": pl.Int64})):
        with pytest.raises(TypeError, match="wrong columns or types"):
            validate_estimates(table)
