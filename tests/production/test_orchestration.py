"""Our quick look for a configured Prefect API, against Prefect's own answer."""

import pytest

from saepipe.runs.orchestration import prefect_is_configured

URL = "http://127.0.0.1:4200/api"
PROFILES = f'active = "idle"\n[profiles.idle]\n[profiles.office]\nPREFECT_API_URL = "{URL}"\n'
OFFICE_IS_ACTIVE = PROFILES.replace('active = "idle"', 'active = "office"')


@pytest.mark.parametrize(
    ("environment", "files", "expected"),
    [
        ({}, {}, False),
        ({"PREFECT_API_URL": URL}, {}, True),
        ({}, {".env": f"export PREFECT_API_URL='{URL}'"}, True),
        ({}, {".env": f"# PREFECT_API_URL={URL}"}, False),
        ({}, {"prefect.toml": f'api.url = "{URL}"'}, True),
        ({}, {"pyproject.toml": f'[tool.prefect.api]\nurl = "{URL}"'}, True),
        ({}, {"profiles.toml": PROFILES}, False),
        ({}, {"profiles.toml": OFFICE_IS_ACTIVE}, True),
        ({"PREFECT_PROFILE": "office"}, {"profiles.toml": PROFILES}, True),
        ({}, {"prefect.toml": 'profiles_path = "other.toml"', "other.toml": OFFICE_IS_ACTIVE}, True),
        ({"PREFECT_API_URL": ""}, {"profiles.toml": OFFICE_IS_ACTIVE}, False),
    ],
)
def test_we_agree_with_prefect(tmp_path, monkeypatch, environment, files, expected):
    from prefect.settings.models.api import APISettings

    monkeypatch.chdir(tmp_path)
    for name, value in {"PREFECT_HOME": str(tmp_path), **environment}.items():
        monkeypatch.setenv(name, value)
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert prefect_is_configured() == bool(APISettings().url) == expected
