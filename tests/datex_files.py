"""DATEX II files of both versions. Those of version 3 follow its schemas."""

from functools import cache
from importlib.util import find_spec
from typing import NamedTuple

from tests.conftest import SHARED

NAMESPACES = (
    'xmlns:d2="http://datex2.eu/schema/3/d2Payload" xmlns:c="http://datex2.eu/schema/3/common" '
    'xmlns="http://datex2.eu/schema/3/roadTrafficData" '
    'xmlns:l="http://datex2.eu/schema/3/locationReferencing" '
    'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"'
)
AT_7 = "2026-03-05T07:00:00Z"
TAGS = {
    "Flow": ("vehicleFlow", "vehicleFlowRate"),
    "Speed": ("averageVehicleSpeed", "speed"),
    "Concentration": ("occupancy", "percentage"),
}
SCHEMAS = SHARED / "formats" / "datex3"


def tag(name, content, attributes=""):
    """Nothing, if there is no content."""
    return "" if content in ("", None) else f"<{name} {attributes}>{content}</{name}>"


def types(*words):
    return "".join(tag("c:vehicleType", word) for word in words)


def length(operator, metres):
    limit = tag("c:comparisonOperator", operator) + tag("c:vehicleLength", metres)
    return tag("c:lengthCharacteristic", limit)


def basic(kind, number, before="", attributes="", error=""):
    outer, inner = TAGS[kind]
    value = tag(outer, tag("c:dataError", error) + tag(f"c:{inner}", number), attributes)
    return tag("basicData", before + value, f'xsi:type="Traffic{kind}"')


class Value(NamedTuple):
    """What the site table says of an index, and its number or whole basicData."""

    kind: str
    data: float | str
    lanes: str = ""  # a digit for each
    vehicles: str = ""
    side: str = ""
    period_s: int | None = 60
    method: str = ""
    before: str = ""  # what precedes the basic data


def site(name, values, lane_count=None, version=3, place=""):
    """A record of a site table."""
    entries = ""
    for index, value in enumerate(values, 1):
        lanes = [tag("l:laneNumber", n) if version == 3 else f"lane{n}" for n in value.lanes]
        described = (
            tag("computationMethod", value.method)
            + tag("measurementSide", value.side)
            + tag("period", value.period_s)
            + tag("specificMeasurementValueType", f"traffic{value.kind}")
            + tag("specificVehicleCharacteristics", value.vehicles)
            + "".join(tag("specificLane", lane) for lane in lanes)
        )
        inner = tag("measurementSpecificCharacteristics", described)
        entries += tag("measurementSpecificCharacteristics", inner, f'index="{index}"')
    content = (
        tag("measurementSiteNumberOfLanes", lane_count)
        + entries
        + f'<measurementSiteLocation xsi:type="l:PointLocation">{place}</measurementSiteLocation>'
    )
    record = "measurementSite" if version == 3 else "measurementSiteRecord"
    return tag(record, content, f'id="{name}" version="1"') + "\n"


def measurements(name, values, time=None, version=3):
    entry, entries = "physicalQuantity" if version == 3 else "measuredValue", ""
    for index, value in enumerate(values, 1):
        data = value.data if isinstance(value.data, str) else basic(value.kind, value.data)
        kind = "TimeProfiled" if data.count("<basicData") > 1 else "Single"
        typed = f'xsi:type="{kind}PhysicalQuantity"' * (version == 3)
        entries += tag(entry, tag(entry, value.before + data, typed), f'index="{index}"')
    time = time or (tag("timeValue", AT_7) if version == 3 else AT_7)
    reference = (
        f'<measurementSiteReference id="{name}" version="1" targetClass="roa:MeasurementSite"/>'
    )
    return tag("siteMeasurements", reference + entries + tag("measurementTimeDefault", time)) + "\n"


def publication(records, version=3, status="real"):
    """A site table or measured data, as its records are."""
    header = tag("headerInformation", tag("c:informationStatus", status))
    if "<siteMeasurements" in records:
        kind, target = "MeasuredData", 'targetClass="roa:MeasurementSiteTable"'
        body = f'<measurementSiteTableReference id="T" version="1" {target}/>{header}\n{records}'
    else:
        kind = "MeasurementSiteTable"
        body = header + tag("measurementSiteTable", f"\n{records}", 'id="T" version="1"')
    if version == 2:
        return tag("d2LogicalModel", tag("payloadPublication", body))
    creator = tag("c:country", "nl") + tag("c:nationalIdentifier", "X")
    head = tag("c:publicationTime", AT_7) + tag("c:publicationCreator", creator)
    attributes = f'{NAMESPACES} xsi:type="{kind}Publication" lang="en" modelBaseVersion="3"'
    return checked(tag("d2:payload", head + body, attributes))


def files_of(name, *values, lane_count=None, time=None, version=3, status="real"):
    return {
        "sites": publication(site(name, values, lane_count, version), version),
        "data": publication(measurements(name, values, time, version), version, status),
    }


def checked(text):
    """Validates a file of version 3, wherever the schemas are at hand."""
    if not no_schemas():
        from lxml import etree

        document = etree.fromstring(text)
        # The profile for measurements is the narrower one, and lacks occupancies.
        narrow, wide = map(_schema, ("measurements", "situations"))
        if not narrow.validate(document):
            wide.assertValid(document)
    return text


def no_schemas():
    """Why files cannot be validated here, if so."""
    if not SCHEMAS.is_dir():
        return "the DATEX II schemas are not at ../shared/formats/datex3"
    return None if find_spec("lxml") else "lxml is not installed"


@cache
def _schema(profile):
    from lxml import etree

    return etree.XMLSchema(file=str(SCHEMAS / profile / "DATEXII_3_D2Payload.xsd"))
