"""The three steps from candidate terms to a model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from saepipe import progress
from saepipe.catalogue.notices import Notice
from saepipe.config import Config
from saepipe.errors import InputError
from saepipe.execution.executor import Executor
from saepipe.inputs import Inputs, Sample
from saepipe.methods.nested_error.area_terms import matching
from saepipe.models.eb import fit_model
from saepipe.models.transform import Form
from saepipe.runs.locks import scratch_folder
from saepipe.selection import distributions
from saepipe.selection.distributions import Candidate
from saepipe.selection.screening import formula_text, is_built_on, screen
from saepipe.selection.terms import CrossValidation, Selection, eliminate, folds_by_area
from saepipe.tables.formula.parsing import parse_formula, term_text


@dataclass(frozen=True)
class Choice:
    formula: str
    area_means: tuple[str, ...] | None  # those of a list that the formula still has
    rejected: dict[str, str]
    drifted: list[str]  # among the kept terms
    selection: Selection
    candidates: list[Candidate]
    chosen: Candidate
    folds: int
    notices: tuple[Notice, ...]
    period: str | None = None  # the latest, whose rows were used


def choose_model(config: Config) -> Choice:
    if config.census is None:
        raise InputError("saepipe select chooses the model for a survey and a census, and the config has no [census].")
    if not config.has_incomes:
        raise InputError("saepipe select is for an amount. To compare formulas for this outcome, use saepipe evaluate.")
    with scratch_folder() as scratch:
        screened = screen(config, scratch, Executor())
    inputs, names = screened.inputs, [term_text(term) for term in screened.terms]
    fold = folds_by_area(inputs.sample.one_per_household.area, config.seed)

    with progress.current().step("Choosing terms"):
        sample, terms = _with_terms(inputs, names)
        fit = fit_model(sample.y, sample.x, sample.area, Form(shift="auto"), sample.subarea)
        columns = {name: [place for place, term in enumerate(terms) if term == name] for name in names}
        needs = {
            term_text(term): {term_text(other) for other in screened.terms if is_built_on(term, other)}
            for term in screened.terms
        }
        selection = eliminate(CrossValidation(sample, fit, fold), columns, needs)

    with progress.current().step("Comparing transformations and error models"):
        candidates = distributions.compare(_with_terms(inputs, list(selection.kept))[0], config.model, fold)
    return Choice(
        formula=formula_text(parse_formula(config.model.formula).response, list(selection.kept)),
        area_means=_area_means(config, inputs, list(selection.kept)),
        rejected=screened.rejected,
        drifted=[term for term in selection.kept if term in screened.drifted],
        selection=selection,
        candidates=candidates,
        chosen=distributions.choose(candidates),
        folds=int(fold.max()) + 1,
        notices=inputs.notices,
        period=inputs.period,
    )


def _area_means(config: Config, inputs: Inputs, kept: Sequence[str]) -> tuple[str, ...] | None:
    if not isinstance(config.model.area_means, tuple):
        return None
    columns, terms = inputs.population.columns, inputs.population.terms
    return tuple(
        name for name in config.model.area_means if any(terms[at] in kept for at in matching(name, columns, terms))
    )


def _with_terms(inputs: Inputs, names: Sequence[str]) -> tuple[Sample, list[str]]:
    """The sample with only the intercept and these terms' columns, and each column's term."""
    terms = inputs.population.terms
    places = np.array([place for place, term in enumerate(terms) if place == 0 or term in names])
    sample = inputs.sample.one_per_household
    return replace(sample, x=sample.x[:, places]), [terms[place] for place in places]
