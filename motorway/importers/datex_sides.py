"""A DATEX II site may measure both directions. Each is then a detector, like S1/eastBound."""

from collections import defaultdict

from motorway.io.xml_stream import Element

KINDS = FLOW, SPEED, OCCUPANCY = "trafficFlow", "trafficSpeed", "trafficConcentration"
RECORDS = ("measurementSiteRecord", "measurementSite")  # in version 2, and in version 3
BOTH_SIDES = ("bothWays", "allDirections")
NO_SIDE = ("", "unknown", "other")


def by_side(record: Element) -> dict[str, list[Element]]:
    """The descriptions of a site's flows, speeds and occupancies, by direction. "" is unstated."""
    of_site = (child.text.strip() for child in record.children if child.tag == "measurementSide")
    usual, found = next(of_site, ""), defaultdict(list)  # version 2 states it for the whole site
    for entry in record.all("measurementSpecificCharacteristics"):
        if entry.text_of("specificMeasurementValueType") in KINDS:
            side = entry.text_of("measurementSide") or usual
            found["" if side in NO_SIDE else side].append(entry)
    # Beside two directions, a value without one belongs to neither.
    unstated = found.pop("", [])
    if len(found) > 1:
        return dict(found)
    side = next(iter(found), "" if usual in NO_SIDE else usual)
    return {side: found[side] + unstated}


def side_id(site: str, side: str) -> str:
    return f"{site}/{side}"


def meanings_of(detector: str) -> list[tuple[str, str | None]]:
    """The sites that a detector's id may name, each with the direction that it chooses."""
    site, _, side = detector.rpartition("/")
    return [(detector, None), *[(site, side)] * bool(site and side.isalpha())]
