"""A config's text: its keys in TOML, with comments that say what to check."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from saepipe.config.loading import UNANSWERED
from saepipe.tables.drafting.profiling import Guess, Profile
from saepipe.tables.reading.table import Table
from saepipe.wording import printable

_COMMENT_COLUMN = 38
_CANDIDATES_SHOWN = 5


def toml(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


class Draft:
    """The lines of a file in `folder`, in the order in which they are written."""

    def __init__(self, profile: Profile, folder: Path | None) -> None:
        self.profile, self._folder = profile, folder
        self.lines: list[str] = []

    def add(self, text: str, comment: str = "") -> None:
        self.lines.append(f"{text:<{_COMMENT_COLUMN}}  # {comment}" if comment else text)

    def set(self, key: str, value: Any, comment: str = "") -> None:
        self.add(f"{key} = {toml(self._portable(value).as_posix() if isinstance(value, Path) else value)}", comment)

    def suggest(self, key: str, value: Any, comment: str = "") -> None:
        self.set(f"# {key}", value, comment)

    def ask(self, key: str, meaning: str, doubt: str, candidates: Mapping[str, Any] | None = None) -> None:
        """`candidates` are possible answers, each under the column whose label describes it."""
        self.set(key, UNANSWERED, f"ANSWER: {meaning}. It is in doubt, because {printable(doubt)}.")
        for column, value in list((candidates or {}).items())[:_CANDIDATES_SHOWN]:
            self.suggest(key, value, self._label(column))

    def guess(self, key: str, guess: Guess, meaning: str) -> None:
        value = guess.columns if len(guess.columns) > 1 else guess.name
        if guess.name is None:
            self.suggest(key, "column", f"{meaning}, if any")
        elif guess.doubt:
            self.ask(key, meaning, guess.doubt, {guess.name: value} | {name: name for name in guess.rivals})
        else:
            self.set(key, value, "; ".join(filter(None, [f"CONFIRM: {meaning}", self._label(guess.name)])))

    def choose(self, key: str, columns: Sequence[str], meaning: str) -> None:
        self.guess(key, Guess(tuple(columns)), meaning)

    def table(self, section: str, table: Table) -> None:
        self.add(f"\n[{section}]")
        for key, value in table.file.model_dump(exclude_defaults=True).items():
            self.set(key, value)
        if self.profile.is_ambiguous[table.name]:
            self.suggest("decimal", ".", 'CONFIRM: numbers like 1,234 or 1.234 can mean two things; choose "." or ","')

    def report(self) -> None:
        self.add("\n[report]")
        self.suggest("title", "Poverty by district")
        self.suggest("unit", "shillings a month", "the unit of the response")
        self.set("language", "en", 'or "fr" or "es"')

    def described(self, column: str) -> str:
        label = self.profile.label(column)
        return f"{toml(column)} ({printable(label)})" if label else toml(column)

    def _label(self, column: str) -> str:
        label = self.profile.label(column)
        return f"its label is {toml(printable(label))}" if label else ""

    def _portable(self, path: Path) -> Path:
        """Relative, so that the project can move. A file outside the folder and its parent stays where it is."""
        if self._folder is None:
            return path
        folder = Path(os.path.normpath(self._folder.absolute()))
        is_near = path.is_relative_to(folder) or (len(folder.parts) > 2 and path.is_relative_to(folder.parent))
        return Path(os.path.relpath(path, folder)) if is_near else path
