"""Which candidate terms mean the same in the survey and the census."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from saepipe import tables
from saepipe.catalogue.methods import COMPOSITE, EB
from saepipe.catalogue.notices import Code
from saepipe.census.profile import census_profile
from saepipe.config import Config
from saepipe.diagnostics import covariates
from saepipe.diagnostics.coding import mismatched
from saepipe.errors import InputError
from saepipe.execution.executor import Executor
from saepipe.inputs import Inputs
from saepipe.tables.formula.parsing import Term, parse_formula, quote, term_text
from saepipe.tables.reading.table import Table

# The model while terms are being chosen: it takes any incomes, and suits most.
FLEXIBLE = {"transform": "log", "shift": "auto", "errors": "normal"}


@dataclass(frozen=True)
class Screened:
    inputs: Inputs  # with columns for every term in `terms`, and perhaps for rejected ones
    terms: list[Term]
    rejected: dict[str, str]  # by a term's text, the reason
    drifted: set[str]


def formula_text(response: str, terms: Sequence[str]) -> str:
    return f"{quote(response)} ~ {' + '.join(terms) or '1'}"


def is_built_on(term: Term, other: Term) -> bool:
    """Whether `other` is a margin of `term`, as `a` is of `a:b`, or a column that it is computed from."""
    is_bare = len(other) == 1 and other[0].kind == "bare"
    is_source = is_bare and any(other[0].columns[0] in factor.columns for factor in term)
    return term != other and (set(other) < set(term) or is_source)


def screen(config: Config, scratch: Path, executor: Executor) -> Screened:
    formula = parse_formula(config.model.formula)
    _refuse_unknown(config, formula.columns())
    estimate = config.estimate.model_copy(update={"methods": (EB.name,)})
    attempts, rejected = itertools.count(), dict[str, str]()

    def prepare(terms: Sequence[Term]) -> Inputs:
        text = formula_text(formula.response, [*map(term_text, terms)])
        sections = {"model": config.model.model_copy(update={"formula": text, **FLEXIBLE}), "estimate": estimate}
        return tables.prepare(config.model_copy(update=sections), scratch / str(next(attempts)))

    def admit(inputs: Inputs, admitted: list[Term], waiting: Sequence[Term]) -> tuple[Inputs, list[Term]]:
        """Add those of `waiting` that a run would accept. Halving finds the others in few readings of the census."""
        try:
            return prepare([*admitted, *waiting]), [*admitted, *waiting]
        except InputError as error:
            if len(waiting) == 1:
                rejected[term_text(waiting[0])] = f"a run would refuse it: {error.problems[0]}"
                return inputs, admitted
        for half in (waiting[: len(waiting) // 2], waiting[len(waiting) // 2 :]):
            inputs, admitted = admit(inputs, admitted, half)
        return inputs, admitted

    try:
        inputs, terms = prepare(formula.terms), list(formula.terms)
    except InputError:
        inputs, terms = admit(prepare([]), [], formula.terms)

    inputs = inputs.by_period()[-1]  # pooled periods would differ in their prices
    census = census_profile(inputs.population, executor)
    compared = covariates.compare(inputs, census)
    drifted = [column for column in compared if column["failed"]]
    for column in mismatched(inputs, census, compared) + ([] if _corrects_drift(config) else drifted):
        rejected.setdefault(column["term"], f"the survey and the census disagree on {covariates.describe(column)}")
    unsound = [term for term in formula.terms if term_text(term) in rejected]
    for term in terms:
        if base := next((other for other in unsound if is_built_on(term, other)), None):
            rejected.setdefault(term_text(term), f"it is built on {term_text(base)}")
    admitted = [term for term in terms if term_text(term) not in rejected]
    return Screened(inputs, admitted, rejected, {column["term"] for column in drifted})


def _corrects_drift(config: Config) -> bool:
    is_stopped = Code.COVARIATE_SHIFT in (config.publish.gates or ())
    return COMPOSITE.name in config.estimate.methods and bool(config.composite.census_drift) and not is_stopped


def _refuse_unknown(config: Config, columns: Sequence[str]) -> None:
    """A column that the survey lacks is a slip of the pen, not a weak candidate."""
    assert config.survey is not None
    survey = Table("survey", config.survey, wanted=columns)
    areas = Table("areas", config.areas, wanted=columns) if config.areas else None
    unknown = [survey.lacking(name, "model.formula") for name in columns if not (areas and areas.has(name))]
    if problems := [problem for problem in unknown if problem]:
        raise InputError(*problems)
