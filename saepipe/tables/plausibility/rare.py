"""`rare-category`: coefficients that so few survey rows identify that they would give those rows' incomes away.

If a combination `Xb` of the model's columns is zero outside a few rows, the fit can follow those rows' incomes
without regard to any other, and it does so by moving the coefficients along `b`. That holds for a rare category, for a
rare reference category (the intercept minus the other categories), for a cell of an interaction and for an indicator.
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from saepipe.catalogue.notices import Code, Notice
from saepipe.inputs import Floats, Inputs, Population
from saepipe.wording import listed, phrase, sentences

_ZERO = 1e-7


def rare_notices(inputs: Inputs, min_survey: int) -> Iterator[Notice]:
    """One row is reported even where nothing is withheld, because it is usually a misspelt category."""
    rows = max(min_survey, 2)
    if not (combinations := rare_combinations(inputs.sample.one_per_household.x, rows)):
        return
    names = dict.fromkeys(_name(columns, inputs.population) for columns in combinations)
    finding = phrase(
        "Each of these parts of the model rests on fewer than {rows:,} survey rows: {parts}. Correct a misspelt "
        "category, merge a small one with another, or remove the term.",
        rows=rows,
        parts=listed(names, shown=12),
    )
    consequence = phrase("The coefficients that would give those rows' incomes away are withheld.")
    yield Notice(Code.RARE_CATEGORY, sentences(finding, consequence if min_survey > 1 else ""))


def withheld_columns(inputs: Inputs, min_survey: int) -> frozenset[str]:
    """The model columns whose coefficients may not leave the office."""
    if inputs.census is None:
        return frozenset()
    combinations = rare_combinations(inputs.sample.one_per_household.x, min_survey)
    return frozenset(inputs.population.columns[column] for columns in combinations for column in columns)


def rare_combinations(x: Floats, rows: int) -> list[tuple[int, ...]]:
    """The columns of each combination of `x` (n, p) that is zero in all but fewer than `rows` rows."""
    if rows < 2 or not x.size:
        return []
    x = x / np.linalg.norm(x, axis=0).clip(1e-300)
    basis, triangle = np.linalg.qr(x)
    kept = np.flatnonzero(np.abs(np.diag(triangle)) > 1e-10)
    if len(kept) < len(triangle):  # a deprivation may repeat a term
        return [tuple(kept[list(columns)].tolist()) for columns in rare_combinations(x[:, kept], rows)]
    # Each of the m rows of a category has a leverage of at least 1 / m.
    is_suspect = np.einsum("ij,ij->i", basis, basis) >= 1 / (rows - 1) - _ZERO
    is_suspect |= _unusual_rows(x, rows)
    if not is_suspect.any():
        return []
    # In the orthonormal basis, a combination lies wholly in these rows if it keeps its length there.
    values, lengths, directions = np.linalg.svd(basis[is_suspect], full_matrices=False)
    if not (is_confined := lengths > 1 - 1e-10).any():
        return []
    values, directions = values[:, is_confined], directions[is_confined].T
    # The reduced echelon form separates the categories, which the decomposition mixes.
    pivots = linalg.qr(values.T, mode="r", pivoting=True)[1][: values.shape[1]]
    echelon = np.linalg.inv(values[pivots])
    is_rare = _is_nonzero(values @ echelon).sum(axis=0) < rows
    coefficients = linalg.solve_triangular(triangle, directions @ echelon[:, is_rare])
    return sorted(tuple(np.flatnonzero(column).tolist()) for column in _is_nonzero(coefficients).T)


def _unusual_rows(x: Floats, rows: int) -> np.ndarray:
    """Where a column differs from its usual value, if few do. Beside a large amount, a small one has no leverage."""
    differs = x != np.median(x, axis=0)
    return differs[:, differs.sum(axis=0) < rows].any(axis=1)


def _is_nonzero(columns: Floats) -> np.ndarray:
    return np.abs(columns) > _ZERO * np.abs(columns).max(axis=0, initial=0)


def _name(columns: tuple[int, ...], population: Population) -> str:
    """A combination of several columns is a reference category, or else goes by the name of its last term."""
    term = population.terms[columns[-1]]
    if len(columns) == 1:
        return population.columns[columns[0]]
    return population.references.get(term, term)
