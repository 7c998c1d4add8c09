"""What `rampctl check` says of a network."""

from motorway.importers.summary import summary_lines
from tests.roads import CORRIDOR, road_of


def test_the_summary_names_the_limiting_link_and_the_blind_spots():
    lines = [
        line for line in CORRIDOR.splitlines() if "id: SC" not in line and "off-out" not in line
    ]
    summary = "\n".join(summary_lines(road_of("\n".join(lines).replace("km: 0.5", "km: 0.3"))))
    assert "3.3 km, in 3 links and 7 segments" in summary
    assert "The 300 m segments of link B" in summary
    assert "On-ramps with no detector: none\nOff-ramps with no detector: off\n" in summary
    assert summary.endswith("after the merge: ramp")  # SD is 1.3 km on
    assert summary_lines(road_of())[-1].endswith("after the merge: none")
