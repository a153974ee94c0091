"""Moved to `Sample.people` and `Sample.means`."""

from saepipe.inputs import Floats, Integers, Sample
from saepipe.survey.design import DomainMeans


def people_weights(sample: Sample) -> Floats:
    return sample.people


def domain_means(values: Floats, sample: Sample, group: Integers, n_groups: int) -> DomainMeans:
    return sample.means(values, group, n_groups)
