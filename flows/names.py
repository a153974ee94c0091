"""The name of a service's deployments, which no two services on one Prefect server may share."""

import hashlib
import platform
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from prefect import get_client
from prefect.client.schemas.responses import DeploymentResponse
from prefect.exceptions import ObjectNotFound

from saepipe.errors import InputError
from saepipe.flows.runs import production
from saepipe.runs.folder import claim
from saepipe.runs.locks import FolderBusy

_HOST = "host:"
HOST_TAG = _HOST + platform.node()
_SILENCE = timedelta(minutes=2)  # a service asks for work every ten seconds


@contextmanager
def reserving_name(wanted: str, is_chosen: bool, config: Path, changes: Sequence[str]) -> Iterator[str]:
    """`wanted`, unless another service has it. Then a name that the user chose is refused, and a default gets a suffix.

    The suffix comes from what is served, so a service has the same name each time that it starts.
    """
    suffix = hashlib.sha256(repr((str(config), list(changes))).encode()).hexdigest()[:6]
    names = [wanted] if is_chosen else [wanted, f"{wanted}-{suffix}"]
    holders: dict[str, DeploymentResponse] = {}
    with get_client(sync_client=True) as client:
        server = client.create_flow_from_name(production.name)  # an id that tells its database from others
        for name in names:
            with suppress(ObjectNotFound):
                holders[name] = client.read_deployment_by_name(f"{production.name}/{name}")
    with ExitStack() as stack:
        for name in names[::-1] if names[-1] in holders else names:
            if name not in holders or _may_replace(holders[name], config, is_chosen):
                with suppress(FolderBusy):  # another service on this machine, perhaps not registered yet
                    stack.enter_context(claim(Path(str(server), name)))
                    break
        else:
            other = f", for {holders[name].parameters.get('config')}" if name in holders else ""
            problem = f"deployments named {name!r} are being served already{other}."
            raise InputError(f"{problem} Give this one another --name.")
        yield name


def _may_replace(holder: DeploymentResponse, config: Path, is_chosen: bool) -> bool:
    last_seen = max(filter(None, (holder.last_polled, holder.updated)), default=None)
    is_served = not holder.paused and last_seen is not None and datetime.now(UTC) - last_seen < _SILENCE
    if Path(holder.parameters.get("config", "")).resolve() != config.resolve():
        return is_chosen and not is_served
    is_elsewhere = any(tag.startswith(_HOST) and tag != HOST_TAG for tag in holder.tags)
    return not (is_served and is_elsewhere)
