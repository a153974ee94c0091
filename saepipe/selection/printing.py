"""A choice as a config that runs, with the reasons in its comments."""

import textwrap
from collections.abc import Iterator
from typing import Any

import tomli_w

from saepipe.config import Config
from saepipe.selection.choice import Choice
from saepipe.selection.distributions import MARGIN, Candidate
from saepipe.selection.terms import MIN_GAIN
from saepipe.wording import printable

_WIDTH = 110
_FIRST_KEYS = ("seed", "output", "survey", "census", "areas")


def config_text(config: Config, choice: Choice) -> str:
    """The keys that the user set, with the choice in `[model]`. Paths are absolute, so it runs from anywhere."""
    keys = config.model_dump(mode="json", by_alias=True, exclude_unset=True, exclude_none=True)
    chosen = choice.chosen
    keys["output"] = str(config.output)
    keys["model"] |= {"formula": choice.formula, "transform": chosen.transform, "shift": chosen.shift}
    keys["model"]["errors"] = chosen.errors
    if choice.area_means is not None:
        keys["model"]["area_means"] = choice.area_means or False
    keys = {key: keys[key] for key in _FIRST_KEYS if key in keys} | keys
    comments = (line for reason in _reasons(choice) for line in _comment(reason))
    return "\n".join([*comments, "", tomli_w.dumps(_unwrapped(keys))])


def _unwrapped(value: Any) -> Any:
    """A list of one is written as its item, as the user most likely wrote it."""
    if isinstance(value, dict):
        return {key: _unwrapped(item) for key, item in value.items()}
    return value[0] if isinstance(value, list) and len(value) == 1 else value


def _comment(text: str) -> list[str]:
    """A line break in a column's name must not end the comment."""
    return textwrap.wrap(printable(text), _WIDTH, initial_indent="# ", subsequent_indent="#     ") or ["#"]


def _reasons(choice: Choice) -> Iterator[str]:
    yield f"Chosen by `saepipe select`, with {choice.folds}-fold cross-validation by area."
    if choice.period:
        yield f"The choice rests on the latest period, {choice.period}."
    if choice.rejected:
        yield from ("", "Ruled out:")
        yield from (f"  {term}: {reason}" for term, reason in choice.rejected.items())
    if choice.drifted:
        yield from ("", "These terms have drifted since the census. composite corrects for that, but EB and HB do not:")
        yield from (f"  {term}" for term in choice.drifted)
    if gains := choice.selection.kept | choice.selection.dropped:
        yield ""
        yield f"Fall in held-out squared error, in unit variances. A term needs {MIN_GAIN:g}, or a term built on it:"
        for term, gain in gains.items():
            yield f"  {gain:10,.1f}  {'kept   ' if term in choice.selection.kept else 'dropped'}  {term}"
    yield ""
    yield f"Held-out log score, less the best. The first within {MARGIN:g} of it is chosen:"
    best = max(candidate.score for candidate in choice.candidates)
    for candidate in choice.candidates:
        mark = "chosen" if candidate == choice.chosen else ""
        yield f"  {candidate.score - best:10,.1f}  {mark:7}  {_name(candidate)}"


def _name(candidate: Candidate) -> str:
    shift = "the best shift" if candidate.shift == "auto" else f"shift {candidate.shift:g}"
    return f"{candidate.transform}{f' with {shift}' if candidate.shift else ''}, {candidate.errors} errors"
