"""From the survey's columns to its `Design`: weights, strata, clusters, replicates, `fpc` and the calibration."""

import glob
from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import polars as pl
from scipy import sparse

from saepipe.arrays import Floats, Integers, membership
from saepipe.catalogue.notices import Code, Notice
from saepipe.config.sections import Model, SurveyFile
from saepipe.errors import InputError
from saepipe.inputs import Sample
from saepipe.schemas.rows import code, code_columns, name_of, number, own
from saepipe.survey.design import Calibration, Design
from saepipe.survey.replicated import ReplicateDesign, clusters_of, scales_of
from saepipe.tables import codes
from saepipe.tables.households import household_key, household_numbers
from saepipe.tables.limits import DESIGN_COLUMNS
from saepipe.tables.problems import PART, ROW, Origin, Problems, examples, quoted
from saepipe.tables.reading.headers import fold
from saepipe.tables.reading.table import Table
from saepipe.tables.roles import Roles
from saepipe.wording import phrase

_MOST_CATEGORIES = 50  # a column of whole numbers with more values is a measurement
_FARTHEST_TOTAL = 10  # a replicate's, over the full sample's
# A few true clusters may lie across a border. Numbers that restart put far more of the rows in such clusters.
_CROSSING_SHARE, _RESTARTING_SHARE = 0.05, 0.5


def replicate_columns(table: Table, file: SurveyFile, problems: Problems) -> tuple[str, ...]:
    """A pattern gives the columns in the file's order. It never means the full sample's weight."""
    found: list[str] = []
    for name in file.replicate_weights:
        header = (one for one in table.header if fold(one) != fold(str(file.weight)))
        pattern = glob.escape(table.spelling(name)) if table.has(name) else name  # a column may be called w[1]
        matches = [one for one in header if fnmatchcase(fold(one), fold(pattern))]
        if not matches:
            problems.add(table.lacking(name, "survey.replicate_weights") or f"{table.label}: {name!r} is no replicate.")
        found += matches
    names = tuple(dict.fromkeys(found))
    if len(names) > DESIGN_COLUMNS:
        raise InputError(f"{table.label} has {len(names):,} replicate weights, and the limit is {DESIGN_COLUMNS:,}.")
    if len(names) == 1:
        problems.add(f'{table.label}: survey.replicate_weights gives one column, and needs them all, as in "repwt*".')
    elif names and len(file.replicate_scales) not in (0, len(names)):
        problems.add(f"{table.label} has {len(names)} replicate weights. Give as many survey.replicate_scales.")
    return names if len(names) > 1 else ()


def replicate_factors(rows: pl.DataFrame, weight: str, names: tuple[str, ...]) -> Floats:
    """(n, R): each replicate's weight over the full sample's, or 1 where there is none."""
    full, replicates = rows[number(weight)].to_numpy()[:, None], rows.select(map(number, names)).to_numpy(order="c")
    return np.nan_to_num(replicates / np.where(full > 0, full, np.nan), nan=1)


def check_design(rows: pl.DataFrame, table: Origin, roles: Roles, problems: Problems) -> None:
    """`rows` are the survey's usable ones."""
    assert roles.survey is not None
    if roles.replicates:
        full, replicates = pl.col(number(str(roles.survey.weight))), [pl.col(number(name)) for name in roles.replicates]
        fault = "a replicate weight is not zero, although survey.weight is,"
        strays = rows.filter(full == 0, pl.any_horizontal(one != 0 for one in replicates))
        problems.add_rows(table, fault, "Name the weight that the replicates belong to.", strays)
        totals = rows.select(one.sum() / full.sum() for one in replicates)
        if odd := [name_of(one.name) for one in totals if not 1 / _FARTHEST_TOTAL < one.item() < _FARTHEST_TOTAL]:
            problems.add(
                f"{table.label}: the total of {quoted(odd)} (survey.replicate_weights) is far from that of "
                "survey.weight. A replicate must be a whole weight in the same unit, and no multiplier or flag. "
                'To leave a column out, use a pattern such as "repwt[0-9]*".'
            )
    if roles.survey.fpc:
        start = f"{table.label}: column {roles.survey.fpc!r} (survey.fpc)"
        problems.add(*(f"{start} {fault}" for fault in _fpc_faults(rows, roles.survey, roles)))


def _fpc_faults(rows: pl.DataFrame, file: SurveyFile, roles: Roles) -> Iterator[str]:
    fpc, key = pl.col(number(str(file.fpc))), code_columns(file.strata)
    units = code_columns(file.psu or (file.household and (*roles.settings.model.area, *file.household)) or ())
    sampled = pl.struct(units).n_unique() if units else pl.len()
    grouped = rows.group_by(pl.lit(0), *dict.fromkeys([*key, *roles.sample_key]), maintain_order=True)
    strata = grouped.agg(least=fpc.min(), most=fpc.max(), sampled=sampled)
    least, most = pl.col("least"), pl.col("most")
    is_too_few = most.is_between(1, pl.col("sampled"), closed="none")
    faults = {
        "varies within a stratum. It must be the stratum's, for the first stage": least < most,
        "is negative. It must be a count of clusters, or the fraction of them that was sampled": least < 0,
        "is below the number of sampled clusters. It must count those of the population": is_too_few,
    }
    for fault, is_faulty in faults.items():
        if (faulty := strata.filter(is_faulty)).height:
            yield f"{fault}. See the strata {examples(faulty[key])}." if key else f"{fault}."


