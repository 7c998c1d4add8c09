import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

SHARED = Path(__file__).resolve().parents[2] / "shared"
COMPILER = os.environ.setdefault("REAL_CC", os.environ.get("CC", "cc"))  # workers inherit it
# Most test roads are so small that compiling them would take longer than evaluating them.
os.environ["CC"] = "no-compiler"


@pytest.fixture
def compiler(monkeypatch):
    monkeypatch.setenv("CC", COMPILER)


@pytest.fixture
def i210():
    if not (SHARED / "i210").is_dir():
        pytest.skip("the I-210 recordings are not at ../shared/i210")
    return SHARED / "i210"


def require(is_there, what):
    """Skips on a developer's machine, but never in CI, which installs it."""
    if not is_there:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not installed")
