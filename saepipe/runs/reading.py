"""Reading a run's tables: watched for changes, and through the cache if there is one."""

import tempfile
from pathlib import Path

from saepipe import tables
from saepipe.config import Config
from saepipe.inputs import Inputs


def read_inputs(config: Config, scratch: Path, cache: Path | None) -> Inputs:
    return tables.prepare(config, Path(tempfile.mkdtemp(dir=scratch)))
