"""Filling a run's folder."""

import shutil
import time
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from saepipe import publish
from saepipe.estimates.derived_tables import DERIVED_TABLES
from saepipe.estimates.outputs import Outputs
from saepipe.publish.decisions.tables import shared_table
from saepipe.runs import stored
from saepipe.runs.checksums import sha256
from saepipe.runs.folder import whole_folder
from saepipe.runs.manifest import GATE_FAILED

Kind = TypeVar("Kind", bound=Outputs)


def write_run(result: Kind, target: Path, boundaries: publish.Boundaries | None, enclosures: tuple[Path, ...]) -> Kind:
    """Write everything, and return the result with its final manifest."""
    start = time.perf_counter()
    manifest = _relocated(result.manifest, enclosures[0].parent, target) if enclosures else result.manifest
    result = replace(result, manifest=manifest, folder=target)
    with whole_folder(target) as draft:
        with (draft / stored.ESTIMATES).open("wb") as parquet, (draft / stored.ESTIMATES_CSV).open("wb") as csv:
            result.estimates.write_parquet(parquet)
            result.estimates.write_csv(csv)
        _write_derived(result, draft)
        if result.area_names:
            stored.write_json(draft / stored.AREA_NAMES, result.area_names)
        publish.write_for_people(result, draft, boundaries)
        timings = {**manifest["timings"], "publish": round(time.perf_counter() - start, 3)}
        manifest = _write_records(result, {**manifest, "timings": timings}, draft, target)
        for path in enclosures:
            shutil.copyfile(path, draft / path.name)
    return replace(result, manifest=manifest)


def write_failed_run(result: Outputs, target: Path) -> None:
    """Keep what explains a failed gate, and no estimates."""
    with whole_folder(target) as draft:
        _write_records(result, {**result.manifest, "status": GATE_FAILED}, draft, target)


def _write_derived(result: Outputs, draft: Path) -> None:
    for table in DERIVED_TABLES:
        if (rows := shared_table(result, table)).height:
            with (draft / f"{table.name}.parquet").open("wb") as parquet:
                rows.write_parquet(parquet)
            if table.shown:
                (draft / f"{table.name}.csv").write_bytes(rows.write_csv().encode())


def _write_records(result: Outputs, manifest: dict[str, Any], draft: Path, target: Path) -> dict[str, Any]:
    stored.write_json(draft / stored.MODEL, result.model)
    stored.write_json(draft / stored.DIAGNOSTICS, result.diagnostics)
    outputs = {path.name: sha256(path) for path in sorted(draft.iterdir())}
    manifest = {**manifest, "folder": str(target), "outputs": outputs}
    stored.write_json(draft / stored.MANIFEST, manifest)
    return manifest


def _relocated(value: Any, source: Path, target: Path) -> Any:
    """`value` with every path inside `source` moved to `target`."""
    if isinstance(value, dict):
        return {key: _relocated(item, source, target) for key, item in value.items()}
    if isinstance(value, list):
        return [_relocated(item, source, target) for item in value]
    if isinstance(value, str) and Path(value).is_relative_to(source):
        return str(target / Path(value).relative_to(source))
    return value
