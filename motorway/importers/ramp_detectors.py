"""Chooses a ramp's detectors: for each role, those that best count all of the ramp's traffic."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from motorway.importers.corridor import IdMaker, Notes, Sensor
from motorway.importers.ways import RampPath, Way, WayDetector, length_km

STOP_LINE_KM = 0.015  # a loop this near the signal counts what passes, not what arrives
ARRIVAL_SHARE = 0.25  # of the storage: any nearer the signal, a loop is too often under the queue

OTHER_TRAFFIC = "Detectors that count other traffic than the motorway's or one ramp's are left out"
SECOND_COUNT = "Detectors that count a ramp a second time are left out"
WORSE_COUNT = "Detectors that miss or misread some of a ramp's traffic give way to better ones"
ONE_BRANCH = "Detectors on a branch of a ramp are left out unless each other branch has one too"
LATER_TRAFFIC = "Detectors after which more traffic starts on the ramp give no flow"


class CrossSection(NamedTuple):
    """A line across a ramp, with one detector or with one on each of its branches."""

    km: float  # from the motorway
    detectors: dict[Way, WayDetector]
    is_bypassed: bool = False  # by traffic that starts nearer the motorway

    @property
    def role(self) -> str | None:
        roles = {detector.role for detector in self.detectors.values()}
        return roles.pop() if len(roles) == 1 else None

    @property
    def sensors(self) -> list[Sensor]:
        return [detector.sensor for detector in self.detectors.values()]

    @property
    def distrusted(self) -> set[str]:
        own = {quantity for sensor in self.sensors for quantity in sensor.distrusted}
        return own | {"flow_vph"} if self.is_bypassed else own


@dataclass
class RampDetectors:
    """Remembers which detectors are used, and why the others are not."""

    notes: Notes
    mainlines: Collection[Way]
    names: IdMaker  # for a detector that spans several branches
    used: set[str]
    _reasons: dict[str, str] = field(default_factory=dict)

    def of_exit(self, path: RampPath) -> Sensor | None:
        best = _best(self._cross_sections(path, upstream=False))
        return self.use(best[0]) if best else None

    def of_entry(self, path: RampPath, signal_km: float | None) -> dict[str, CrossSection]:
        """By role. Stated roles hold, and the others follow from where the loops lie."""
        found = self._cross_sections(path, upstream=True)
        stated = {section.role: section for section in found if section.role}
        found = [section for section in found if not section.role]
        if signal_km is None:
            return ({"passage": _best(found)[0]} if found else {}) | stated
        past = [section for section in found if section.km <= signal_km]
        before = [section for section in found if section.km > signal_km + STOP_LINE_KM]
        at_line = found[len(past) : len(found) - len(before)]
        roles = {"passage": _best(past[::-1] + at_line)[0]} if past or at_line else {}
        ramp_km = length_km(path.ways if path.signal is None else path.trunk)
        least_km = signal_km + ARRIVAL_SHARE * (ramp_km - signal_km)
        if far := _best([section for section in before if section.km >= least_km]):
            roles["arrival"] = far[-1]
            before = before[: before.index(far[-1])]
        if before := _best([own for own in before if "occupancy_pct" not in own.distrusted]):
            roles["queue"] = before[len(before) // 2]
        return roles | stated

    def use(self, section: CrossSection) -> Sensor:
        sensor, *others = sensors = section.sensors
        self.used |= {own.id for own in sensors}
        if others:
            loops = tuple(loop for own in sensors for loop in own.loops or [own.id])
            sensor = Sensor(self.names.common(loops, next(iter(section.detectors)).id), loops)
        if section.is_bypassed:
            self.notes.add(LATER_TRAFFIC, sensor.id)
        return replace(sensor, distrusted=tuple(sorted(section.distrusted)))

    def note_unused(self, detector: WayDetector) -> None:
        if (name := detector.sensor.id) not in self.used:
            self.notes.add(self._reasons.get(name, OTHER_TRAFFIC), name)

    def _cross_sections(self, path: RampPath, upstream: bool) -> list[CrossSection]:
        """Those of unused detectors that count just this ramp, from the motorway outwards."""
        found, km, is_bypassed = [], 0.0, False
        for way in path.trunk:
            if way not in path.shared and way not in self.mainlines:
                for detector in way.detectors:
                    along_km = way.length_km - detector.km if upstream else detector.km
                    if detector.sensor.id not in self.used:
                        found.append(CrossSection(km + along_km, {way: detector}, is_bypassed))
            km += way.length_km
            is_bypassed |= upstream and way.gains_traffic
        on_branches = [_best(self._cross_sections(branch, upstream)) for branch in path.branches]
        for sections in on_branches if not all(on_branches) else ():
            self._give_reason(sections, ONE_BRANCH)
        for abreast in zip(*(sections[::-1] for sections in on_branches), strict=False):
            parts = sorted(abreast, key=lambda part: part.km)
            detectors = {way: own for part in parts for way, own in part.detectors.items()}
            is_missed = is_bypassed or any(part.is_bypassed for part in parts)
            found.append(CrossSection(km + parts[-1].km, detectors, is_missed))
        self._give_reason(found, WORSE_COUNT)
        self._give_reason(_best(found), SECOND_COUNT)
        return sorted(found, key=lambda section: section.km)

    def _give_reason(self, sections: list[CrossSection], reason: str) -> None:
        """Why their detectors are left out, if they are."""
        self._reasons |= {sensor.id: reason for section in sections for sensor in section.sensors}


def _best(sections: list[CrossSection]) -> list[CrossSection]:
    """Those that count all traffic, if any do, and of them those that give the most."""

    def shortfall(section: CrossSection) -> tuple[bool, int]:
        return "flow_vph" in section.distrusted, len(section.distrusted)

    least = min(map(shortfall, sections), default=None)
    return [section for section in sections if shortfall(section) == least]
