import pytest

import saepipe
from tests.publish.labelled import write_project


@pytest.fixture(scope="session")
def labelled_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("labelled")
    with pytest.warns(saepipe.QualityWarning):
        return saepipe.run(write_project(folder), out=folder / "run")
