"""The Prometheus rules fire as they should, and on metrics that the service really has."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.conftest import require
from tests.servers import in_process

RULES = Path(__file__).parents[2] / "service" / "alert_rules.yaml"


@pytest.mark.parametrize(
    "arguments",
    [("check", "rules", RULES), ("test", "rules", Path(__file__).parent / "alert_rules_test.yaml")],
    ids=lambda it: it[0],
)
def test_promtool_passes_them(arguments):
    require(shutil.which("promtool"), "promtool")
    run = subprocess.run(["promtool", *arguments], capture_output=True, text=True, timeout=60)
    assert run.returncode == 0, run.stdout + run.stderr


def test_they_name_only_metrics_that_exist(tmp_path):
    with in_process(tmp_path) as client:
        offered = set(re.findall(r"# TYPE (\w+)", client.get("/metrics").text))
    named = re.findall(r"rampctl_\w+", RULES.read_text())
    assert {re.sub("_(sum|count)$", "", it) for it in named} <= offered
