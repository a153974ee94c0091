"""A release in plain words. No warning's text is used: it may name a file, a setting or another method."""

from collections.abc import Iterator

from saepipe.catalogue.methods import ROW_METHODS
from saepipe.catalogue.notices import Code
from saepipe.estimates.description import counting
from saepipe.estimates.outputs import Outputs
from saepipe.publish import labels
from saepipe.publish.edition import Edition
from saepipe.publish.note import unsampled_areas
from saepipe.publish.public.table import Version
from saepipe.wording import Paragraph, counted, percent, phrase, plural, sentences

FLAG_MEANINGS = {
    "ok": phrase("It is precise enough to quote."),
    "caution": phrase("It is less certain. Quote it only together with its interval."),
    "suppress": phrase("It is too uncertain to be useful, so it is not shown."),
    "withheld": phrase("It could reveal something about a household, so it is not shown."),
}


def intervals_meaning(version: Version) -> str:
    if version.table["lower"].is_null().all():
        return phrase("These are estimates, not exact counts. Their errors were not measured.")
    return phrase(
        "These are estimates, not exact counts. Each has a {confidence} interval: the range in which the true value "
        "probably lies. If the intervals of two places or two periods overlap, do not assume that they differ.",
        confidence=percent(version.record["confidence"]),
    )


def dateline(version: Version) -> str:
    record = version.record
    return phrase("Version {version}, released on {date}", version=record["version"], date=record["created"][:10])


def public_note(version: Version, run: Outputs) -> list[Paragraph]:
    latest, record = version.edition, version.record
    facts = {"name": record["name"], "version": record["version"], "date": record["created"][:10]}
    citation = phrase("{title}. Release {name}, version {version}, {date}.", title=latest.title, **facts)
    definitions = labels.definitions(one.indicator for one in latest.measures)
    # The run says nothing about a period that stays as it was published.
    is_own = latest.period not in record["kept_periods"]
    own = next((one for one in Edition(run).by_period if is_own and one.period == latest.period), None)
    return [
        Paragraph.of(phrase("Indicators"), [*definitions, counting(latest.config)]),
        Paragraph.of(phrase("Method"), _method(version, own)),
        Paragraph.of(phrase("Quality"), _quality(version, run)),
        Paragraph(phrase("How to cite"), citation),
    ]


def _method(version: Version, own: Edition | None) -> Iterator[str]:
    kind, config = ROW_METHODS[version.record["method"]], version.manifest["config"]
    if kind.is_direct:
        yield phrase("Each estimate comes from the survey's sample in that area.")
    else:
        yield phrase(
            "A survey reaches too few people in most areas to measure each area alone. So a statistical model "
            "combines it with other information on every area."
        )
    yield phrase("{name}: {meaning}.", name=kind.title, meaning=kind.meaning)
    if own and "survey" in config:
        rows = phrase("The survey has {count:,} records in these areas.", count=own.count("n_survey"))
        yield phrase("{name}: {value}", name=own.period, value=rows) if own.period else rows
    if own and not kind.is_direct:
        yield from unsampled_areas(own)
    if version.record["kept_periods"]:
        yield phrase("The periods were estimated at different times, so compare them with care.")


def _quality(version: Version, run: Outputs) -> Iterator[str]:
    latest, method = version.edition, version.record["method"]
    flags = latest.flag_counts(latest.main_measure, method)
    yield phrase(
        "{measure}: of {areas}, the estimate is reliable in {ok:,}, needs caution in {caution:,}, and is not shown in "
        "{hidden:,}.",
        measure=latest.main_measure.title,
        areas=counted(sum(flags.values()), "area"),
        ok=flags["ok"],
        caution=flags["caution"],
        hidden=flags["suppress"] + flags["withheld"],
    )
    yield phrase("The intervals do not cover errors in the answers, or people whom the survey missed.")
    if not ROW_METHODS[method].is_direct:
        differs = any(warning["code"] == Code.COVARIATE_SHIFT for warning in run.warnings)
        yield sentences(
            phrase("They also assume that the model is right."),
            phrase("The survey and the census differ in some characteristics of the population.") if differs else "",
        )
    if accepted := sum(bool(warning.get("accepted")) for warning in run.warnings):
        yield plural(
            "The automatic checks raised {count:,} doubt, which the office examined and accepted.",
            "The automatic checks raised {count:,} doubts, which the office examined and accepted.",
            accepted,
        )
    yield phrase("Values are rounded to protect respondents, so the areas may not add up exactly to the total.")
