"""Store a small run of the present format, for every later version to open.

Run `python -m tests.production.store_run` when FORMAT_VERSION goes up. Keep the folders of earlier formats as they are.
"""

import shutil
import tempfile
from pathlib import Path

import saepipe
from saepipe.runs.manifest import FORMAT_VERSION
from tests.production.office import make_office

if __name__ == "__main__":
    stored = Path(__file__).with_name("stored") / f"format-{FORMAT_VERSION}"
    shutil.rmtree(stored, ignore_errors=True)
    with tempfile.TemporaryDirectory() as temporary:
        office = Path(temporary, "office")
        saepipe.run(make_office(office), out=office / "run")
        # The report is megabytes of JavaScript, and no program reads it.
        shutil.copytree(office, stored, ignore=shutil.ignore_patterns("report.html"))
        manifest = stored / "run" / "manifest.json"
        manifest.write_text(manifest.read_text("utf-8").replace(str(office.resolve()), "/office"), "utf-8")
