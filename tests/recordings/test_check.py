from tests.commands import command
from tests.roads import CORRIDOR


def test_check_drafts_a_map_and_shows_what_it_reads(tmp_path, monkeypatch):
    monkeypatch.setattr("evaluation.reports.network_diagram.draw_network", lambda *_: None)
    rows = [f"2026-03-05 08:0{n},SA,{lane},{10 + n},95" for n in range(4) for lane in (1, 2)]
    rows += ["2026-03-05 08:00,SC,1,20,40", "2026-03-05 08:01,S-B,1,20,40"]
    (tmp_path / "day.csv").write_text("\n".join(["start,site,lane,volume,speed", *rows]))
    (tmp_path / "road.yaml").write_text(CORRIDOR)
    done = command("check road.yaml day.csv", tmp_path)
    assert done.returncode == 0, done.stderr
    said = " ".join(done.stdout.split())
    assert "Period: Thu 2026-03-05 08:00:00 to Thu 2026-03-05 08:04:00 CET" in said
    assert "SA 100% 60 2 1,200 to 1,560 95 to 95 SB none SC 25% 60 1 1,200 to 1,200" in said
    assert "SB (the nearest id in them is 'S-B')" in said
    assert 'count: "volume"' in (tmp_path / "out" / "day.map.yaml").read_text()
    assert "data:image/png" in (tmp_path / "out" / "corridor.html").read_text()
