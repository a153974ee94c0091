"""`clusters-cross-areas` and `repeated-factor`: settings that are valid, but seldom say what was meant."""

from collections.abc import Iterator

import numpy as np

from saepipe.catalogue.notices import Code, Notice
from saepipe.config.sections import Model, SurveyFile
from saepipe.inputs import Sample
from saepipe.tables.formula.covariates import Covariates
from saepipe.tables.formula.parsing import Formula
from saepipe.tables.problems import quoted
from saepipe.wording import phrase

# A few true clusters may lie across a border. Numbers that restart put far more of the rows in such clusters.
_CROSSING_SHARE, _RESTARTING_SHARE = 0.05, 0.5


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
        columns = ", ".join(f'"{name}"' for name in dict.fromkeys([*model.area, *survey.psu]))
        yield Notice(
            Code.CLUSTER_NUMBERS_RESTART if share >= _RESTARTING_SHARE else Code.CLUSTERS_CROSS_AREAS,
            phrase(
                "Of the {clusters:,} clusters ({psu}), {crossing:,} lie in more than one area. "
                "If the cluster numbers start again in each area, the direct standard errors are wrong: write "
                "survey.psu = [{columns}].",
                clusters=len(np.unique(cluster)),
                psu=quoted(survey.psu),
                crossing=int(is_crossing.sum()),
                columns=columns,
            ),
            ("survey",),
        )


def formula_notices(formula: Formula, covariates: Covariates) -> Iterator[Notice]:
    """A category times itself is that category, so only numbers are in doubt."""
    for factor in formula.repeated:
        if factor in formula.factors and covariates.is_category(factor):
            continue
        message = phrase(
            "The formula multiplies {factor} by itself with : or *. In a formula that gives {factor} and not its "
            "square. For the square, write I({factor}**2).",
            factor=factor.text,
        )
        yield Notice(Code.REPEATED_FACTOR, message)
