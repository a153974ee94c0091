"""For a seed: tables from `world`, and a config that crosses the options. A few of the configs break a rule."""

import json

import numpy as np
import polars as pl
import shapely
from rasterio.transform import from_origin

from tests.combinations import world
from tests.places.country import features, write_raster

SOURCES = {  # what stands for the population, with its chance
    "rows": 0.27, "sample": 0.07, "counts": 0.1, "old": 0.08, "rest": 0.06, "subareas": 0.09, "grid": 0.05,
    "areas": 0.13, "none": 0.06, "published": 0.09,
}  # fmt: skip
CENSUSES, PLACES = ("rows", "sample", "counts", "old", "rest"), ("subareas", "grid")
QUIRKS = ("zeros", "losses", "rare outcomes", "small sample", "zero weights", "unsampled region", "whole area")
RANKED = ["gini", "median", "q10", "qsr", "watts", "ge0", "ge1", "ge2"]
INDICATORS = {
    "amount": ["mean", "fgt0", "fgt1", "fgt2", "poor"],
    "binary": ["share", "count"],
    "categories": ["share", "count", "ratio"],
    "deprivations": ["mpi_h", "mpi_a", "mpi_m0", "poor", "share", "contribution"],
}
RESPONSES = {"amount": "income", "binary": "stunted", "categories": "status", "deprivations": ""}
OPTIONS = {  # those that no other choice depends on, each with values other than its default
    "model.transform": ["box-cox"],
    "model.shift": [0, 50],
    "model.errors": ["normal", "local"],
    "model.weighted": [False],
    "model.area_means": [True, "auto"],
    "estimate.confidence": [0.8, 0.9],
    "composite.scale": ["log", "free"],
    "composite.weighted": [True, False],
    "composite.area_means": [True, False],
    "composite.clusters": [True, False],
    "composite.level_effects": [True, False],
    "composite.census_drift": [True, False],
    "area_model.scale": ["none", "log", "arcsine"],
    "area_model.smooth": [True, False],
    "area_model.fit": ["reml", "ml"],
    "area_model.formula": ["~ remote", "~ 1"],
    "prior.family": ["uniform-shrinkage"],
    "prior.gamma": [1.5, 6, 8],
    "prior.lambda": [0.5],
    "publish.min_survey": [0, 5, 12],
    "publish.min_census": [0, 80],
    "publish.min_clusters": [1],
    "publish.ok_se": [0],
    "report.language": ["fr", "es"],
}


def toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{json.dumps(key)} = {toml(one)}" for key, one in value.items()) + " }"
    return "[" + ", ".join(map(toml, value)) + "]" if isinstance(value, list) else json.dumps(value)


