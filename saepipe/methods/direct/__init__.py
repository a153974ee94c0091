"""Direct estimates: a survey's, or published ones. The models, benchmarks and checks ask `direct.of(context)`."""

from saepipe.methods.context import Context
from saepipe.methods.direct.description import note as note
from saepipe.methods.direct.from_imputations import FromImputations
from saepipe.methods.direct.from_survey import FromSurvey
from saepipe.methods.direct.published import FromTable
from saepipe.methods.protocol import MethodResult


def of(context: Context) -> FromSurvey | FromTable:
    """Of one period. Both answer the same questions, which `FromSurvey` explains."""
    if context.inputs.published:
        return context.once(FromTable)
    return context.once(FromImputations if context.imputations else FromSurvey)


def estimate(context: Context) -> MethodResult:
    return of(context).result()
