"""Hierarchical Bayes estimates: summaries of each group's finite-population value over the posterior draws."""

import numpy as np

from saepipe.engine.engine import Means
from saepipe.engine.fused import Stream
from saepipe.engine.indicators import Indicator
from saepipe.execution.executor import Executor
from saepipe.inputs import Floats
from saepipe.models.batches import slices
from saepipe.models.parameters import Parameters
from saepipe.predict.figures import Figures, mean_and_variance
from saepipe.predict.job import Job, Purpose, generator


def predict_hb(job: Job, draws: Parameters, executor: Executor) -> list[Figures]:
    confidence = job.settings.estimate.confidence
    stream = Stream.of(len(draws), generator(job.settings, Purpose.POSTERIOR_ERRORS))
    figures = []
    if indicators := job.indicators.additive:
        means = job.additive_engine(executor).drawn(draws, stream, "Drawing the census from the posterior")
        plain = _summary(indicators, means.values[: len(job.groups)], confidence)
        figures.append(plain)
        if job.benchmark is not None:
            average = Means(means.values.mean(axis=2, keepdims=True), means.people.mean(axis=2, keepdims=True))
            adjusted = job.variants("hb", average, job.targets)["hb-benchmarked"][:, :, 0]
            mse = (adjusted - plain.estimate) ** 2 + np.asarray(plain.mse)
            figures.append(Figures.with_normal_interval("hb-benchmarked", indicators, adjusted, mse, confidence))
    if indicators := job.indicators.ranked:
        values = job.engine(executor).ranked(draws, stream, "Ranking the posterior draws")
        figures.append(_summary(indicators, values, confidence))
    return figures


def _summary(indicators: tuple[Indicator, ...], values: Floats, confidence: float) -> Figures:
    """The posterior mean, variance and equal-tailed interval of `values` (groups, indicators, draws)."""
    summary = np.empty((4, *values.shape[:2]))
    for part in slices(len(values), 500_000 // values[0].size):
        ordered = np.sort(values[part], axis=2)  # NaNs go last
        summary[:2, part] = mean_and_variance(ordered)
        summary[2:, part] = [_quantile(ordered, (1 + side * confidence) / 2) for side in (-1, 1)]
    return Figures("hb", indicators, summary[0], summary[1], summary[2], summary[3])


def _quantile(ordered: Floats, share: float) -> Floats:
    """At rank `share (n + 1)`, so that a further draw falls below it with just that probability."""
    known = np.maximum(np.count_nonzero(~np.isnan(ordered), axis=2, keepdims=True), 1)
    rank = np.clip(share * (known + 1) - 1, 0, known - 1)
    below, above = (np.take_along_axis(ordered, side(rank).astype(int), axis=2) for side in (np.floor, np.ceil))
    return (below + (rank % 1) * (above - below))[:, :, 0]
