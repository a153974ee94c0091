"""`python -m saepipe` is the `saepipe` command."""

import sys
from pathlib import Path

if __name__ == "__main__":
    # Python puts the working folder first, where a file such as statistics.py would be run in place of the library.
    if Path(sys.path[0]) == Path.cwd() != Path(__file__).parents[1]:
        del sys.path[0]
    from saepipe.cli import main

    sys.exit(main())
