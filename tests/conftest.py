import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"
DATA = SHARED / "data"


@pytest.fixture(scope="session")
def data():
    """The folder of real public files, which lies beside the checkout and is never committed."""
    if not DATA.is_dir():
        pytest.skip(f"the public data files are not in {DATA}; see docs/public-data.md")
    return DATA


def pytest_collection_finish():
    """Searching the imported libraries for garbage would take a good part of the run."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """CI beside the shared folder is the complete run, so no test may skip there.

    On a plain clone, a test that lacks its data or a browser skips and gives its reason.
    """
    report = yield
    if report.skipped and os.environ.get("CI") and SHARED.is_dir():
        report.outcome = "failed"
        report.longrepr = f"A skip is a failure in CI where {SHARED} exists: {report.longrepr}"
    return report


@pytest.fixture
def circuits_read_here(monkeypatch):
    """Saves a test the start of the process in which an OpenDSS script is read."""
    from pevframe_plugins.formats.opendss import process

    monkeypatch.setattr(process, "read_in_subprocess", process.describe)
