"""Direct estimates: a survey's, or published ones. The models, benchmarks and checks ask `direct.of(context)`."""

from collections.abc import Iterable, Iterator

from saepipe.config import Settings
from saepipe.config.area_level import PUBLISHED
from saepipe.methods.context import Context
from saepipe.methods.direct import from_imputations, from_survey, published
from saepipe.methods.direct.source import Source
from saepipe.methods.protocol import Keys, MethodResult
from saepipe.wording import Paragraph, phrase


def of(context: Context) -> Source:
    if context.imputations:
        return context.once(from_imputations.FromImputations)
    return context.once(published.FromTable if context.inputs.published else from_survey.FromSurvey)


def refusals(settings: Settings) -> Iterable[str]:
    return ()


def estimate(context: Context) -> MethodResult:
    return of(context).result()


def note(config: Keys, records: Keys) -> Iterator[Paragraph]:
    text = published.note(config[PUBLISHED]) if PUBLISHED in config else from_survey.note(config)
    yield Paragraph.of(phrase("Direct estimates"), text)
