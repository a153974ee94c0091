"""What every test shares: nothing calls out, and Prefect keeps away from the user's own settings."""

import os
import secrets
import shutil
import tempfile

import pytest

for name in [name for name in os.environ if name.startswith("PREFECT_")]:
    del os.environ[name]
PREFECT_HOME = tempfile.mkdtemp(prefix="saepipe-tests-prefect-")
os.environ.update(
    DO_NOT_TRACK="1",
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY="false",
    PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS="false",
    PREFECT_SERVER_UI_ENABLED="false",
    PREFECT_HOME=PREFECT_HOME,
    PREFECT_API_AUTH_STRING=f"tests:{secrets.token_hex()}",
    OPENBLAS_NUM_THREADS="1",  # idle BLAS threads spin, and starve the other test processes
)


def pytest_unconfigure():
    shutil.rmtree(PREFECT_HOME, ignore_errors=True)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Under xdist, one process takes all the tests that need the server, so that it starts only once."""
    for item in items:
        if "prefect_api" in item.fixturenames and not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group("prefect"))


@pytest.fixture(scope="session")
def prefect_api():
    """The address of a real Prefect server on loopback. Give it to a command as PREFECT_API_URL."""
    from saepipe.flows.server import local_server

    with local_server() as api:
        yield api.url


@pytest.fixture
def using_prefect(prefect_api, monkeypatch):
    """Makes this process, and the commands it starts, use that server."""
    from prefect.settings import PREFECT_API_URL, temporary_settings

    monkeypatch.setenv("PREFECT_API_URL", prefect_api)
    with temporary_settings({PREFECT_API_URL: prefect_api}):
        yield prefect_api
