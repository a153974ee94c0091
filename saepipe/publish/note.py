"""The methods note, written from a run's own settings and fitted values, for an office to paste."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from saepipe.catalogue.indicators import AMOUNT, indicator_kind
from saepipe.catalogue.methods import DIRECT, DIRECT_METHODS, METHODS, ROW_METHODS, Need
from saepipe.config.sections import GRID, PLACES, level_name
from saepipe.estimates.columns import IS_BENCHMARKED, IS_DIRECT
from saepipe.estimates.description import counting, indicator_titles, response_of
from saepipe.inputs import AREA, TOTAL
from saepipe.publish import labels
from saepipe.publish.edition import Edition
from saepipe.wording import ENGLISH, Paragraph, counted, listing, percent, phrase, plural, quoted, sentences

Keys = Mapping[str, Any]


def methods_note(edition: Edition, of_methods: Iterable[Paragraph]) -> list[Paragraph]:
    paragraphs = [
        Paragraph.of(phrase("Data"), _data(edition)),
        Paragraph.of(phrase("Indicators"), _indicators(edition)),
        *of_methods,
        Paragraph.of(phrase("Benchmarking"), _benchmarking(edition)),
        Paragraph.of(phrase("Periods and changes"), _periods(edition)),
        Paragraph.of(phrase("Ranks"), _ranks(edition)),
        Paragraph.of(phrase("Publication"), _publication(edition)),
        Paragraph.of(phrase("Software"), _software(edition)),
    ]
    return [Paragraph(one.heading, edition.names.in_message(one.text)) for one in paragraphs if one.text]


def flag_meanings(publish: Keys) -> dict[str, str]:
    caution, suppress = percent(publish["caution_cv"]), percent(publish["suppress_cv"])
    return {
        "ok": sentences(phrase("Reliable: the CV is at most {limit}.", limit=caution), _precise_rates(publish)),
        "caution": phrase(
            "Publish with caution: the CV is above {limit}, the interval is wide, or the error is in doubt.",
            limit=caution,
        ),
        "suppress": phrase(
            "Suppressed: the CV is above {limit}, the interval is very wide, or the error cannot be trusted.",
            limit=suppress,
        ),
        "withheld": phrase(
            "Withheld to protect respondents: it rests on too few records, or would reveal one that does."
        ),
    }


def _precise_rates(publish: Keys) -> str:
    if not publish.get("ok_se"):
        return ""
    return phrase(
        "A rate is reliable whatever its CV if its standard error, in percentage points, is at most {points:g}.",
        points=100 * publish["ok_se"],
    )


def _withholding(config: Keys) -> str:
    survey = counted(config["publish"]["min_survey"], "survey record")
    if not config.keys() & {"census", *PLACES}:
        return phrase("fewer than {survey} for a direct estimate", survey=survey)
    census = counted(config["publish"]["min_census"], "census record")
    return phrase("fewer than {census}, or for a direct estimate fewer than {survey}", census=census, survey=survey)


def _data(edition: Edition) -> Iterator[str]:
    config, names, inputs = edition.config, edition.names, edition.run.manifest["inputs"]
    yield phrase(
        "Estimates were made for {areas}, defined by {columns}.",
        areas=counted(edition.places[AREA].height, "area"),
        columns=names.in_prose(names.area),
    )
    if levels := config["estimate"]["levels"]:
        yield phrase("They are also given by {columns}.", columns=names.in_prose(list(map(level_name, levels))))
    has_unit_model = any(Need.UNIT_COVARIATES in METHODS[one].needs for one in config["estimate"]["methods"])
    if has_unit_model and any(map(names.is_breakdown, edition.levels)):
        yield phrase(
            "In a breakdown, a model's parts add up to their area. Their intervals allow for differences between the "
            "parts that the covariates do not explain."
        )
    if "survey" in config:
        yield phrase("The survey has {count:,} records in these areas.", count=edition.count("n_survey"))
    yield from unsampled_areas(edition)
    if census := config.get("census"):
        if TOTAL in edition.levels:
            yield phrase("The census has {count:,} records.", count=edition.count("n_census"))
        else:
            yield phrase("The census has {count:,} records in these areas.", count=edition.count("n_census"))
        if census.get("excludes_survey"):
            yield phrase("That includes the survey's records, which were added to it.")
        if census.get("weight"):
            yield phrase("It is itself a sample, expanded by the weight {column}.", column=quoted(census["weight"]))
        if census.get("count"):
            yield phrase("It was given as a table of counts ({column}).", column=quoted(census["count"]))
        if config.get("areas", {}).get("population"):
            yield phrase("Each area's people are scaled to its present population, which the table of areas gives.")
        else:
            yield phrase("Numbers of people, and the areas' weights in larger groups, are those of the census's day.")
    for record in (inputs[name] for name in PLACES if name in config):
        yield phrase(
            "A table of {count:,} sub-areas, with their people and covariates, takes the place of a census. In this "
            "report, the census is that table, and a census record is one of its people.",
            count=record["rows"],
        )
    if grid := inputs.get(GRID):
        yield phrase(
            "It was made from rasters, in cells of about {size:g} km. The population raster has {inside:,.0f} people "
            "in the areas, and {outside:,.0f} outside every area.",
            size=grid["detected"]["cell_km"],
            inside=grid["people"],
            outside=grid["people_outside"],
        )
    if dropped := sum(record.get("dropped", {}).get("rows", 0) for record in inputs.values()):
        yield plural(
            "{count:,} record with missing values was left out.",
            "{count:,} records with missing values were left out.",
            dropped,
        )


def unsampled_areas(edition: Edition) -> Iterator[str]:
    if unsampled := edition.places[AREA].height - edition.sampled_areas():
        yield plural("{count:,} area has no sample.", "{count:,} areas have no sample.", unsampled)
        if set(edition.methods) - set(DIRECT_METHODS):
            yield phrase("In an area with no sample, the estimate rests on the model alone.")


def _indicators(edition: Edition) -> Iterator[str]:
    config, names = edition.config, edition.names
    model, estimate = config["model"], config["estimate"]
    conditions = (config[table].get("where") or model.get("where") for table in ("survey", "census") if table in config)
    for condition in filter(None, dict.fromkeys(conditions)):
        yield phrase("Only the records with {condition} are studied.", condition=quoted(condition))
    for name, ratio in config.get("ratios", {}).items():
        of, among = (quoted([str(one) for one in ratio[side]]) for side in ("of", "among"))
        yield phrase("The ratio {name} is the share of {of} among {among}.", name=quoted(name), of=of, among=among)
    if weights := config.get("deprivations", {}).get("weights"):
        shares = {names.in_prose(name): percent(round(one / sum(weights.values()), 3)) for name, one in weights.items()}
        yield phrase(
            "A record's score is the sum of the weights of its deprivations: {weights}. It is poor if its score is at "
            "least the cutoff (Alkire and Foster 2011).",
            weights=listing(phrase("{title} ({unit})", title=name, unit=share) for name, share in shares.items()),
        )
    elif "survey" in config:
        yield phrase("All indicators are computed from {column}.", column=names.in_prose(response_of(model["formula"])))
    if unit := config.get("report", {}).get("unit"):
        yield phrase("Amounts are in {unit}.", unit=unit)
    yield from labels.definitions(measure.indicator for measure in edition.measures)
    if (lines := estimate["poverty_line"]) and any(indicator_kind(name).needs_line for name in estimate["indicators"]):
        used = list(dict.fromkeys(measure.line for measure in edition.measures if measure.line))
        values = used if len(used) == len(lines) else [None] * len(lines)
        described = listing(_line(line, value, edition) for line, value in zip(lines, values, strict=True))
        yield plural("The poverty line is {lines}.", "The poverty lines are {lines}.", len(lines), lines=described)
    is_known = config.keys() & {"census", *PLACES} or config.get("areas", {}).get("population")
    if is_known and any(indicator_kind(measure.indicator).rate for measure in edition.measures):
        yield phrase("In the error of a number of people, the population is taken as known.")
    yield counting(config)
    if model.get("size") and not config.get("survey", {}).get("household"):
        yield phrase("Each record counts for the number of people in it ({column}).", column=quoted(model["size"]))


def _line(line: float | str | Keys, value: str | None, edition: Edition) -> str:
    if isinstance(line, str):
        return phrase("each record's own value of {column}", column=edition.names.in_prose(line))
    if not isinstance(line, Mapping):
        return labels.line_title(str(line))
    share = percent(line["median_share"])
    if value is None:
        return phrase("{share} of the survey's median (treated as fixed)", share=share)
    amount = labels.line_title(value)
    return phrase("{share} of the survey's median ({amount}, treated as fixed)", share=share, amount=amount)


def _benchmarking(edition: Edition) -> Iterator[str]:
    config = edition.config
    if not (level := config["estimate"].get("benchmark")):
        return
    where = phrase("within each {level}", level=edition.names.in_prose(level))
    where = phrase("for the whole population") if level == TOTAL else where
    if config.get("targets"):
        yield phrase(
            "Benchmarked estimates are the model's, scaled by one factor {where} so that they add up to the official "
            "values. Where none was given, the model's values are kept. An official value is taken as the true one, "
            "apart from the standard error that was given with it. That error is taken as independent of the model's, "
            "and is included in the mean squared errors.",
            where=where,
        )
        return
    yield phrase(
        "Benchmarked estimates of {indicators} are the model's, scaled by one factor {where} "
        "so that their population-weighted mean equals the survey's direct estimate. Where there is no usable "
        "direct estimate, the model's values are kept.",
        indicators=indicator_titles(config, additive=True),
        where=where,
    )
    if edition.rows.filter(IS_BENCHMARKED)["mse"].count():
        yield phrase("Their errors combine that of the direct estimate with the model's errors around it.")


def _periods(edition: Edition) -> Iterator[str]:
    config, kinds = edition.config, [ROW_METHODS[name] for name in edition.config["estimate"]["methods"]]
    if len(edition.periods) < 2:
        return
    yield phrase(
        "Estimates were made for the periods {periods}. Where this note gives a number from the data or from a fit, "
        "it is that of {latest}.",
        periods=listing(edition.periods),
        latest=edition.period,
    )
    yield _sampling_errors(config)
    if joint := [kind.title for kind in kinds if not kind.is_direct and Need.NESTED_ERROR_FIT not in kind.needs]:
        yield phrase(
            "The periods share strength in these estimates: {methods}. An area's effect has a part that lasts and a "
            "part that follows an autoregression (Rao and Yu 1994), and the errors allow for the uncertainty of both. "
            "So a new period revises the earlier ones.",
            methods=listing(joint),
        )
    if alone := [kind.title for kind in kinds if Need.NESTED_ERROR_FIT in kind.needs]:
        yield phrase(
            "Each period is fitted alone in these estimates: {methods}. The errors of their changes allow for area "
            "effects that last.",
            methods=listing(alone),
        )
    yield from _held_fixed(config)
    yield phrase(
        "A change is clear if its interval excludes zero. Each interval holds for one area alone, so some areas will "
        "show a clear change by chance."
    )


def _sampling_errors(config: Keys) -> str:
    if "survey" not in config:
        return phrase("The published estimates' sampling errors are taken to be independent between periods.")
    if columns := config["survey"].get("psu") or config["model"].get("id"):
        return phrase(
            "Records with the same {columns} in two periods are taken to be a panel, and the errors of changes allow "
            "for their correlation.",
            columns=quoted(columns),
        )
    return phrase("No clusters or ids were declared, so the periods' samples are taken to be independent.")


def _held_fixed(config: Keys) -> Iterator[str]:
    if config.keys() & {"census", *PLACES}:
        yield phrase(
            "One census serves all periods. Unless a method brings it up to date from the survey, a change that came "
            "from migration or from new characteristics is seen only as far as the area's own sample shows it. A "
            "census unit's errors are taken to be independent between periods."
        )
    elif "areas" in config:
        yield phrase("One table of areas serves all periods, so their populations and covariates are taken as fixed.")
    if isinstance(config.get("areas", {}).get("population"), Mapping):
        yield phrase("The areas' numbers of people are the exception: the table of areas gives them for each period.")
    lines = config["estimate"]["poverty_line"]
    if "census" in config and any(isinstance(line, str) for line in lines):
        yield phrase("Where the survey has the poverty line's column, the census follows it in each period.")
    if any(isinstance(line, dict) for line in lines):
        yield phrase("A line that is a share of the median follows each period's own median, so it is a relative one.")
    if config["model"].get("outcome", AMOUNT) == AMOUNT:
        yield phrase("No amount was adjusted for prices.")


def _ranks(edition: Edition) -> Iterator[str]:
    if edition.run.rankings["rank_lower"].count():
        yield phrase(
            "The intervals of ranks, and the comparisons with the overall value, come from draws of all areas' true "
            "values together. So they allow for errors that areas share. Each holds for one area alone, and not for "
            "all areas at once."
        )
        if edition.run.estimates.filter(~IS_DIRECT, level=AREA)["withheld"].any():
            yield phrase("Withheld areas are left out of the ranks.")


def _publication(edition: Edition) -> Iterator[str]:
    config, publish = edition.config, edition.config["publish"]
    kinds = [indicator_kind(measure.indicator) for measure in edition.measures]
    yield phrase(
        "Estimates with a coefficient of variation (CV) above {caution}, or with no computed error, are flagged for "
        "caution. Those above {suppress}, or whose CV cannot be measured, are suppressed.",
        caution=percent(publish["caution_cv"]),
        suppress=percent(publish["suppress_cv"]),
    )
    if any(measure.is_share for measure in edition.measures):
        yield _precise_rates(publish)
    yield phrase("No estimate is reliable if its interval is very wide, or if it rests on a few dominant weights.")
    yield phrase("To protect respondents, figures are withheld where there are {rules}.", rules=_withholding(config))
    if publish["min_survey"] <= 1 or "survey" not in config or DIRECT.name not in edition.methods:
        return
    if "deprivations" in config:
        yield phrase("A direct intensity, index or contribution needs that many on each side of the cutoff, or none.")
    elif any(kind.is_shortfall for kind in kinds):
        yield phrase("A direct gap needs that many records, or none, on each side of every poverty line.")
    if any(kind.is_quantile for kind in kinds):
        yield phrase("A direct quantile needs that many records on each side of it.")
    if edition.rows["withheld"].any():
        yield phrase("Further direct estimates are withheld where a difference would give a withheld one back.")


def _software(edition: Edition) -> Iterator[str]:
    software, seed = f"saepipe {edition.run.manifest['versions']['saepipe']}", edition.config["seed"]
    yield phrase("Computed with {software}, from the random seed {seed}.", software=software, seed=seed)
    if edition.language != ENGLISH:
        yield phrase("The translation from English was made by a language model, and no person has reviewed it.")
