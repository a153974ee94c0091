"""Renames that wait for other programs. On Windows a virus scanner or an indexer opens each new file for a moment."""

import sys
import time
from pathlib import Path

PATIENCE_SECONDS = 5.0 if sys.platform == "win32" else 0.0


def move(source: Path, target: Path) -> None:
    """Rename a file or a folder in one step. A file replaces a file."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while True:
        try:
            source.replace(target)
        except PermissionError:
            if target.is_dir() or time.monotonic() >= deadline:
                raise
            time.sleep(0.1)
        else:
            return
