from typer.testing import CliRunner

from motorway.layout.road import load_road
from rampctl.cli import app
from tests.inventories import IRIS


def test_the_command_draws_the_ring(tmp_path):
    result = CliRunner().invoke(app, ["check", "ring", "--out", str(tmp_path / "ring.png")])
    assert "Step: 7.5 s, as stated" in result.output
    assert (tmp_path / "ring.png").read_bytes().startswith(b"\x89PNG")


def test_the_command_writes_a_network_with_its_assumptions(tmp_path):
    (tmp_path / "list").write_text(IRIS)
    arguments = [str(tmp_path / "list"), "--corridor", "I-1 NB", "--out", str(tmp_path / "n.yaml")]
    result = CliRunner().invoke(app, ["import", *arguments])
    assert "- Abandoned loops are left out: 14." in result.output
    assert "# - Abandoned loops are left out: 14." in (tmp_path / "n.yaml").read_text()
    assert load_road(tmp_path / "n.yaml").max_wait_s[1] == 200
