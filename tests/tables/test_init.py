"""`init` on files that are laid out as household surveys are. Each has decoys that would give a wrong number."""

import tomllib
from functools import cache

import numpy as np
import polars as pl
import pyreadstat
import pytest

import saepipe
from saepipe.cli import main

LINE = 820.5
IN_CENSUS = ["id", "region", "area", "cluster", "urban", "size", "educ", "age"]
LAYOUTS = {
    "english.dta": "hhid region district ea urban hhsize head_educ head_age strata hhweight popwt povline "
    "food_exp pc_food totexp pcexp lnpcexp quintile",
    "french.sav": "menage région commune grappe milieu taille_ménage instruction âge strate poids poids_pop zref "
    "dali dali_tete dtot dépense_par_tête log_dep quintile",
    "spanish.csv": "id_hogar departamento distrito conglome area mieperho educación edad estrato factor07 facpob07 "
    "linea gasto_alim gasto_alim_pc gasto_total gasto_pc ln_gasto quintil",
    "labelled.dta": " ".join(f"v{number}" for number in range(18)),
}
LABELS = [
    "Household number",
    "Région",
    "Code de la commune",
    "Zone de dénombrement",
    "Milieu de résidence",
    "Taille du ménage",
    "Education of head",
    "Age of head",
    "Estrato",
    "Factor de expansión",
    "Population weight",
    "Línea de pobreza",
    "Food consumption",
    "Food consumption per capita",
    "Total consumption",
    "Consommation par tête",
    "Log of consumption per capita",
    "Welfare quintile",
]


