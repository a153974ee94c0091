"""The `saepipe` command, but it stops inside one function until a line arrives on standard input.

python paused.py MODULE FUNCTION ARGUMENTS...
"""

import importlib
import select
import sys

from saepipe.cli import main

if __name__ == "__main__":
    module, name = importlib.import_module(sys.argv[1]), sys.argv[2]
    function = getattr(module, name)

    def pause_after(*arguments, **keywords):
        outcome = function(*arguments, **keywords)
        print("paused", flush=True)
        while not select.select([sys.stdin], [], [], 0.1)[0]:
            pass
        return outcome

    setattr(module, name, pause_after)
    sys.exit(main(sys.argv[3:]))
