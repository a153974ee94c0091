"""The methods note, written from a run's own settings and fitted values, for an office to paste."""

from collections.abc import Iterator, Mapping
from typing import Any

from saepipe.catalogue.indicators import indicator_kind
from saepipe.catalogue.methods import ROW_METHODS
from saepipe.estimates.outputs import Outputs
from saepipe.inputs import AREA, TOTAL
from saepipe.methods import methods_of
from saepipe.methods.notes import indicator_titles, response_of
from saepipe.publish import labels
from saepipe.publish.release import Release
from saepipe.wording import Paragraph, counted, listing, percent, phrase, quoted

Keys = Mapping[str, Any]


def methods_note(result: Outputs, release: Release) -> list[Paragraph]:
    config = release.config
    paragraphs = [
        Paragraph.of(phrase("Data"), _data(release)),
        Paragraph.of(phrase("Indicators"), _indicators(release)),
        *(one for method in methods_of(config["estimate"]["methods"]) for one in method.note(config, result.model)),
        Paragraph.of(phrase("Benchmarking"), _benchmarking(release)),
        Paragraph.of(phrase("Publication"), _publication(config)),
        Paragraph.of(phrase("Software"), _software(result.manifest)),
    ]
    return [paragraph for paragraph in paragraphs if paragraph.text]


def flag_meanings(publish: Keys) -> dict[str, str]:
    caution, suppress = percent(publish["caution_cv"]), percent(publish["suppress_cv"])
    return {
        "ok": f"Publishable: the CV is at most {caution}.",
        "caution": f"Use with caution: the CV is above {caution}, or no error was computed.",
        "suppress": f"Suppressed: the CV is above {suppress}, or cannot be measured.",
        "withheld": f"Withheld to protect respondents: {_withholding(publish)}.",
    }


def _withholding(publish: Keys) -> str:
    return (
        f"fewer than {counted(publish['min_census'], 'census record')}, "
        f"or for a direct estimate fewer than {counted(publish['min_survey'], 'survey record')}"
    )


def _data(release: Release) -> Iterator[str]:
    model, census = release.config["model"], release.config.get("census", {})
    areas = release.places(AREA)
    yield f"Estimates were made for {counted(areas.height, 'area')}, defined by {quoted(model['area'])}."
    if levels := release.config["estimate"]["levels"]:
        yield f"They are also given by {quoted(levels)}."
    unsampled = int((areas["n_survey"] == 0).sum())
    inside = " in the census's areas" if census else ""
    yield (
        f"The survey has {release.rows('n_survey'):,} records{inside}"
        + (f", and none in {unsampled:,} of those areas." if unsampled else ".")
    )
    included = ", counting the survey's, which were added to it" if census.get("excludes_survey") else ""
    if census:
        yield f"The census has {release.rows('n_census'):,} records{included}."
    if census.get("weight"):
        yield f"It is itself a sample, expanded by the weight {quoted(census['weight'])}."
    if model["missing"] == "drop":
        yield "Any records with missing values were left out."


def _indicators(release: Release) -> Iterator[str]:
    model, estimate = release.config["model"], release.config["estimate"]
    yield f"All indicators are computed from {quoted(response_of(model['formula']))}."
    for indicator in estimate["indicators"]:
        yield f"{labels.indicator_title(indicator)}: {labels.indicator_meaning(indicator)}."
    if any(indicator_kind(indicator).needs_line for indicator in estimate["indicators"]):
        lines = estimate["poverty_line"]
        used = list(dict.fromkeys(measure.line for measure in release.measures if measure.line))
        values = used if len(used) == len(lines) else [None] * len(lines)
        subject = "The poverty line is" if len(lines) == 1 else "The poverty lines are"
        yield f"{subject} {listing(map(_line, lines, values))}."
    if size := model.get("size"):
        yield f"Each record counts for the number of people in it ({quoted(size)})."
    else:
        yield "The indicators count records, whatever the number of people in each."


def _line(line: float | str | Keys, value: str | None) -> str:
    if isinstance(line, Mapping):
        amount = f" ({labels.line_title(value)}, treated as fixed)" if value else " (treated as fixed)"
        return f"{percent(line['median_share'])} of the survey's median{amount}"
    return f"each record's own value of {quoted(line)}" if isinstance(line, str) else labels.line_title(str(line))


def _benchmarking(release: Release) -> Iterator[str]:
    config = release.config
    if not (level := config["estimate"].get("benchmark")):
        return
    where = "for the whole population" if level == TOTAL else f"within each {quoted(level)}"
    adjusted = indicator_titles(config, additive=True)
    yield (
        f"Benchmarked estimates of {adjusted} are the model's, scaled by one factor {where} "
        "so that their population-weighted mean equals the survey's direct estimate. Where there is no usable "
        "direct estimate, the model's values are kept."
    )
    benchmarked = [name for name in release.methods if ROW_METHODS[name].is_benchmarked]
    if release.table["mse"].filter(release.table["method"].is_in(benchmarked)).is_not_null().any():
        yield "Their mean squared errors include this adjustment, and their intervals are derived from those."


def _publication(config: Keys) -> Iterator[str]:
    publish = config["publish"]
    yield (
        f"Estimates with a coefficient of variation (CV) above {percent(publish['caution_cv'])}, or with no "
        f"computed error, are flagged for caution. Those above {percent(publish['suppress_cv'])}, or whose "
        "CV cannot be measured, are suppressed. "
        f"To protect respondents, figures are withheld where there are {_withholding(publish)}."
    )


def _software(manifest: Keys) -> Iterator[str]:
    software = f"saepipe {manifest.get('versions', {}).get('saepipe', '')}".strip()
    yield f"Computed with {software}, from the random seed {manifest['config']['seed']}."
