"""The area-level model's part of the methods note. It says what the model chose."""

from collections.abc import Iterator, Mapping, Sequence

from saepipe.catalogue.indicators import indicator_kind
from saepipe.catalogue.methods import FH
from saepipe.config.sections import PLACES
from saepipe.methods.protocol import Keys
from saepipe.wording import Paragraph, amount, listed, listing, percent, phrase, quoted

_MOST_NAMED = 12


def note(config: Keys, records: Keys) -> Iterator[Paragraph]:
    yield Paragraph.of(phrase("The area-level model"), _model(config, records[FH.name]))


def _model(config: Keys, fits: Keys) -> Iterator[str]:
    section = config["area_model"]
    first: Keys = next(iter(fits.values()), {})
    yield phrase(
        "A Fay-Herriot model was fitted to the areas' direct estimates, one indicator at a time. Each area's estimate "
        "combines its direct estimate with a regression on area covariates, according to their precision."
    )
    yield phrase("The model uses no direct estimate that is withheld.")
    if any("stand_ins" in fit for fit in fits.values()):
        yield phrase(
            "Where a gap is withheld but the poverty rate is not, the model uses that rate times the other areas' "
            "depth of poverty. A withheld share is replaced likewise. It never uses the withheld value."
        )
    if "formula" in section:
        yield phrase("The regression is {formula}.", formula=section["formula"])
    elif first.get("candidates"):
        yield phrase(
            "The covariates were not fixed. The estimates and their errors average over sets of {count:,} candidates, "
            "each set weighted by its posterior probability.",
            count=first["candidates"],
        )
    else:
        yield phrase("There were no covariates, so the regression is a constant.")
    for key, fit in fits.items():
        yield from _choices(key, fit, config["estimate"]["poverty_line"])
    if first.get("smooth"):
        yield phrase("The sampling variances were smoothed, by a model of each area's sample size and fitted value.")
    else:
        yield phrase(
            "The sampling variances were not smoothed. One that was zero or missing was predicted from the rest."
        )
    if "rho" in first:
        yield phrase("The effects of neighbouring areas are correlated, by a simultaneous autoregression.")
    if levels := first.get("tau2_levels"):
        yield phrase("The groups of {levels} have random effects too.", levels=quoted(list(levels)))
    if section["fit"] != "auto" and "period_variance" in first:
        yield phrase(
            "With several periods, the posterior expected squared error takes the place of a second-order MSE."
        )
    yield {
        "auto": phrase("The effects' variances were integrated out, and the errors are posterior variances."),
        "reml": phrase("The effects' variance was fitted by restricted maximum likelihood, with a second-order MSE."),
        "ml": phrase("The effects' variance was fitted by maximum likelihood, with a second-order MSE."),
    }[section["fit"]]
    if config.keys() & {"census", *PLACES} or config["areas"].get("population"):
        yield phrase(
            "A larger group's estimate is its areas' mean, weighted by population. Its error comes from joint draws."
        )


def _line(line: float | str | Keys) -> str:
    if isinstance(line, Mapping):
        return phrase("{share} of the median", share=percent(line["median_share"]))
    return quoted(line) if isinstance(line, str) else amount(line)


def _choices(key: str, fit: Keys, lines: Sequence[float | str | Keys]) -> Iterator[str]:
    name, _, number = key.partition("#")
    indicator = quoted(indicator_kind(name).title)
    if indicator_kind(name).needs_line and len(lines) > 1:
        indicator = phrase("{indicator} at line {line}", indicator=indicator, line=_line(lines[int(number or 1) - 1]))
    values = {"indicator": indicator, "areas": fit["areas"]}
    yield {
        "none": phrase("{indicator} was modelled on its own scale, in {areas:,} areas.", **values),
        "log": phrase("{indicator} was modelled on the log scale, in {areas:,} areas.", **values),
        "arcsine": phrase("{indicator} was modelled on the arcsine scale, in {areas:,} areas.", **values),
    }[fit["scale"]]
    if fit.get("candidates") and (chosen := fit["covariates"]):
        names = [quoted(column) for column in chosen]
        shown = listing(names) if len(names) <= _MOST_NAMED else listed(names, shown=_MOST_NAMED)
        yield phrase("The covariates with a probability above one half are {columns}.", columns=shown)
    elif fit.get("candidates"):
        yield phrase("No covariate has a probability above one half.")
