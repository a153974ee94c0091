"""Whether the survey can identify the nested-error model, told in the user's terms."""

from collections.abc import Iterator, Sequence

import numpy as np

from saepipe.errors import InputError
from saepipe.inputs import Floats, Integers, Sample
from saepipe.tables.formula.design import INTERCEPT
from saepipe.wording import counted, listed

_TOLERANCE = 1e-7  # a column's length after projection, relative to before, as in R's lm


def check_sample(sample: Sample, columns: Sequence[str], added: int = 0) -> None:
    """The last `added` columns are no terms of the user's. Their model allows them to be constant or collinear."""
    own = slice(len(columns) - added)
    check_identified(sample.outcome.recorded[:, 0], sample.x[:, own], sample.area, columns[own], sample.subarea)


def check_identified(
    y: Floats, x: Floats, area: Integers, columns: Sequence[str], subarea: Integers | None = None
) -> None:
    """Raise InputError unless the coefficients and every variance can be estimated. `columns` names those of `x`."""
    rows, width = x.shape
    if rows < width + 2:
        raise InputError(
            f"The model is not identified: {counted(rows, 'survey row')} cannot estimate "
            f"{counted(width, 'coefficient')} and two variances. Use fewer terms, or a larger survey."
        )
    faults = list(_collinear(x, columns)) or list(_confounded(x, area, subarea, columns))
    if np.ptp(y) == 0:
        faults.append("The model is not identified: the response has the same value in every survey row.")
    if faults:
        raise InputError(*faults)


def _dependencies(x: Floats, lengths: Floats) -> dict[int, list[int]]:
    """For each column that earlier ones span, those among them that it needs."""
    # The triangular factor has the columns' geometry, in p rows rather than n.
    columns = np.transpose(np.linalg.qr(x / np.where(lengths > 0, lengths, 1), mode="r"))
    basis = np.empty_like(columns)
    kept: list[int] = []
    dependent: dict[int, list[int]] = {}
    for place, column in enumerate(columns):
        known = basis[: len(kept)]
        residual = column - known @ column @ known
        residual -= known @ residual @ known
        if (length := np.linalg.norm(residual)) > _TOLERANCE:
            basis[len(kept)] = residual / length
            kept.append(place)
        elif np.linalg.norm(column) <= _TOLERANCE:
            dependent[place] = []
        else:
            shares = np.linalg.solve(known @ columns[kept].T, known @ column)
            dependent[place] = [other for other, share in zip(kept, shares, strict=True) if abs(share) > 1e-5]
    return dependent


def _collinear(x: Floats, columns: Sequence[str]) -> Iterator[str]:
    if columns[0] == INTERCEPT:
        x, columns = (x - x[0])[:, 1:], columns[1:]  # exactly zero where a column is constant
        x = x - x.mean(axis=0)
    dependent = _dependencies(x, np.linalg.norm(x, axis=0)) if len(columns) else {}
    if constant := [columns[place] for place, others in dependent.items() if not others]:
        yield (
            f"model.formula: these columns are constant in the survey: {listed(constant, shown=12)}. "
            "Remove their terms, or merge levels whose combination no survey row has."
        )
    for place, others in [(place, others) for place, others in dependent.items() if others][:10]:
        yield (
            f"model.formula: the design is singular, because {columns[place]} is collinear with "
            f"{listed((columns[other] for other in others), shown=12)} in the survey. Remove one of these terms."
        )


def _rank_with(x: Floats, group: Integers) -> tuple[int, list[int]]:
    """The rank of [X Z] for the groups' indicators Z, and the columns that do not vary within groups."""
    _, first, members, sizes = np.unique(group, return_index=True, return_inverse=True, return_counts=True)
    within = x - x[first][members]
    dependent = _dependencies(within, np.linalg.norm(x - x.mean(axis=0), axis=0))
    return len(sizes) + x.shape[1] - len(dependent), [place for place, others in dependent.items() if not others]


def _confounded(x: Floats, area: Integers, subarea: Integers | None, columns: Sequence[str]) -> Iterator[str]:
    """Each variance needs degrees of freedom of its own: rank X < rank [X Z_area] < rank [X Z_subarea] < n."""
    rows, width = x.shape
    areas = len(np.unique(area))
    rank, area_level = _rank_with(x, area)
    start = "The model is not identified:"
    if areas < 2:
        yield f"{start} the survey covers one area only, so the variance between areas cannot be estimated."
    elif areas == rows:
        yield (
            f"{start} the survey has one row in every area, so the variance between areas cannot be told from that "
            "between rows. Choose larger areas in model.area."
        )
    elif rank == width:
        culprits = listed(columns[place] for place in area_level or range(width) if columns[place] != INTERCEPT)
        yield (
            f"{start} the terms that are constant within areas ({culprits}) explain all differences between the "
            f"survey's {areas} areas, and leave nothing for the area effect. Remove some of them."
        )
    elif rank == rows:
        yield f"{start} too few areas have more than one survey row to estimate the variance within areas."
    elif subarea is not None:
        finer, _ = _rank_with(x, subarea)
        if finer == rank:
            yield (
                f"{start} no area has two sampled sub-areas that the terms leave to compare, so their variance "
                "cannot be told from the areas'. Remove model.subarea."
            )
        elif finer == rows:
            yield (
                f"{start} the survey has too few sub-areas with more than one row, so their variance cannot be told "
                "from that between rows. Remove model.subarea, or choose larger sub-areas."
            )
