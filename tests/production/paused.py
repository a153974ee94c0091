"""The `saepipe` command, but it stops inside one function until a line arrives on standard input.

python paused.py MODULE FUNCTION ARGUMENTS...

A number on that line is a signal to raise. On Windows, a test could send one only to its whole console.
"""

import importlib
import os
import signal
import sys
import time
from concurrent.futures import Future
from threading import Thread

from saepipe.cli import main

if __name__ == "__main__":
    module, name = importlib.import_module(sys.argv[1]), sys.argv[2]
    function = getattr(module, name)

    def pause_after(*arguments, **keywords):
        outcome = function(*arguments, **keywords)
        print("paused", flush=True)
        line = Future()
        Thread(target=lambda: line.set_result(os.read(0, 9)), daemon=True).start()
        while not line.done():
            time.sleep(0.1)
        if number := line.result().strip():
            signal.raise_signal(int(number))
        return outcome

    setattr(module, name, pause_after)
    sys.exit(main(sys.argv[3:]))
