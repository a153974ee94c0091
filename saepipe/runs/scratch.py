"""Where a run keeps its census shards: a private folder in the system's temporary one."""

import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from saepipe.faults import Fault, is_disk_full
from saepipe.runs.locks import holding, remove_abandoned

_PREFIX = "saepipe-scratch-"


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A folder that is removed on the way out or, if this process is killed, by the next run."""
    parent = Path(tempfile.gettempdir())
    remove_abandoned(parent, f"{_PREFIX}*")
    try:
        with holding(parent / f"{_PREFIX}{secrets.token_hex(8)}") as folder:
            yield folder
    except Exception as error:
        if isinstance(error, Fault) or not is_disk_full(error):
            raise
        raise Fault(
            f"the disk that holds {parent} is full. The census is kept there while the run lasts: "
            "free some space, or set TMPDIR to a folder on a larger disk."
        ) from None
