"""Chooses the targets of a run's benchmark, and the relations that its estimates must keep."""

from saepipe.derived.benchmark import DirectBenchmark
from saepipe.derived.official import OfficialBenchmark
from saepipe.derived.relations import Relations
from saepipe.methods import direct
from saepipe.methods.context import Context, Purpose


def relations(context: Context) -> Relations:
    values = direct.of(context).additive
    return Relations.of(context.indicators, dict(zip(values.indicators, values.estimate.T, strict=True)))


def benchmark(context: Context) -> DirectBenchmark | OfficialBenchmark | None:
    level, inputs, groups = context.settings.estimate.benchmark, context.inputs, context.groups
    if level is None:
        return None
    kept, seed = context.once(relations), context.seeds(Purpose.TARGETS)
    if inputs.targets is not None:
        people = context.people
        return OfficialBenchmark(level, inputs.targets, groups, context.indicators, kept, people, seed, inputs.period)
    values = direct.of(context).additive
    withheld = direct.of(context).disclosure.direct(values.indicators)
    return direct.of(context).benchmark(level, values, withheld, groups, kept, seed)
