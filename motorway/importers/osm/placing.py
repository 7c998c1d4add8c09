"""Puts each detector on the carriageway or ramp that it measures, or says why not."""

from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

from motorway.files.shapes import Pair
from motorway.importers.corridor import IdMaker, Notes, Sensor
from motorway.importers.lines import FARTHEST_KM, TIE_KM, Line, RoadIndex, turn_deg
from motorway.importers.osm.roads import Roads
from motorway.importers.osm.route import overall_deg
from motorway.importers.osm.sites import DetectorSite
from motorway.importers.ways import Way, WayDetector, is_ring

ABREAST_KM = 0.025
ON_RAMP_ROLES = ("arrival", "queue", "passage")


class _Near(NamedTuple):
    off_km: float
    km: float
    way: Way


class DetectorPlacer:
    """Considers all roads of the map, so that the imported one gets no other road's detectors."""

    def __init__(
        self, roads: Roads, chain: list[Way], entries: Collection[Way], exits: Collection[Way]
    ) -> None:
        self._plane, self._chain = roads.plane, chain
        self._line = Line.joined(it.line for it in chain)
        self._entries, self._exits, self._own = entries, exits, {*chain, *entries, *exits}
        self._index = RoadIndex({piece: piece.line for piece in roads.pieces})

    def place(self, sites: list[DetectorSite], notes: Notes) -> None:
        by_way: dict[Way, list[tuple[float, DetectorSite]]] = defaultdict(list)
        elsewhere = 0
        for site in sites:
            if site.lat_lon is None:
                notes.add("Detectors without coordinates are left out", site.id)
                continue
            point = self._plane.xy_km(site.lat_lon)
            near = list(map(_Near._make, self._index.near(point)))
            if not any(it.way in self._own for it in near):
                elsewhere += 1
            elif found := self._chosen(site, point, near, notes):
                by_way[found.way].append((found.km, site))
        if elsewhere:
            notes.add(
                f"{elsewhere} of the {len(sites)} detectors lie over {1000 * FARTHEST_KM:.0f} m "
                "from this road and its ramps, and are left out"
            )
        names = IdMaker(it.id for it in sites)
        for way, own in by_way.items():
            way.detectors += _detectors(sorted(own, key=lambda pair: pair[0]), names, notes)

    def _chosen(
        self, site: DetectorSite, point: Pair, near: list[_Near], notes: Notes
    ) -> _Near | None:
        near = [match for match in near if self._fits(site, point, match)]
        rivals = [match for match in near if match.off_km <= near[0].off_km + TIE_KM]
        own = [match for match in rivals if match.way in self._own]
        # The way before or after ours, at the road's ends and at noses, is no other road.
        joined = {way for at in own for way in (*at.way.before, *at.way.after)}
        if not own:
            notes.add(
                "Detectors of the other carriageway, or of other roads, are left out", site.id
            )
        elif any(match.way not in self._own and match.way not in joined for match in rivals):
            notes.add(
                "Detectors that lie as near to another carriageway are left out. Give their "
                "`direction` or `bearing`",
                site.id,
            )
        elif len({it.way.is_ramp for it in own}) > 1:
            notes.add(
                "Detectors that lie as near to a ramp are put on the mainline. Give their `role`",
                site.id,
            )
            return next(match for match in own if not match.way.is_ramp)
        elif all(any(it.way in ramps for it in own) for ramps in (self._entries, self._exits)):
            notes.add(
                "Detectors that lie as near to an exit as to an entry are left out. Give their "
                "`role` or `bearing`",
                site.id,
            )
        else:
            return own[0]
        return None

    def _fits(self, site: DetectorSite, point: Pair, near: _Near) -> bool:
        way, bearing_deg = near.way, near.way.line.bearing_deg(near.km)
        if site.role and way.is_ramp == (site.role == "mainline"):
            return False
        alike = self._exits if site.role == "exit" else self._entries
        if site.role not in (None, "mainline", "ramp") and way in self._own and way not in alike:
            return False
        if site.bearing_deg is not None:
            return turn_deg(site.bearing_deg, bearing_deg) < 90
        if site.direction_deg is None:
            return True
        # A road that is signed east may run north just here, and its ramps in any direction.
        here_deg = self._line.bearing_deg(self._line.nearest(point)[0])
        off_deg = turn_deg(site.direction_deg, overall_deg(self._chain))
        if is_ring(self._chain) or 45 < off_deg < 135:
            off_deg = turn_deg(site.direction_deg, here_deg)
        if way in self._own or way.is_ramp:
            return (way in self._own) == (off_deg < 90)
        return (turn_deg(here_deg, bearing_deg) < 90) == (off_deg < 90)


def _detectors(
    sites: list[tuple[float, DetectorSite]], names: IdMaker, notes: Notes
) -> list[WayDetector]:
    """Sites that lie abreast and state different lanes become the loops of one detector."""
    rows: list[list[tuple[float, DetectorSite]]] = []
    for km, site in sites:
        if rows and km - rows[-1][0][0] <= ABREAST_KM:
            lanes = [other.lane for _, other in rows[-1]]
            if site.lane is not None and None not in lanes and site.lane not in lanes:
                rows[-1].append((km, site))
                continue
            notes.add(
                "Detectors in one place are each taken to count all lanes. If they count one "
                "lane each, give their `lane`",
                f"{rows[-1][0][1].id} + {site.id}",
            )
        rows.append([(km, site)])
    detectors = []
    for row in rows:
        km, site = row[0]
        loops = tuple(loop.id for _, loop in sorted(row, key=lambda pair: pair[1].lane or 0))
        sensor = Sensor(names.common(loops, site.id), loops) if len(row) > 1 else Sensor(site.id)
        detectors.append(WayDetector(km, sensor, site.role if site.role in ON_RAMP_ROLES else None))
    return detectors