class Case:
    """`keys` are the config's, as `section.key`. `everybody` and `sampled` have the studied rows' true outcomes."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.is_exact = True
        self.keys, self.tables, self.breaks_a_rule = {"seed": seed}, {}, False
        self.source = str(rng.choice(list(SOURCES), p=list(SOURCES.values())))
        self.has_census, self.has_survey = self.source in CENSUSES, self.source != "published"
        self.outcome = self.pick(*["amount"] * 4, *(INDICATORS if self.has_survey else ()))
        self.periods = self.pick([None], [None], [None], ["2020", "2021"], ["2018", "2020", "2021"])
        if self.source == "rest" and not self.chance(0, anyway=True):
            self.periods = [None]
        self.persons = self.has_survey and self.pick(None, None, None, None, "shared", "own")
        self.quirks = [quirk for quirk in QUIRKS if self.chance(0.14)]
        self.villages = world.villages(rng, self.pick(1, 2))
        rows = world.units(rng, self.villages, self.persons)
        self.rows = world.with_outcomes(rng, rows, self.periods, self.persons != "own", self.quirks)
        self._model()
        self._areas()
        if self.has_survey:
            self._survey()
            self._incomes()
            self._census()
        self._estimate()
        if not self.has_survey:
            self._published()
        self._benchmark()
        self.keys |= {key: self.pick(*values) for key, values in OPTIONS.items() if self.chance(0.14)}
        if self.outcome != "amount":
            self.keys.pop("composite.scale", None)
        if "hb" in self.keys["estimate.methods"] and "prior.family" in self.keys:
            self.breaks_a_rule |= "model.subarea" in self.keys or self.source == "grid"
        if "areas" not in self.tables and "area_model.formula" in self.keys:
            self.keys["area_model.formula"] = "~ rooms" if self.has_census else "~ lights"

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def chance(self, chance, allowed=True, anyway=False):
        """What is not `allowed` is still chosen now and then."""
        if allowed and not anyway:
            return self.rng.random() < chance
        is_chosen = self.rng.random() < 0.012
        self.breaks_a_rule |= is_chosen
        return is_chosen

    def maybe(self, chance, key, value, allowed=True):
        if is_chosen := self.chance(chance, bool(allowed)):
            self.keys[key] = value
        return is_chosen

    def some(self, options, chance=0.5):
        return [one for one in options if self.chance(chance)] or [self.pick(*options)]

    def columns(self, level):
        """Those that give the codes of a level's groups."""
        if level in ("area", "total"):
            return self.area if level == "area" else []
        parts = level.split("/")
        return [name for part in parts for name in (self.area if part == self.area[-1] else [part])]

    def _model(self):
        keys, terms = self.keys, ["lights"]
        self.area = keys["model.area"] = self.pick(["district"], ["district"], ["region", "number"])
        if self.has_census:
            terms = ["rooms", "educ", *self.some(["urban", "lights", "sex", "I(age / 10)", "rooms:urban"], 0.3)]
            terms = ["0", *terms] if self.chance(0.07) else terms
        if self.source == "subareas" or (self.has_census and self.chance(0.2)):
            keys["model.subarea"] = "village"
        self.covariates = [name for name in self.rows.columns if any(name in term for term in terms)]
        if self.has_survey:
            right = " + ".join(terms) if self.source in (*CENSUSES, *PLACES) else "1"
            keys["model.formula"] = f"{RESPONSES[self.outcome]} ~ {right}"
        if self.outcome == "deprivations":
            keys |= {"deprivations.weights": world.DEPRIVATIONS, "deprivations.cutoff": self.pick(0.33, [0.2, 0.5])}
        elif self.outcome != "amount":
            keys["model.outcome"] = self.outcome
        is_part = self.has_survey and self.maybe(0.2, "model.where", "age >= 18")
        has_size = self.has_survey and self.chance(0.4, not (is_part and self.persons))
        keys |= {"model.size": "size"} if has_size else {}
        self.studied = pl.col("age") >= (18 if is_part else 0)
        self.rows = self.rows.with_columns(people=pl.col("size") * 1.0 if has_size and not self.persons else 1.0)

    def _areas(self):
        """The table of areas may say that the population has grown since the census."""
        is_needed = self.source in ("areas", "published")
        has_table = is_needed or (self.source != "none" and self.chance(0.4))
        self.has_people = has_table and self.maybe(0.85 if is_needed else 0.5, "areas.population", "population")
        growth = self.rng.uniform(1, 1.3, world.DISTRICTS) if self.has_people else np.ones(world.DISTRICTS)
        self.rows = self.rows.with_columns(growth=growth[self.rows["place"]])
        self.everybody = self.rows.filter(self.studied).with_columns(pl.col("people") * pl.col("growth"))
        if has_table:
            people = (pl.col("people").sum() / len(self.periods)).alias("population")
            table = self.everybody.group_by("district", "region", "number", "remote").agg(people).sort("district")
            table = table.select(*dict.fromkeys([*self.area, "region"]), "remote", "population", name="district")
            self.tables["areas"] = table.with_columns(name="Town " + pl.col("name"))
            self.maybe(0.5, "areas.name", "name")
            if self.has_people and self.periods[0] and self.chance(0.4):
                self.keys["areas.population"] = dict.fromkeys(self.periods, "population")
        if self.source == "grid" or self.chance(0.3):
            self.keys["report.boundaries"] = "map.geojson"
            self.maybe(0.4, "area_model.neighbours", "boundaries")
        self.has_people |= self.source in (*CENSUSES, *PLACES)

    def _draw(self, is_clustered, is_weighted):
        """The sampled households, with their weights."""
        homes = self.rows.unique("home", maintain_order=True).filter(pl.col("place") != world.UNSAMPLED)
        homes = homes.filter(pl.col("region") != "South") if "unsampled region" in self.quirks else homes
        is_sure = (pl.col("place") == world.TINY) & ("whole area" in self.quirks)
        homes = homes.with_columns(lot=~is_sure * pl.lit(self.rng.random(len(homes))))
        count = 5 if "small sample" in self.quirks else 16  # of a region's villages
        if not is_clustered:
            chance = count / 16 * (0.16 + 0.12 * pl.col("urban") if is_weighted else pl.lit(0.2))
            return homes.filter(pl.col("lot") < chance).select("home", weight=1 / chance)
        places = homes.unique("village", maintain_order=True)
        places = places.filter(pl.col("lot").rank().over("region") <= count)
        homes = homes.join(places, on="village", how="semi").with_columns(lot=pl.col("lot").shuffle(1))
        take = pl.min_horizontal("households", 7) if is_weighted else (pl.col("households") + 1) // 2
        homes = homes.filter(pl.col("lot").rank("ordinal").over("village") <= take)
        return homes.select("home", weight=36 / count * pl.col("households") / take)

    def _survey(self):
        keys, is_weighted, is_clustered = self.keys, self.chance(0.7), self.chance(0.6)
        keys |= {"survey.weight": "weight"} if is_weighted else {}
        keys |= {"survey.household": "home"} if self.persons else {}
        keys |= {"survey.period": "year"} if self.periods[0] else {}
        keys |= {"survey.longitude": "lon", "survey.latitude": "lat"} if self.source == "grid" else {}
        first, self.is_panel = self._draw(is_clustered, is_weighted), self.chance(0.5)
        draws = [first if self.is_panel else self._draw(is_clustered, is_weighted) for _ in self.periods]
        survey = pl.concat(
            rows.join(homes, on="home", maintain_order="left")
            for rows, homes in zip(self.rows.partition_by("year"), draws, strict=True)
        )
        survey = survey.with_columns(weight=pl.col("weight") * pl.col("growth") if is_weighted else 1.0)
        if is_weighted and "zero weights" in self.quirks:
            survey = survey.with_columns(pl.col("weight") * (pl.col("home") % 11 != 0))
        survey = survey.with_columns(clusters=36 if is_clustered else 600)
        has_replicates = self.chance(0.3, is_weighted)
        if has_replicates:
            survey = self._with_replicates(survey, "village" if is_clustered else "home")
        if not has_replicates or self.chance(0.3):
            keys |= {"survey.psu": "village"} if is_clustered else {}
            if self.maybe(0.6, "survey.strata", "region"):
                self.maybe(0.3, "survey.fpc", "clusters", not has_replicates)
        self.maybe(0.2, "survey.calibrated_to", self.some(["region", "educ", "I(age)"]), is_weighted > has_replicates)
        has_units = self.source in ("rows", "old", "rest") or (not self.has_census and self.periods[0])
        self.maybe(0.3, "model.id", "unit", has_units)
        self.sampled = survey.with_columns(pl.col("people") * pl.col("weight") * self.studied)
        if self.maybe(0.15, "model.missing", "drop"):
            response = RESPONSES[self.outcome] or "water"
            survey = survey.with_columns(pl.when(pl.col("home") % 37 != 0).then(pl.col(response)))
            survey = survey.with_columns(pl.when(pl.col("unit") % 41 != 0).then(pl.col("rooms")))
            self.sampled = self.sampled.with_columns(pl.col("people") * (pl.col("home") % 37 != 0))
        self.tables["survey"] = survey.drop("people", "growth", "households", "place", "remote")

    def _with_replicates(self, survey, cluster):
        kind, rng = self.pick("sdr", "bootstrap", "brr", "fay", "jk1", "jkn"), self.rng
        own = np.unique(survey[cluster], return_inverse=True)[1]
        shape = own.max() + 1, 40
        if kind in ("jk1", "jkn"):
            factors = (rng.permutation(shape[0])[:, None] % 40 != np.arange(40)) * 40 / 39
        elif kind == "bootstrap":
            factors = rng.poisson(1, shape)
        else:
            factors = 1 + rng.choice([-1, 1], shape) * {"sdr": 0.5, "brr": 1, "fay": 0.7}[kind]
        self.keys |= {"survey.replicate_weights": "rep*", "survey.replicate_type": kind}
        self.keys |= {"fay": {"survey.fay": 0.3}, "jkn": {"survey.replicate_scales": [39 / 40] * 40}}.get(kind, {})
        weights = survey["weight"].to_numpy()[:, None] * factors[own]
        return survey.hstack(pl.DataFrame(weights, [f"rep{number}" for number in range(40)]))

    def _incomes(self):
        survey, income, is_amount = self.tables["survey"], pl.col("income"), self.outcome == "amount"
        if self.maybe(0.1, "survey.implicate", "copy", self.source != "rest"):
            response = pl.col(RESPONSES[self.outcome] or "water")
            borrowed = [response.shuffle(copy) for copy in range(3)]
            copies = [survey.with_columns(donor=one, copy=copy + 1) for copy, one in enumerate(borrowed)]
            donor = pl.col("donor").first().over("copy", "year", "home").fill_null(response)
            is_imputed = (pl.col("home") % 10 == 0) & response.is_not_null()
            imputed = pl.when(is_imputed).then(donor).otherwise(response).alias(response.meta.output_name())
            survey = pl.concat(copies).with_columns(imputed).drop("donor")
        if is_amount and self.maybe(0.08, "survey.top_code", 2500):
            survey = survey.with_columns(income.clip(upper_bound=2500))
        if is_amount and self.maybe(0.08, "survey.brackets", {"lower": "low", "upper": "high"}):
            limits = pl.Series([None, 250, 400, 550, 700, 900, 1200, 1600, 2200, None])
            place = np.digitize(survey["income"].fill_null(0), limits[1:-1])
            is_hidden = income.is_not_null() & (pl.col("home") % self.pick(1, 3) == 0)
            survey = survey.with_columns(low=limits[place], high=limits[place + 1]).with_columns(
                pl.when(is_hidden).then(pl.col("low", "high")), pl.when(~is_hidden).then(income)
            )
        self.is_exact = not self.keys.keys() & {"survey.implicate", "survey.top_code", "survey.brackets"}
        self.tables["survey"] = survey

    def _census(self):
        keys, rng = self.keys, self.rng
        rows = self.rows.filter(pl.col("year").eq_missing(self.periods[-1]))
        places = [*self.area, "region", "village", "urban", "line"]
        if "areas" in self.tables and "region" not in self.area and self.chance(0.5):
            places.remove("region")
        if self.source in PLACES:
            people = rows.filter(self.studied).group_by("village").agg(pl.col("people").sum())
            table = self.villages.join(people, on="village", how="left", maintain_order="left").fill_null(0)
            self.villages = table.with_columns(line=500.0 + 100 * pl.col("urban"))
            if self.source == "grid":
                keys |= {"grid.population": "people.tif", "grid.covariates": {"lights": "lights.tif"}}
            else:
                keys["subareas.population"] = "people"
                self.tables["subareas"] = self.villages.select(*dict.fromkeys(places), "lights", "people")
        if not self.has_census:
            return
        columns = [*places, *self.covariates, "sex", *(["size"] if "model.size" in keys else [])]
        columns += ["age"] if "model.where" in keys else []
        if self.outcome == "deprivations" and not self.periods[0] and self.source != "old":
            columns += self.pick([], ["floor"], ["floor", "fuel"])
        if self.source == "counts":
            if self.persons:
                keys.pop("model.size", None)
            keys["census.count"] = "n"
            self.tables["census"] = rows.group_by(*dict.fromkeys(columns), maintain_order=True).len("n")
            return
        if self.source == "old":
            is_newer = pl.lit(rng.random(len(rows))[rows["home"]] < 0.25)
            rows = rows.with_columns(rooms=(pl.col("rooms") - is_newer).clip(1))
        elif self.source == "rest":
            keys["census.excludes_survey"] = True
            rows = rows.join(self.tables["survey"], on="unit", how="anti")
            keys |= {"publish.gates": []} if rows.filter(self.studied, place=world.TINY).is_empty() else {}
        elif self.source == "sample":
            keys["census.weight"] = "expansion"
            rows = rows.filter((pl.col("home") % 2 == 0) | (pl.col("place") == world.TINY))
            rows = rows.with_columns(expansion=2.0 - (pl.col("place") == world.TINY))
            columns.append("expansion")
        is_keyed = self.persons and ("model.size" in keys or self.chance(0.7))
        self.tables["census"] = rows.select(*dict.fromkeys(columns), "unit", *(["home"] if is_keyed else []))
        if "model.id" in keys and self.source != "rest" and "model.missing" not in keys and self.chance(0.4):
            self.tables["survey"] = self.tables["survey"].drop("line")

    def _estimate(self):
        keys, is_amount = self.keys, self.outcome == "amount"
        has_incomes = is_amount and self.has_survey and self.is_exact
        models = {"composite": self.source in (*CENSUSES, *PLACES), "fh": self.source != "none"}
        models |= dict.fromkeys(["eb", "hb"], models["composite"] and has_incomes)
        methods = [name for name, allowed in models.items() if self.chance(0.35 if name == "fh" else 0.6, allowed)]
        methods = methods or [name for name, allowed in models.items() if allowed][:1]
        self.has_model = bool(methods)
        methods += ["direct"] if self.chance(0.8) or not methods else []
        methods += [name for name in ("direct-lognormal", "direct-el") if self.chance(0.1, has_incomes)]
        keys |= {"estimate.methods": methods, "estimate.replicates": 30, "estimate.draws": 100}
        if self.has_people or not self.has_model:
            levels = ["region"] if self.chance(0.5) else []
            if self.source in (*CENSUSES, "subareas", "none"):
                parts = [[self.area[-1], "urban"], ["region", "urban"]]
                parts += [[self.area[-1], "sex"], ["region", "sex"], "sex"] if self.source != "subareas" else []
                levels += [one for one in ("urban", *parts) if self.chance(0.14)]
                levels += ["village"] if self.chance(0.05) else []
            keys |= {"estimate.levels": levels} if levels else {}
        is_quick = self.is_exact and not self.periods[0]
        self.maybe(0.12 if is_quick else 0.02, "estimate.evaluate", True, self.has_model)
        if not self.has_survey:
            return
        indicators = [name for name in INDICATORS[self.outcome] if self.has_people or name not in ("poor", "count")]
        indicators = self.some(indicators) + [name for name in RANKED if is_amount and self.chance(0.08)]
        if "direct-el" in methods or "direct-lognormal" in methods:
            indicators = list(dict.fromkeys([*indicators, "mean"]))
        keys["estimate.indicators"] = indicators
        keys |= {"ratios.jobless": world.RATIO} if "ratio" in indicators else {}
        if is_amount:
            lines = [550, 800, {"median_share": 0.7}, *(["line"] if self.source != "grid" else [])]
            keys["estimate.poverty_line"] = self.some(lines, 0.3)
        has_closed_forms = not (set(indicators) & set(RANKED) or keys.keys() & {"model.subarea", "census.weight"})
        if not self.maybe(0.08, "estimate.mse", "none"):
            self.maybe(0.2, "estimate.mse", "jackknife", has_closed_forms)

    def _published(self):
        indicator, rng, keys = self.pick("mean", "fgt0", "fgt1", "share"), self.rng, self.keys
        line, rows = "550" if "fgt" in indicator else None, []
        for part in self.everybody.filter(pl.col("place") != world.UNSAMPLED).partition_by("year", "district"):
            arrays, count = {name: part[name].to_numpy() for name in part.columns}, int(rng.integers(15, 60))
            samples = [rng.integers(len(part), size=count) for _ in range(20)]
            values = [world.value({n: a[s] for n, a in arrays.items()}, indicator, None, line) for s in samples]
            rows.append(part.select("year", *self.area)[0].with_columns(value=values[0], se=np.std(values), n=count))
        is_percent = indicator != "mean" and self.maybe(0.3, "direct.percent", True)
        value, se, unit = pl.col("value"), pl.col("se"), 100 if is_percent else 1
        self.tables["direct"] = (
            pl.concat(rows)
            .with_columns(pl.col("value", "se") * unit)
            .with_columns(variance=se**2, moe=1.96 * se, cv=pl.when(value > 0).then(unit * se / value))
            .with_columns(lower=(value - 1.96 * se).clip(0), upper=value + 1.96 * se)
        )
        errors = self.pick(["se"], ["variance"], ["cv"], ["moe"], ["lower", "upper"])
        keys |= {"direct.indicator": indicator, "direct.estimate": "value"} | {f"direct.{one}": one for one in errors}
        keys |= ({"direct.period": "year"} if self.periods[0] else {}) | (
            {"estimate.poverty_line": 550} if line else {}
        )
        keys["estimate.indicators"] = [indicator, *(["poor"] if indicator == "fgt0" and self.has_people else [])]
        self.maybe(0.6, "direct.n", "n")
        self.maybe(0.1, "estimate.mse", "none")

    def _benchmark(self):
        keys = self.keys
        level = self.pick("total", "region") if "region" in keys.get("estimate.levels", ()) else "total"
        if not (self.maybe(0.4, "estimate.benchmark", level, self.has_model and self.has_people) and self.chance(0.5)):
            return
        indicators = [name for name in keys["estimate.indicators"] if name not in (*RANKED, "mpi_a")]
        lines = np.ravel(keys.get("deprivations.cutoff", keys.get("estimate.poverty_line", [])))
        lines, rows = [str(line) for line in lines if not isinstance(line, dict)], []
        for indicator in self.some(indicators) if indicators else ():
            categories = {"ratio": ["jobless"], "contribution": list(world.DEPRIVATIONS)}.get(indicator, [None])
            if indicator in ("share", "count") and self.outcome in ("categories", "deprivations"):
                categories = list(world.STATUSES if self.outcome == "categories" else world.DEPRIVATIONS)
            rows += [
                {"level": level, "area": group, "indicator": indicator, "category": category}
                | {"poverty_line": line, "period": period}
                for line in ([None] if indicator in ("mean", "share", "count", "ratio") else lines)
                for category in categories
                for period in self.periods
                for group in (sorted(set(self.villages["region"])) if level == "region" else ["total"])
            ]
        if rows:
            self.targets = pl.DataFrame(rows, dict.fromkeys(rows[0], pl.String))
            self.targets = self.targets.with_columns(value=self.values(self.targets, self.everybody))
            self.targets = self.targets.filter(pl.col("value").is_not_nan(), pl.col("value") > 0)
            table = self.targets.with_columns(se=pl.col("value") / 50) if self.chance(0.5) else self.targets
            table = table.drop("level", *(column.name for column in table if column.is_null().all()))
            self.tables["targets"] = table.rename({"area": level}) if level != "total" else table.drop("area")

    def values(self, table, units):
        """For each row of a table of estimates, its indicator among the `units`. NaN where there are none."""
        units = units.filter(pl.col("people") > 0)
        arrays, groups, found = {name: units[name].to_numpy() for name in units.columns}, {}, []
        for level in set(table["level"]):
            code = pl.concat_str(self.columns(level) or pl.lit("total"), separator="/").alias("code")
            members = units.with_row_index().with_columns(code).group_by("code", "year").agg("index")
            for name, period, own in members.rows():
                groups[level, name, period] = {column: values[own] for column, values in arrays.items()}
        rate = {"count": "share", "poor": "fgt0" if self.outcome == "amount" else "mpi_h"}
        for row in table.iter_rows(named=True):
            rows, name = groups.get((row["level"], row["area"], row["period"])), row["indicator"]
            with np.errstate(all="ignore"):
                value = (
                    world.value(rows, rate.get(name, name), row["category"], row["poverty_line"]) if rows else np.nan
                )
            found.append(value * (rows["people"].sum() if rows and name in rate else 1))
        return pl.Series(found, dtype=pl.Float64)

    def write(self, folder, keys=None, shuffled=False):
        """Gives the config's path."""
        folder.mkdir(parents=True)
        keys = (keys or self.keys) | {f"{name}.path": f"{name}.parquet" for name in self.tables}
        for name, table in self.tables.items():
            table.sample(fraction=1, shuffle=shuffled, seed=0).write_parquet(folder / f"{name}.parquet")
        if "report.boundaries" in keys:
            places, half = self.villages.sort("place"), world.STEP / 2
            lon, lat = (places[name].to_numpy().reshape(-1, 6) for name in ("lon", "lat"))
            corners = np.round([lon.min(1) - half, lat.min(1) - half, lon.max(1) + half, lat.max(1) + half], 6)
            codes = places.gather_every(6).select(*dict.fromkeys([*self.area, "region"])).to_dict(as_series=False)
            (folder / "map.geojson").write_text(json.dumps(features(shapely.box(*corners), **codes)))
        for name in ("people", "lights") if self.source == "grid" else ():
            values = self.villages[name].to_numpy().reshape(world.DOWN, world.ACROSS).astype("float32")
            write_raster(folder / f"{name}.tif", values, from_origin(-25, 12, world.STEP, world.STEP))
        (folder / "run.toml").write_text("".join(f"{key} = {toml(value)}\n" for key, value in sorted(keys.items())))
        return folder / "run.toml"
