"""`python -m saepipe` is the `saepipe` command."""

import sys

from saepipe.cli import main

if __name__ == "__main__":
    sys.exit(main())
