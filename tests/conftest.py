import gc
import os
import pickle
from pathlib import Path

import pytest
from filelock import FileLock
from hypothesis import settings

from recordings.recording import Recording
from tests import days, forks
from tests.roads import LONG, road_of

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

SHARED = Path(__file__).resolve().parents[2] / "shared"
COMPILER = os.environ.setdefault("REAL_CC", os.environ.get("CC", "cc"))  # workers inherit it
# Most test roads are so small that compiling them would take longer than evaluating them.
os.environ["CC"] = "no-compiler"
# Idle BLAS threads spin, which costs each new process half a second of the other worker's core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_finish():
    gc.freeze()  # or each full collection would walk all the libraries' objects


@pytest.fixture
def compiler(monkeypatch):
    monkeypatch.setenv("CC", COMPILER)


@pytest.fixture
def forked_workers(monkeypatch):
    """Optimisers and a study's workers skip their imports. Those of a `Server` never do."""
    monkeypatch.setattr("multiprocessing.get_context", lambda method=None: forks.CONTEXT)


@pytest.fixture
def undrawn(monkeypatch):
    """For tests that read no picture. A report's figures are still built, but not rendered."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)


@pytest.fixture
def i210():
    if not (SHARED / "i210").is_dir():
        pytest.skip("the I-210 recordings are not at ../shared/i210")
    return SHARED / "i210"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with a road, a scenario and a recording."""
    monkeypatch.chdir(tmp_path)
    days.write_day(tmp_path)
    return tmp_path


@pytest.fixture(scope="session")
def recorded(tmp_path_factory):
    """A scenario on the road `days.TRUTH`, and its recordings of three days."""
    return days.record(tmp_path_factory.mktemp("recorded"), days=(2, 1, 0))


@pytest.fixture(scope="session")
def calibrated(recorded, tmp_path_factory):
    """The network file that the first two days give, and the summary. All workers share one fit."""
    from evaluation.workflows.calibration import calibrate  # slow to import

    base = tmp_path_factory.getbasetemp()
    shared = base.parent if os.environ.get("PYTEST_XDIST_WORKER") else base
    fitted, summary = shared / "fitted.yaml", shared / "fitted-summary.pickle"
    with FileLock(shared / "fitted.lock"), pytest.MonkeyPatch.context() as patch:
        if not summary.exists():
            patch.setenv("CC", COMPILER)
            road = road_of(LONG)
            found = calibrate(road, Recording(recorded[1][:2], road.network), fitted)
            summary.write_bytes(pickle.dumps(found))
    return fitted, pickle.loads(summary.read_bytes())


def require(is_there, what):
    """Skips on a developer's machine, but never in CI, which installs it."""
    if not is_there:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not installed")
