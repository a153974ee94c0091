"""A server, a disk or memory that gives out."""

import errno
import os
import socket
import socketserver
import subprocess
import sys
import threading
from contextlib import suppress
from urllib.parse import urlsplit

import numpy as np
import pytest

from saepipe.faults import Fault, disclosable
from saepipe.publish import export
from tests.production.office import started, table_of

# Tells the test when the tables have been read, and waits for it to cut the connection.
INTERRUPTED = """
import sys
from saepipe import cli, tables
from saepipe.flows import outage
outage.PATIENCE_SECONDS, prepare = 1, tables.prepare
tables.prepare = lambda *arguments, **keywords: (prepare(*arguments, **keywords), print(flush=True), input())[0]
sys.exit(cli.main())
"""


class Relay(socketserver.ThreadingTCPServer):
    """Passes loopback connections on to a port, until it is cut."""

    daemon_threads = True

    def __init__(self, port):
        super().__init__(("127.0.0.1", 0), None)
        self.port, self.links = port, []
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def finish_request(self, near, _):
        def copy(source, target):
            with suppress(OSError):
                while data := source.recv(65536):
                    target.sendall(data)
                target.shutdown(socket.SHUT_WR)

        self.links.append(near)
        with socket.create_connection(("127.0.0.1", self.port)) as far:
            threading.Thread(target=copy, args=(far, near), daemon=True).start()
            copy(near, far)

    def cut(self):
        self.shutdown()
        self.server_close()
        for link in self.links:
            with suppress(OSError):
                link.shutdown(socket.SHUT_RDWR)


def test_a_run_outlives_the_prefect_server(prefect_api, config, tmp_path):
    relay = Relay(urlsplit(prefect_api).port)
    command = [sys.executable, "-c", INTERRUPTED, "run", config, "--prefect", "--out", tmp_path / "out"]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with started(command, env={"PREFECT_API_URL": f"http://127.0.0.1:{relay.server_address[1]}/api"}, **pipes) as run:
        run.stdout.readline()
        relay.cut()
        out, err = run.communicate("\n", timeout=150)
    assert run.returncode == 0, err
    assert "record of this run is incomplete" in err
    assert "Traceback" not in err
    assert str(tmp_path / "out") in out
    assert table_of(tmp_path / "out").height


@pytest.mark.parametrize(("number", "code"), [(errno.ENOSPC, 1), (errno.EDQUOT, 1), (errno.EIO, 1), (errno.EACCES, 2)])
def test_an_export_blames_the_user_only_for_the_folder(saepipe, first_run, tmp_path, monkeypatch, number, code):
    def write(result, path):
        path.write_text("half")
        raise OSError(number, os.strerror(number))

    monkeypatch.setitem(export.WRITERS, "csv", write)
    done = saepipe("export", first_run, "--out", tmp_path / "exports" / "table.csv")
    assert done.code == code
    assert os.strerror(number) in done.err
    assert not os.listdir(tmp_path / "exports")


def test_one_array_that_is_too_large_is_not_blamed_on_the_workers():
    with pytest.raises(MemoryError) as caught:
        np.empty((10**6, 10**12))
    failure = disclosable(caught.value)
    assert isinstance(failure, Fault)
    assert "8,000,000,000.0 GB" in str(failure) and "estimate.draws" in str(failure)
    assert "--workers" not in str(failure)
