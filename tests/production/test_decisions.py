"""Rankings, differences and official targets, from an office's files to what is stored and shared."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from saepipe import InputError, load, run
from saepipe.estimates.sharing import shared
from tests.production.office import ROOT, files_with_marks

pytestmark = pytest.mark.filterwarnings("ignore::saepipe.QualityWarning")


def test_rankings_are_stored_loaded_and_compared(saepipe, first_run, tmp_path):
    stored = load(first_run)
    text = pl.read_csv(first_run / "rankings.csv", schema=stored.rankings.schema)
    assert text.equals(shared(stored).rankings)
    assert text.columns[7:] == ["rank", "rank_lower", "rank_upper", "p_above_total", "p_top_fifth"]
    assert sorted(set(text["area"])) == [f"{code:03}" for code in range(1, 13)]  # 013 is withheld
    assert files_with_marks(first_run) == []
    assert saepipe("rerun", first_run, "--out", tmp_path / "same").code == 0
    assert "Rankings: identical" in saepipe("compare", first_run, tmp_path / "same").out
    assert saepipe("rerun", first_run, "--out", tmp_path / "other", "--set", 'model.formula="income ~ 1"').code == 0
    assert "The areas whose rank moved most" in saepipe("compare", first_run, tmp_path / "other").out


def test_a_difference_is_the_same_in_a_loaded_run(config, tmp_path):
    result = run(config, out=tmp_path / "run")
    found = load(result.folder).difference("001", 2, "fgt0", poverty_line=4000.0)
    assert found.equals(result.difference("001", "002").filter(indicator="fgt0"))
    rows = result.estimates.filter(pl.col("area").is_in(["001", "002"]), indicator="fgt0", method="eb")
    (a, b), (mse_a, mse_b), row = rows["estimate"], rows["mse"], found.row(0, named=True)
    assert row["difference"] == a - b
    assert row["mse"] == pytest.approx(mse_a + mse_b - 2 * row["correlation"] * np.sqrt(mse_a * mse_b))
    assert row["upper"] - row["lower"] == pytest.approx(2 * 1.959964 * np.sqrt(row["mse"]))
    assert result.difference("001", "001")["mse"].to_list() == [0] * 4
    assert result.difference("012", "total", "mean")["correlation"].item() > 0.3
    for arguments, keywords, message in [
        (("001", "013"), {}, "withheld"),
        (("001", "099"), {}, "has no '099'"),
        (("001", "002", "gini"), {}, "no indicator 'gini'"),
        (("001", "002"), {"method": "direct"}, "Direct estimates have none"),
    ]:
        with pytest.raises(InputError, match=message):
            result.difference(*arguments, **keywords)


def test_a_released_run_has_no_rankings_and_says_how_to_get_differences():
    old = load(ROOT / "tests/production/stored/format-1/run")
    assert old.rankings.is_empty()
    with pytest.raises(InputError, match="saepipe rerun"):
        old.difference("001", "002")


def test_targets_are_an_input_like_any_other(saepipe, config, tmp_path):
    targets = config.parent / "official.csv"
    targets.write_text("indicator;value;se\nfgt0;0,27;0,01\n")
    config.write_text(config.read_text() + 'benchmark = "total"\n[targets]\npath = "official.csv"\n')
    assert "targets table" in saepipe("validate", config).out

    def total(folder):
        rows = load(tmp_path / folder).estimates.filter(level="total", method="eb-benchmarked", indicator="fgt0")
        return rows.select("estimate", "mse").row(0)

    assert saepipe("run", config, "--out", tmp_path / "a", "--cache", tmp_path / "cache").code == 0
    assert total("a") == pytest.approx((0.27, 1e-4))
    targets.write_text("indicator,value\nfgt0,0.29\n")
    assert "official.csv has changed" in saepipe("rerun", tmp_path / "a", "--out", tmp_path / "b").err
    assert saepipe("run", config, "--out", tmp_path / "b", "--cache", tmp_path / "cache").code == 0
    assert total("b") == pytest.approx((0.29, 0))
    assert "targets: " in saepipe("compare", tmp_path / "a", tmp_path / "b").out


def test_rankings_reach_the_workbook_and_the_exports(saepipe, config, tmp_path):
    changes = ['estimate.indicators=["poor"]', "estimate.poverty_line={median_share=0.8}"]
    result = run(config, changes=changes, out=tmp_path / "run")
    assert load(result.folder).rankings.equals(result.rankings)
    ranks, (exact_line,) = shared(result).rankings["rank"].to_list(), result.estimates["poverty_line"].unique()
    assert pl.read_csv(result.folder / "rankings.csv")["poverty_line"][0] == float(f"{float(exact_line):.3g}")

    sheets = pl.read_excel(result.folder / "estimates.xlsx", sheet_name=["Rankings", "area"])
    assert sheets["Rankings"][:, 1].to_list() == [*ranks, None]
    assert sheets["area"]["Population"].to_list() == [150] * 12 + [None]
    assert saepipe("export", result.folder, "--out", tmp_path).code == 0
    wide = pl.read_csv(tmp_path / "run.csv").filter(level="area")
    assert wide["poor_eb_rank"].to_list() == [*ranks, None]
    assert wide["population"].to_list() == [150] * 12 + [None]
    stata = pd.read_stata(tmp_path / "run.dta")
    assert stata["rank"].dropna().to_list() == ranks
