"""What a computation depends on, found by watching what it asks of the config. No list of keys can fall out of date."""

import inspect
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple, cast

from saepipe.config import Config
from saepipe.config.sections import Section, TableFile
from saepipe.runs.checksums import sha256


class Question(NamedTuple):
    names: tuple[str, ...]  # such as ("estimate", "line_columns")
    call: tuple[tuple[Any, ...], dict[str, Any]] | None = None  # a method's arguments


Answers = list[tuple[Question, Any]]


def watched(config: Config, answers: Answers) -> Config:
    """A stand-in for `config` that adds to `answers` all that it gives out."""
    return cast(Config, _Watched(config, (), answers))


def gives_same(config: Config, answers: Iterable[tuple[Question, Any]]) -> bool:
    try:
        return all(_evidence(_ask(config, question)) == answer for question, answer in answers)
    except AttributeError:  # it lacks a section that the other had
        return False


class _Watched:
    def __init__(self, config: Config, names: tuple[str, ...], answers: Answers) -> None:
        self._config, self._names, self._answers = config, names, answers

    def __getattr__(self, name: str) -> Any:
        names = (*self._names, name)
        value = _ask(self._config, Question(names))
        if inspect.ismethod(value):
            return lambda *arguments, **keywords: self._answer(Question(names, (arguments, keywords)))
        if isinstance(value, Section) and not isinstance(value, TableFile):
            self._note(Question((*names, "__class__")), type(value))  # an optional section is there
            return _Watched(self._config, names, self._answers)
        return self._answer(Question(names))

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy cannot be watched, so the whole section counts as read."""
        return _same, (self._answer(Question(self._names)),)

    def _answer(self, question: Question) -> Any:
        value = _ask(self._config, question)
        self._note(question, value)
        return value

    def _note(self, question: Question, value: Any) -> None:
        if all(question != asked for asked, _ in self._answers):
            self._answers.append((question, _evidence(value)))


def _same(section: Section) -> Section:
    return section


def _ask(config: Config, question: Question) -> Any:
    value: Any = config
    for name in question.names:
        value = getattr(value, name)
    return value if question.call is None else value(*question.call[0], **question.call[1])


def _evidence(value: Any) -> Any:
    """A path stands for its file's content too, and for that of a shapefile's other parts."""
    if isinstance(value, Path) and value.is_file():
        files = (file for file in value.parent.iterdir() if file.stem == value.stem and file.is_file())
        return value, {file.name: sha256(file) for file in files}
    return value.model_dump() if isinstance(value, Section) else value