@cache
def population():
    rng = np.random.default_rng(3)
    cluster = np.repeat(np.arange(120), 20)
    n, area = len(cluster), cluster // 10
    size, educ = rng.integers(1, 9, n), rng.integers(1, 4, n)
    welfare = np.exp(7 + 0.2 * educ - 0.1 * size + rng.normal(0, 0.15, 12)[area] + rng.normal(0, 0.45, n)).round(1)
    food = welfare * rng.uniform(0.3, 0.7, n)
    weight = rng.uniform(3, 5, 120)[cluster]
    return pl.DataFrame(
        {
            **{"id": np.arange(n) + 1, "region": area // 4 + 1, "area": area + 101, "cluster": cluster + 1},
            **{"urban": cluster % 3 // 2, "size": size, "educ": educ, "age": rng.integers(20, 80, n)},
            **{"strata": area // 4, "weight": weight, "people": weight * size, "line": np.full(n, LINE)},
            **{"food_total": food * size, "food": food, "total": 12 * welfare * size, "welfare": welfare},
            **{"log": np.log(welfare), "fifth": np.searchsorted(np.quantile(welfare, [0.2, 0.4, 0.6, 0.8]), welfare)},
        }
    )


def sample():
    return population().filter(pl.col("cluster") % 2 == 0).gather_every(2)


def names_in(layout):
    return dict(zip(population().columns, LAYOUTS[layout].split(), strict=True))


def drafted(folder, survey, census, layout="english.dta"):
    """The draft's keys and text. Both tables are saved under the layout's names."""
    names = names_in(layout)
    for table, path in ((survey, folder / layout), (census, folder / f"census-{layout}")):
        labels = dict(zip(names.values(), LABELS, strict=True)) if "labelled" in layout else {}
        table = table.rename(names, strict=False)
        if path.suffix == ".csv":
            table.write_csv(path)
            continue
        write = pyreadstat.write_dta if path.suffix == ".dta" else pyreadstat.write_sav
        values = {names["educ"]: {1: "None", 2: "Primary", 3: "Secondary"}}
        write(table, path, column_labels=[labels.get(name) for name in table.columns], variable_value_labels=values)
    config = folder / "run.toml"
    assert main(["init", str(folder / layout), str(folder / f"census-{layout}"), "--out", str(config)]) == 0
    text = config.read_text(encoding="utf-8")
    return tomllib.loads(text), text


@pytest.mark.filterwarnings("ignore::saepipe.QualityWarning")
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_draft_gives_the_share_of_people_who_are_poor(tmp_path, layout):
    keys, text = drafted(tmp_path, sample(), population().select(IN_CENSUS), layout)
    name = names_in(layout)
    assert keys["survey"] == {
        "path": layout,
        "weight": name["weight"],
        "strata": name["strata"],
        "psu": name["cluster"],
    }
    assert (keys["model"]["area"], keys["model"]["size"]) == (name["area"], name["size"])
    assert keys["model"]["formula"].startswith(f"{name['welfare']} ~ {name['urban']} + ")
    guessed = ("weight", "strata", "psu", "formula", "area", "size", "id", "poverty_line")
    assert [line.split()[0] for line in text.splitlines() if "CONFIRM" in line and line[0] != "#"] == list(guessed)

    table = saepipe.run(tmp_path / "run.toml", changes=["estimate.methods=direct"]).estimates
    poor = np.average(sample()["welfare"] < LINE, weights=sample()["people"])
    assert table.filter(level="total", indicator="fgt0")["estimate"].item() == pytest.approx(poor)
    assert f"poverty rate is {poor:.0%}" in text


@pytest.mark.parametrize("layout", LAYOUTS)
def test_nothing_made_from_welfare_is_a_covariate(tmp_path, layout):
    keys, _ = drafted(tmp_path, sample(), population(), layout)
    name = names_in(layout)
    response, terms = keys["model"]["formula"].replace("C(", "").replace(")", "").split(" ~ ")
    assert response == name["welfare"]
    assert terms.split(" + ") == [name[role] for role in ("urban", "size", "educ", "age")]
    assert keys["estimate"]["poverty_line"] == name["line"]
    assert "weight" not in keys["census"]


@pytest.mark.parametrize(("written", "line"), [("820,5", 820.5), ("1 020", 1020), ("$820.50", 820.5)])
def test_a_constant_line_is_read_as_any_number_is(tmp_path, written, line):
    survey = sample().with_columns(line=pl.lit(written))
    keys, _ = drafted(tmp_path, survey, population().select(IN_CENSUS), "spanish.csv")
    assert keys["estimate"]["poverty_line"] == line


def test_a_census_that_is_a_sample_is_weighted(tmp_path):
    census = population().select(*IN_CENSUS, expansion=pl.lit(3.0)).gather_every(3)
    keys, _ = drafted(tmp_path, sample(), census)
    assert keys["census"]["weight"] == "expansion"
    assert "id" not in keys["model"]


@pytest.mark.parametrize("shuffled", [False, True])
def test_the_size_is_not_used_in_files_of_persons(tmp_path, shuffled):
    def persons(table):
        rows = table[np.repeat(np.arange(table.height), table["size"])]
        return rows.sample(fraction=1, shuffle=shuffled, seed=1) if shuffled else rows

    keys, text = drafted(tmp_path, persons(sample()), persons(population().select(IN_CENSUS)))
    assert not {"size", "id"} & set(keys["model"])
    assert "each row seems to be one person" in text
    assert keys["survey"]["household"] == keys["census"]["household"] == "hhid"


def test_clusters_that_are_numbered_afresh_in_each_area(tmp_path):
    survey, census = (table.with_columns(pl.col("cluster") % 10) for table in (sample(), population()[IN_CENSUS]))
    assert drafted(tmp_path, survey, census)[0]["survey"]["psu"] == ["district", "ea"]


def test_ids_that_number_other_households_are_not_linked(tmp_path):
    census = population()[IN_CENSUS].with_columns(pl.col("id").reverse().over("area"))
    assert "id" not in drafted(tmp_path, sample(), census)[0]["model"]


def test_what_no_setting_can_correct_is_said(tmp_path, capsys):
    survey = sample().drop("weight", "welfare", "log").with_columns(pl.col("line") + pl.col("urban"))
    keys, text = drafted(tmp_path, survey, population()[IN_CENSUS])
    assert keys["model"]["formula"] == keys["survey"]["weight"] == "?"
    assert '# formula = "totexp ~' in text
    assert main(["run", str(tmp_path / "run.toml")]) == 2
    refusal = capsys.readouterr().err
    assert "a household's total" in refusal and "multiplied by the household's size already" in refusal
    assert 'Candidates: "popwt"' in refusal
    answers = ["--set", "model.formula=totexp ~ urban", "--set", "survey.weight=popwt"]
    assert main(["validate", str(tmp_path / "run.toml"), *answers]) == 2
    assert "povline" in capsys.readouterr().err


def drafted_plainly(folder, survey, census=None):
    paths = [str(folder / name) for name in ("survey.csv", "census.csv")[: 1 if census is None else 2]]
    for table, path in zip((survey, census), paths, strict=False):
        table.write_csv(path)
    assert main(["init", *paths, "--out", str(folder / "run.toml")]) == 0
    return tomllib.loads((folder / "run.toml").read_text(encoding="utf-8"))


def unanswered(keys):
    sections = {name: table for name, table in keys.items() if isinstance(table, dict)}
    return [f"{name}.{key}" for name, table in sections.items() for key, value in table.items() if value == "?"]


PLAIN = ["area", "cluster", "size", "educ", "age", "weight", "welfare", "line"]


@pytest.mark.parametrize(
    ("change", "doubts"),
    [
        ({}, []),
        ({"welfare_copy": pl.col("welfare")}, []),
        ({"income_pc": pl.col("welfare").reverse()}, ["model.formula"]),
        ({"weight_adults": pl.col("weight").reverse()}, ["survey.weight"]),
        ({f"weight{k}": pl.col("weight").shuffle(k) for k in range(8)}, ["survey.replicate_type"]),
        ({"strata": pl.col("educ")}, ["survey.strata"]),
        ({"year": 2015 + (pl.col("area") > 106)}, ["survey.period"]),
        ({"year": 2015 + pl.col("age") % 2}, ["survey.period"]),
        ({"year": 2015 + pl.col("age") % 2 * 3}, []),
        ({"area": pl.col("area") + 500}, ["model.area"]),
        ({"line": pl.col("line") * 12}, ["estimate.poverty_line"]),
        ({"poverty_line_b": pl.col("line") * 1.2}, ["estimate.poverty_line"]),
    ],
)
def test_two_candidates_or_evidence_against_one_is_a_question(tmp_path, change, doubts):
    survey = sample().select(PLAIN).with_columns(**change)
    assert unanswered(drafted_plainly(tmp_path, survey, population().select(IN_CENSUS))) == doubts


def test_a_households_number_in_its_dwelling_does_not_make_a_cluster_one_household(tmp_path):
    survey = sample().select(PLAIN).with_columns(hogar=1, place=pl.int_range(pl.len()) // 6).drop("cluster")
    keys = drafted_plainly(tmp_path, survey.rename({"place": "upm"}), population().select(IN_CENSUS))
    assert "household" not in keys["survey"] and keys["model"]["size"] == "size"


@pytest.mark.parametrize(
    ("change", "doubts"),
    [
        ({}, []),
        ({"welfare": pl.col("welfare") * (pl.int_range(pl.len()).over("hhid") == 0)}, ["model.formula"]),
        ({"welfare": pl.col("welfare") - pl.col("welfare").median()}, ["estimate.poverty_line"]),
        ({"hhid": pl.col("hhid") // 2}, ["survey.household"]),
    ],
)
def test_a_persons_own_income_an_index_and_a_dwelling_are_questions(tmp_path, change, doubts):
    homes = sample().select(PLAIN).drop("line").with_row_index("hhid")
    persons = homes[np.repeat(np.arange(homes.height), homes["size"])].with_columns(**change)
    assert unanswered(drafted_plainly(tmp_path, persons)) == doubts


def test_columns_with_meaningless_names_are_known_by_their_values(tmp_path):
    columns = ["id", "area", "cluster", "educ", "age", "weight", "welfare", "fifth"]
    names = {name: f"q{place}" for place, name in enumerate(columns)}
    census = population().select("area", "educ", "age").rename(names, strict=False)
    keys = drafted_plainly(tmp_path, sample().select(columns).rename(names), census)
    assert (keys["survey"]["weight"], keys["survey"]["psu"]) == (names["weight"], names["cluster"])
    assert (keys["model"]["area"], keys["model"]["formula"]) == (names["area"], "q6 ~ q3 + q4")


def test_an_identifier_or_a_flag_is_never_taken_for_the_income(tmp_path):
    survey = sample().select("area", "educ", "fifth", key=pl.col("id") * 7 + 100_000).gather(np.arange(1200) // 2)
    assert "model.formula" in unanswered(drafted_plainly(tmp_path, survey, population().select("area", "educ")))


def test_no_census_row_is_dropped(tmp_path):
    census = population().select(IN_CENSUS).with_columns(age=pl.when(pl.col("id") > 3).then("age"))
    keys = drafted_plainly(tmp_path, sample().select(PLAIN), census)
    assert "age" not in keys["model"]["formula"] and "missing" not in keys["model"]
    (tmp_path / "run.toml").unlink()
    census = census.with_columns(area=pl.when(pl.col("id") > 3).then("area"))
    assert unanswered(drafted_plainly(tmp_path, sample().select(PLAIN), census)) == ["model.missing"]


def test_estimates_and_margins_are_paired_by_their_endings(tmp_path):
    rate = np.linspace(5, 40, 30)
    table = pl.DataFrame({"GEO_ID": [f"D{k}" for k in range(30)], "T1_002E": rate, "T1_002M": rate / 5})
    keys = drafted_plainly(tmp_path, table)["direct"]
    assert (keys["estimate"], keys["moe"], keys["confidence"]) == ("T1_002E", "T1_002M", 0.9)


def test_paths_are_relative_and_no_config_is_overwritten(tmp_path, monkeypatch, capsys):
    _, text = drafted(tmp_path, sample(), population()[IN_CENSUS])
    monkeypatch.chdir(tmp_path)
    files = ["english.dta", "census-english.dta"]
    capsys.readouterr()
    assert main(["init", *files]) == 0
    assert capsys.readouterr().out == text
    assert main(["init", *files, "--out", "run.toml"]) == 2
    (tmp_path / "configs").mkdir()
    assert main(["init", *files, "--out", "configs/run.toml"]) == 0
    assert main(["validate", "configs/run.toml"]) == 0
    assert 'path = "../english.dta"' in (tmp_path / "configs/run.toml").read_text(encoding="utf-8")
