"""Which findings stop a run, and the tokens with which a user accepts one."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from saepipe.catalogue.notices import DEFAULT_GATES, Notice
from saepipe.config.sections import Publish
from saepipe.errors import bullets
from saepipe.tables.formats.columnar import to_polars
from saepipe.wording import listing, phrase, sentences

_TOKEN_DIGITS = 4
_ROWS_AT_ONCE = 100_000


@dataclass(frozen=True, kw_only=True)
class Finding(Notice):
    """A notice whose code is a gate, by default or by the user's choice."""

    token: str
    accepted: bool

    def record(self) -> dict[str, Any]:
        return super().record() | {"token": self.token, "accepted": self.accepted}


@dataclass
class Gates:
    """`records` are those of `Inputs`, and `frames` stand in for the files of some."""

    publish: Publish
    records: Mapping[str, Any]
    frames: Mapping[str, Any] = field(default_factory=dict)
    _frame_checksums: dict[str, str] = field(default_factory=dict)

    def judged(self, notices: Iterable[Notice]) -> list[Notice]:
        """The same notices, with those of gates as findings."""
        gates = DEFAULT_GATES | self.publish.stopping
        return [self._finding(notice) if notice.code in gates else notice for notice in dict.fromkeys(notices)]

    def stops(self, notice: Notice) -> bool:
        return isinstance(notice, Finding) and not notice.accepted and notice.code in self.publish.stopping

    def refusal(self, judged: Iterable[Notice]) -> str | None:
        """What to tell the user, if any of these stops the run."""
        failed = [self._explained(notice) for notice in judged if isinstance(notice, Finding) and self.stops(notice)]
        return f"a quality gate failed, so no estimates are published.{bullets(failed)}" if failed else None

    def _explained(self, finding: Finding) -> str:
        text = explained(finding.record(), f"This concerns {listing(map(self._label, self._concerned(finding)))}. ")
        if any(token.partition(":")[0] == finding.code for token in self.publish.accept):
            text += "\n    The tokens that it has now are for other findings, or for other versions of the files."
        return text

    def _finding(self, notice: Notice) -> Finding:
        source = json.dumps([notice.code, notice.about, [self._checksums(name) for name in self._concerned(notice)]])
        token = f"{notice.code}:{hashlib.sha256(source.encode()).hexdigest()[:_TOKEN_DIGITS]}"
        accepted, status = token in self.publish.accept, ""
        if accepted:
            status = phrase("This finding was accepted in publish.accept, as {token}.", token=token)
        elif not self.publish.stopping:
            status = phrase("This finding stops a run by default. Nobody has accepted it, but publish.gates is empty.")
        message = sentences(notice.message, status) if status else notice.message
        return Finding(notice.code, message, notice.tables, notice.about, token=token, accepted=accepted)

    def _concerned(self, notice: Notice) -> list[str]:
        return [name for name in notice.tables if name in self.records] or sorted(self.records)

    def _checksums(self, name: str) -> list[str]:
        if name not in self.frames:
            return [file["sha256"] for file in self.records[name]["files"]]
        if name not in self._frame_checksums:
            self._frame_checksums[name] = _checksum(to_polars(self.frames[name]))
        return [self._frame_checksums[name]]

    def _label(self, name: str) -> str:
        paths = [file["path"] for file in self.records[name]["files"]]
        if len(paths) > 1:
            return f"{paths[0]} (with {len(paths) - 1:,} more of that table's files)"
        return paths[0] if paths else f"the {name} frame"


def _checksum(frame: pl.DataFrame) -> str:
    """Of the frame as a CSV file, since polars's own hashes change from one version to the next."""
    no_text = (pl.Object, pl.Binary, pl.Duration)
    frame = pl.DataFrame([column for column in frame if not (column.dtype.is_nested() or column.dtype in no_text)])
    digest = hashlib.sha256()
    for rows in frame.iter_slices(_ROWS_AT_ONCE):
        digest.update(rows.write_csv().encode())
    return digest.hexdigest()


def explained(finding: Mapping[str, Any], preface: str = "") -> str:
    """A finding's record, with the way to accept it."""
    remedy = f'If you have checked that the input is right as it is, add "{finding["token"]}" to publish.accept.'
    return f"{finding['code']}: {finding['message']}\n    {preface}{remedy}"


def unaccepted(manifest: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The findings of default gates that nobody accepted. Only a run with `gates = []` is published with any."""
    return [one for one in manifest["warnings"] if one["code"] in DEFAULT_GATES and not one.get("accepted")]
