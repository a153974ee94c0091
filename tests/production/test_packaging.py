"""What would silently go missing from a wheel or from the pins."""

import fnmatch
import re
import tomllib

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.production.office import ROOT

PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))


def test_every_file_of_the_package_is_listed_for_the_wheel():
    setup = PYPROJECT["tool"]["setuptools"]
    for package, folder in setup["package-dir"].items():
        for path in (ROOT / folder).rglob("*.*"):
            parts = path.relative_to(ROOT / folder).parts
            if "__pycache__" in parts or path.name.startswith(".") or (ROOT / folder / parts[0]).is_symlink():
                continue
            owner = ".".join([package, *parts[:-1]])
            assert owner in setup["packages"], path
            patterns = ["*.py", *setup["package-data"].get(owner, [])]
            assert any(fnmatch.fnmatch(path.name, pattern) for pattern in patterns), path


def test_every_dependency_is_pinned_and_no_host_is_named():
    text = (ROOT / "constraints.txt").read_text("utf-8")
    pins = dict(re.findall(r"^([\w.-]+)==(\S+)", text, re.MULTILINE))
    project = PYPROJECT["project"]
    for group in (project["dependencies"], *project["optional-dependencies"].values()):
        for requirement in map(Requirement, group):
            name = canonicalize_name(requirement.name)
            assert name == "saepipe" or pins[name] in requirement.specifier
    assert "://" not in text
