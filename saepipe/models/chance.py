"""How far a survey's mean may stray from the census's by chance alone."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from saepipe.arrays import Floats, Integers, part_totals
from saepipe.inputs import AREA, Domains, Level, Population, Sample
from saepipe.survey.outcome import Variable

# A check spends this on all its tests together, by Bonferroni's rule.
FALSE_ALARM_RATE = 0.01
# With fewer effective clusters than this, a design variance is itself mostly noise.
MIN_CLUSTERS = 5


@dataclass(frozen=True)
class Support:
    """What the survey holds in each group of a level. Every array is (groups,)."""

    rows: Floats  # Kish's effective number, (sum w)^2 / sum w^2
    clusters: Floats  # the same, of the clusters' total weights
    freedom: Floats  # the design's, but below the effective clusters, lest a few heavy ones raise a false alarm
    imbalance: Floats  # the sum over areas of (share of the survey's people - share of the census's)^2
    sampled_areas: int  # in the whole survey

    def error(self, group: Integers, design: Floats, between_areas: Floats) -> tuple[Floats, Floats]:
        """The standard error of a survey mean as a measure of the census's, and its degrees of freedom.

        A design variance knows nothing of the areas that the survey misses or under-weights. If area
        means vary by `between_areas`, that mismatch adds `between_areas * imbalance`. The degrees of
        freedom of the sum are Satterthwaite's.
        """
        clusters = np.maximum(self.clusters[group], 2)
        within = design * clusters / (clusters - 1)  # a domain's variance is that much too small
        across = between_areas * self.imbalance[group]
        spread = within**2 / self.freedom[group] + across**2 / max(self.sampled_areas - 1, 1)
        freedom = np.divide((within + across) ** 2, spread, out=np.ones_like(spread), where=spread > 0)
        return np.sqrt(within + across), freedom


def critical_value(freedom: Floats, tests: int, rate: float = FALSE_ALARM_RATE) -> Floats:
    """The two-sided limit of Student's t for one of `tests` tests."""
    return -stdtrit(freedom, rate / (2 * tests))


def support(
    sample: Sample, domains: Domains, census: Population | None, level: Level, among: Variable | None = None
) -> Support:
    """Only the rows `among` which a mean is taken count, but the areas' balance is that of all."""
    weight, groups = np.ones(sample.rows) if sample.weight is None else sample.weight, len(level.codes)
    kept = (sample.groups[level.name] >= 0) & (sample.groups[AREA] >= 0) & (weight > 0)
    weight = weight if among is None else weight * sample.outcome.values(among)
    found = sample.design.sizes(weight * kept, sample.groups[level.name], groups)
    group, area = sample.groups[level.name][kept], sample.area[kept]
    if (sizes := domains.people) is None:
        sizes = census.counted_people if census else np.ones(len(level.of_cell))
    gap_group, gap = part_totals(
        np.concatenate([group, level.of_cell]),
        np.concatenate([area, domains.areas.of_cell]),
        np.concatenate([_shares(group, sample.people[kept]), -_shares(level.of_cell, sizes)]),
    )
    return Support(
        rows=found.effective_rows,
        clusters=found.effective_clusters,
        freedom=np.maximum(np.minimum(found.freedom, found.effective_clusters - 1), 1),
        imbalance=np.bincount(gap_group, gap**2, groups).astype(float),
        sampled_areas=len(np.unique(area)),
    )


def _shares(group: Integers, weight: Floats) -> Floats:
    return weight / np.maximum(np.bincount(group, weight), 1e-300)[group]
