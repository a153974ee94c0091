"""A small project as an office would bring it: Stata files with labels, a map, two groupings and some faults."""

import numpy as np
import pandas as pd
import pyreadstat

from tests.publish import made_up

VARIABLES = {
    "pcexp": "Consumption per person",
    "head_educ": "Education of the head",
    "age": "Age of the head",
    "dist": "District",
    "prov": "Province",
    "urban": "Setting",
}
PROVINCES = {1: "South", 2: "Centre", 3: "North"}
CONFIG = """
survey = { path = "survey.dta", weight = "w" }
census = { path = "census.dta" }
publish = { ok_se = 0.02 }
[model]
formula = "pcexp ~ C(head_educ) + age + I(age**2) + C(urban):age"
area = "dist"
size = "hhsize"
missing = "drop"
shift = 0
errors = "normal"
weighted = false
[estimate]
methods = ["direct", "eb"]
poverty_line = 2500.5
levels = ["prov", "urban"]
replicates = 20
[report]
boundaries = "map.geojson"
title = "Poverty <by> district"
unit = "shillings a month"
"""


def write_project(folder, areas=12, rows=150, sampled=20):
    """Provinces are bands of whole districts, and `urban` cuts across them. The last district has no boundary."""
    rng = np.random.default_rng(3)
    district = np.repeat(np.arange(areas), rows)
    census = pd.DataFrame(
        {
            "dist": district + 1,
            "prov": 3 * district // areas + 1,
            "urban": rng.integers(0, 2, len(district)),
            "head_educ": rng.integers(1, 4, len(district)),
            "age": rng.integers(20, 80, len(district)),
            "hhsize": rng.integers(1, 8, len(district)),
        }
    )
    effect = rng.normal(0, 0.25, areas)[district]
    logs = 7.3 + 0.3 * census["head_educ"] + 0.004 * census["age"] + effect + rng.gumbel(0, 0.4, len(district))
    is_sampled = (np.arange(len(district)) % rows < sampled) & (district != 1)
    survey = census.assign(pcexp=np.exp(logs), w=rows / sampled)[is_sampled].reset_index(drop=True)
    survey["age"] = survey["age"].where(survey.index != 5)
    survey["head_educ"] = survey["head_educ"].where(survey.index % 2 == 0, 3)
    values = {
        "head_educ": {1: "None", 2: "Primary", 3: "Secondary or more"},
        "urban": {0: "Rural", 1: "Urban"},
        "prov": PROVINCES,
        "dist": {code: f"Villé {code}" for code in range(1, areas + 1)},
    }
    for name, table in (("survey", survey), ("census", census)):
        labels = {column: label for column, label in VARIABLES.items() if column in table}
        pyreadstat.write_dta(table, str(folder / f"{name}.dta"), column_labels=labels, variable_value_labels=values)
    made_up.write_map(folder / "map.geojson", [{"dist": code} for code in range(1, areas)], made_up.grid(areas, 4)[:-1])
    (folder / "project.toml").write_text(CONFIG, "utf-8")
    return folder / "project.toml"
