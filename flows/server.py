"""A Prefect server on loopback, for when no API is configured. It never outlives the process that started it."""

import http.client
import os
import secrets
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from prefect.settings import get_current_settings

from saepipe.errors import InputError
from saepipe.faults import Fault, refusing
from saepipe.runs.folder import claim

HOST = "127.0.0.1"
_START_SECONDS = 300
_STOP_SECONDS = 20


@dataclass(frozen=True)
class Api:
    url: str
    password: str | None = None  # of a server that this process started
    password_file: Path | None = None  # unless the user chose the password


@contextmanager
def local_server(port: int = 0, *, ui: bool = False) -> Iterator[Api]:
    """Start a server, with its database in PREFECT_HOME. Port 0 is any free one."""
    home = Path(os.environ.get("PREFECT_HOME", "~/.prefect")).expanduser().absolute()
    port = _available(port)
    password, password_file = _password(home)
    origin = f"http://{HOST}:{port}"
    settings = {
        "PREFECT_API_URL": f"{origin}/api",
        "PREFECT_API_AUTH_STRING": password,
        "PREFECT_SERVER_API_AUTH_STRING": password,
        "PREFECT_SERVER_UI_ENABLED": str(ui),
        "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": f"{origin},http://localhost:{port}",
    }
    # In a session of its own, Ctrl-C does not reach it while flows still have their last state to report.
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(port)],
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            env=os.environ | settings,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # the same, on Windows
        ) as server,
    ):
        assert server.stdin is not None
        with claim(home, patience=_START_SECONDS):  # two first starts would collide in the database's migrations
            server.stdin.write(b"\n")
            server.stdin.flush()
            _await_health(server, port, log)
        yield Api(f"{origin}/api", password, password_file)


def _password(home: Path) -> tuple[str, Path | None]:
    """The user's own, or else one that is kept in a private file. Every local user can reach a loopback port."""
    settings = get_current_settings()
    for chosen in (settings.server.api.auth_string, settings.api.auth_string):
        if chosen and chosen.get_secret_value():
            return chosen.get_secret_value(), None
    path = home / "saepipe-password"
    with refusing(f"cannot keep the server's password in {path}", "Set PREFECT_HOME."), claim(path, _START_SECONDS):
        if not _is_private(path) or not path.read_text().strip():
            home.mkdir(mode=0o700, parents=True, exist_ok=True)
            path.unlink(missing_ok=True)
            path.touch(mode=0o600, exist_ok=False)
            path.write_text(f"saepipe:{secrets.token_urlsafe()}")
        return path.read_text().strip(), path


def _is_private(path: Path) -> bool:
    if not path.is_file():
        return False
    status = path.lstat()
    return sys.platform == "win32" or (status.st_uid == os.getuid() and not status.st_mode & 0o077)


def _available(port: int) -> int:
    with socket.socket() as listener:
        if sys.platform != "win32":
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            listener.bind((HOST, port))
        except (OSError, OverflowError) as error:
            raise InputError(
                f"cannot start a Prefect server on port {port} ({error}). Choose another with --port, "
                "or set PREFECT_API_URL to use a server that is already running."
            ) from None
        return listener.getsockname()[1]


def _await_health(server: subprocess.Popen[bytes], port: int, log: IO[bytes]) -> None:
    deadline = time.monotonic() + _START_SECONDS
    while server.poll() is None and time.monotonic() < deadline:
        connection = http.client.HTTPConnection(HOST, port, timeout=5)
        with suppress(OSError, http.client.HTTPException), closing(connection):
            connection.request("GET", "/api/health")
            if connection.getresponse().status == http.HTTPStatus.OK:
                return
        time.sleep(0.1)
    log.seek(0)
    raise Fault(f"the Prefect server did not start. Its last words:\n{log.read().decode(errors='replace')[-2000:]}")


def _serve(port: int) -> None:
    """Start on a byte from the parent, and stop when its pipe closes, which `kill -9` does too."""
    # On Windows, NumPy and SciPy hang as they load if another thread is waiting on standard input.
    pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def stop_with_parent() -> None:
        os.read(pipe, 1)
        signal.raise_signal(signal.SIGTERM)
        time.sleep(_STOP_SECONDS)
        os._exit(1)

    if not os.read(pipe, 1):
        return
    threading.Thread(target=stop_with_parent, daemon=True).start()
    import uvicorn
    from prefect.server.api.server import create_app

    uvicorn.run(create_app(final=True), host=HOST, port=port, log_level="error", timeout_graceful_shutdown=2)


if __name__ == "__main__":
    _serve(int(sys.argv[1]))