def design_of(rows: pl.DataFrame, roles: Roles) -> Design:
    file, model = roles.survey, roles.settings.model
    assert file is not None

    def numbers(*names: str) -> Integers:
        return codes.numbered(rows, rows.select(map(own, dict.fromkeys(names))).clear())

    weight = rows[number(file.weight)].to_numpy(writable=True) if file.weight else None
    cluster = numbers(*file.strata, *file.psu) if file.psu else None
    household, unit = household_numbers(rows, roles) if file.household else None, None
    if file.period and model.id:
        followed = *model.area, *model.id
        unit = household_numbers(rows, roles, across_periods=True) if file.household else numbers(*followed)
    origin = rows.select(household_key(roles) if file.household else [PART, ROW]).hash_rows().to_numpy().view(np.int64)
    shared: dict[str, Any] = {"weight": weight, "household": household, "unit": unit, "origin": origin}
    if file.replicate_weights:
        factors = replicate_factors(rows, str(file.weight), roles.replicates)
        scales = scales_of(str(file.replicate_type), factors.shape[1], file.fay, file.replicate_scales)
        if cluster is None:  # a household's number is the place of its first row
            cluster = clusters_of(factors)[slice(None) if household is None else household]
        return ReplicateDesign(rows.height, cluster=cluster, factors=factors, scales=scales, **shared)
    stratum, calibration = numbers(*file.strata) if file.strata else None, None
    if file.calibrated_to and weight is not None:
        columns = [_calibration_columns(rows, term, name) for term, name in file.calibration_terms.items()]
        x = sparse.hstack([sparse.csr_array(np.ones((rows.height, 1))), *columns], format="csr")
        if x.shape[1] > DESIGN_COLUMNS:
            raise InputError(f"survey.calibrated_to gives more than the limit of {DESIGN_COLUMNS:,} totals. Drop some.")
        calibration = Calibration(x, np.nan_to_num(weight))
    fpc = rows[number(file.fpc)].to_numpy() if file.fpc else None
    return Design(rows.height, stratum=stratum, cluster=cluster, fpc=fpc, calibration=calibration, **shared)


def _calibration_columns(rows: pl.DataFrame, term: str, name: str) -> sparse.csr_array:
    """Text and a few whole numbers are categories, unless the term is `C(name)` or `I(name)`."""
    if term != f"C({name})" and number(name) in rows.columns:
        values = rows[number(name)]
        if term != name or values.n_unique() > _MOST_CATEGORIES or (values != values.round()).any():
            standardised = (values - values.mean()) / (values.std() or 1)
            return sparse.csr_array(standardised.fill_null(0).to_numpy()[:, None])
    else:
        values = rows[code(name)]
    return membership(values.rank("dense").fill_null(0).to_numpy().astype(int))


def cluster_notices(sample: Sample, survey: SurveyFile, model: Model) -> Iterator[Notice]:
    """Numbers that restart in each area cannot be told from clusters that do cross areas, so nothing is changed."""
    if sample.design.cluster is None or set(survey.psu) <= set(model.area):
        return
    numbers = sample.design.cluster
    if sample.period is not None:  # the numbers may start again in each period
        numbers = numbers + (numbers.max() + 1) * np.unique(sample.period, return_inverse=True)[1]
    cluster, area = np.unique(np.stack([numbers, sample.area]), axis=1)
    is_crossing = np.bincount(cluster) > 1
    areas_lie_in_clusters = np.bincount(area).max() == 1
    is_subarea = bool(set(survey.psu) & set(model.subarea))  # which the model takes to restart
    share = is_crossing[numbers].mean()
    if share > 0 and (is_subarea or (share >= _CROSSING_SHARE and not areas_lie_in_clusters)):
        message = phrase(
            "Of the {clusters:,} clusters ({psu}), {crossing:,} lie in more than one area. "
            "If the cluster numbers start again in each area, the direct standard errors are wrong: write "
            "survey.psu = [{columns}].",
            clusters=len(np.unique(cluster)),
            psu=quoted(survey.psu),
            crossing=int(is_crossing.sum()),
            columns=", ".join(f'"{name}"' for name in dict.fromkeys([*model.area, *survey.psu])),
        )
        kind = Code.CLUSTER_NUMBERS_RESTART if share >= _RESTARTING_SHARE else Code.CLUSTERS_CROSS_AREAS
        yield Notice(kind, message, ("survey",))
