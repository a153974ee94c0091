"""The evaluation's verdict, in plain words."""

from collections.abc import Iterator
from typing import Any

from saepipe.estimates.columns import is_measure
from saepipe.publish.edition import Edition
from saepipe.publish.labels import method_title
from saepipe.wording import Paragraph, listing, percent, phrase


def verdicts(edition: Edition) -> Iterator[Paragraph]:
    for measure in edition.measures:
        if rows := edition.run.comparisons.filter(is_measure(measure.key)).to_dicts():
            yield Paragraph.of(measure.title, _verdict(rows, edition.config["estimate"]["confidence"]))


def _verdict(rows: list[dict[str, Any]], confidence: float) -> Iterator[str]:
    (best,) = (row for row in rows if row["recommended"])
    method, others = method_title(best["method"]), [row for row in rows if row is not best]
    if not best["areas"]:
        yield phrase("Too few areas can be tested, so the survey cannot tell. {method} is the default.", method=method)
        return
    yield phrase("Use {method}.", method=method) if others else phrase("{method} is the only model.", method=method)
    if worse := [method_title(row["method"]) for row in others if row["clearly_worse"]]:
        yield phrase("Clearly worse: {methods}.", methods=listing(worse))
    if alike := [method_title(row["method"]) for row in others if not row["clearly_worse"]]:
        yield phrase("The survey cannot tell whether it is better than {methods}.", methods=listing(alike))
    yield from _gain(*(best[f"rmse_over_direct{side}"] for side in ("", "_lower", "_upper")))
    if best["coverage"] is not None:
        yield phrase(
            "Its {confidence} intervals, widened by the sampling error of the held-out values, held {share} of them.",
            confidence=percent(confidence),
            share=percent(best["coverage"]),
        )
    if narrow := [method_title(row["method"]) for row in rows if row["too_narrow"]]:
        yield phrase("The intervals of {methods} are too narrow.", methods=listing(narrow))


def _gain(ratio: float | None, lower: float, upper: float) -> Iterator[str]:
    if ratio is None:
        return
    yield phrase(
        "Its errors are about {ratio:.2f} times those of direct estimates, and probably at most {upper:.2f} times.",
        ratio=ratio,
        upper=upper,
    )
    if lower > 1:
        yield phrase("So the direct estimates are better.")
    elif upper >= 1:
        yield phrase("So the survey does not show that a model gains anything.")
