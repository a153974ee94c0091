"""No arithmetic on the shown shares and ratios gives back a withheld one."""

import numpy as np
import polars as pl
import pytest
from scipy.linalg import null_space

import saepipe

pytestmark = pytest.mark.filterwarnings("ignore::saepipe.errors.QualityWarning")
RATIOS = {
    "jobless": {"of": ["unemployed"], "among": ["employed", "unemployed"]},
    "working": {"of": ["employed"], "among": ["employed", "unemployed", "student", "retired"]},
    "active": {"of": ["employed", "unemployed"], "among": ["employed", "unemployed", "student", "retired"]},
}


def areas_with(rng, inside):
    """Nine areas in three regions, whose rows are `inside` a denominator, and 3 to 30 that are not."""
    outside = rng.integers(3, 31, 9)
    area = np.r_[np.repeat(np.arange(9), inside), np.repeat(np.arange(9), outside)]
    is_inside = np.arange(len(area)) < sum(inside)
    return pl.DataFrame({"area": area, "region": area // 3}), is_inside


def direct(survey, **keys):
    keys |= {"area": "area", "levels": "region", "methods": "direct", "publish": {"gates": []}}
    return saepipe.estimate(survey, **keys).estimates


def singles_out_two_rows(shown, rows):
    """Whether a combination of sums over the `shown` groups rests on one or two of the `rows`."""
    groups = set(shown.select("level", "area").rows())
    known = [[level == "total" or str(row[level]) == code for row in rows] for level, code in groups]
    unknown = null_space(np.array(known, float))
    lengths = np.linalg.norm(unknown, axis=1)
    return lengths.min() < 1e-8 or np.abs(np.triu(unknown @ unknown.T / np.outer(lengths, lengths), 1)).max() > 1 - 1e-9


@pytest.mark.parametrize("seed", range(6))
def test_the_shares_do_not_give_back_a_withheld_ratio(seed):
    rng = np.random.default_rng(seed)
    survey, is_active = areas_with(rng, [1, *rng.choice([0, 2, 3, 5, 9], 7), 20])
    inside, outside = (rng.choice(two, survey.height) for two in (["employed", "unemployed"], ["student", "retired"]))
    survey = survey.with_columns(status=np.where(is_active, inside, outside))
    keys = {"outcome": "categories", "ratios": RATIOS, "indicators": ["share", "count", "ratio"]}
    table = direct(survey.with_columns(w=50), formula="status ~ 1", weight="w", **keys)

    divides = pl.col("category").is_in(["employed", "unemployed", "jobless", "working"])
    assert table.filter(divides, level="area", area="0")["withheld"].all()
    assert not table.filter(~divides)["withheld"].any()
    assert not singles_out_two_rows(table.filter(divides, withheld=False), survey.filter(is_active).to_dicts())


@pytest.mark.parametrize("cutoff", [0.3, 0.6])
@pytest.mark.parametrize("seed", range(4))
def test_nothing_gives_back_the_score_of_one_or_two_poor_households(seed, cutoff):
    rng = np.random.default_rng(seed)
    survey, is_poor = areas_with(rng, [1, *rng.choice([3, 5, 9], 8)])
    survey = survey.with_columns(a=is_poor * 1, b=is_poor * 1, c=is_poor * rng.integers(2, size=survey.height))
    keys = {"indicators": ["mpi_h", "mpi_a", "mpi_m0", "share", "contribution"]}
    table = direct(survey, formula="~ 1", deprivations={"weights": dict.fromkeys("abc", 1), "cutoff": cutoff}, **keys)

    # At 0.3 one deprivation is enough, so the shares add up to M0.
    tells = pl.col("indicator").is_in(["mpi_a", "mpi_m0", "contribution", *["share"] * (cutoff == 0.3)])
    assert not table.filter(~tells)["withheld"].any()
    assert not singles_out_two_rows(table.filter(tells, withheld=False), survey.filter(is_poor).to_dicts())


def test_fh_is_not_biased_by_the_shares_that_are_withheld():
    """The areas with one or two active rows are left out, so the others alone have too many of the active."""
    rng, area = np.random.default_rng(0), np.repeat(np.arange(300), 20)
    status = rng.choice(["employed", "unemployed", "retired"], len(area), p=[0.11, 0.04, 0.85])
    survey, areas = pl.DataFrame({"area": area, "status": status}), pl.DataFrame({"area": range(300), "n": 5000})
    keys = {"outcome": "categories", "ratios": {"jobless": RATIOS["jobless"]}, "population": "n"}
    table = saepipe.estimate(survey, areas=areas, formula="status ~ 1", area="area", draws=50, **keys).estimates
    assert table.filter(method="direct", category="employed")["withheld"].mean() > 0.3
    found = table.filter(method="fh", level="total", category="employed")["estimate"].item()
    assert found == pytest.approx(np.mean(status == "employed"), rel=0.04)


def test_a_contribution_is_suppressed_only_where_its_own_sample_is_too_thin():
    """The clusters that count are those with poor households. A rare deprivation has a large CV in any number."""
    rng, row = np.random.default_rng(0), np.arange(1200)
    area, cluster = row // 600, row // 30
    is_poor = ((area == 0) | (cluster >= 38)) & (row % 2 == 0)
    answers = {"a": is_poor, "b": is_poor & (rng.random(1200) < 0.5), "rare": is_poor & (row % 598 == 0)}
    survey = pl.DataFrame({"area": area, "region": 0, "psu": cluster, **answers})
    deprivations = {"weights": dict.fromkeys(answers, 1), "cutoff": 0.3}
    table = direct(survey, formula="~ 1", psu="psu", deprivations=deprivations, indicators="contribution")
    flags = {row[:2]: row[2] for row in table.filter(level="area").select("area", "category", "flag").rows()}
    assert (flags["0", "b"], flags["0", "rare"], flags["1", "b"]) == ("ok", "suppress", "suppress")
