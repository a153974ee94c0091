"""Whether a run goes through Prefect, found out without the seconds that importing Prefect takes."""

import os
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_API_URL = "PREFECT_API_URL"


def prefect_is_configured() -> bool:
    """Whether Prefect would find an API address. The first source that sets one decides, as it does for Prefect."""
    return bool(next((url for url in _api_urls() if url is not None), None))


def _api_urls() -> Iterator[Any]:
    yield os.environ.get(_API_URL)
    dotenv = _read_dotenv()
    yield dotenv.get(_API_URL)
    projects = [_read_toml(Path("prefect.toml")), _inside(_read_toml(Path("pyproject.toml")), "tool", "prefect")]
    yield from (_inside(project, "api", "url") for project in projects)

    paths = [source.get("PREFECT_PROFILES_PATH") for source in (os.environ, dotenv)]
    paths += [_inside(project, "profiles_path") for project in projects]
    home = os.environ.get("PREFECT_HOME") or os.path.expanduser("~/.prefect")  # noqa: PTH111 (never raises)
    profiles = _read_toml(Path(next(filter(None, paths), Path(home, "profiles.toml"))))
    yield _inside(profiles, "profiles", os.environ.get("PREFECT_PROFILE") or profiles.get("active", ""), _API_URL)


def _read_dotenv() -> dict[str, str | None]:
    if not Path(".env").is_file():
        return {}
    import dotenv

    try:
        return {key.upper(): value for key, value in dotenv.dotenv_values(".env").items()}
    except (OSError, ValueError):
        return {}


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text("utf-8"))
    except (OSError, ValueError):
        return {}


def _inside(table: Any, *keys: str) -> Any:
    for key in keys:
        table = table.get(key) if isinstance(table, dict) else None
    return table
