"""Warns where the readings contradict the lanes, interval or units that are stated for them."""

import polars as pl

from motorway.assembly import STAMP_TOLERANCE_SHARE
from motorway.files.network import Network
from motorway.readings import MIN_INTERVAL_S, spacing_warning
from motorway.units import SECONDS_PER_HOUR

LEAST_GAPS, LEAST_READINGS = 2, 6
SAMPLE_ROWS = 500  # of each hour
# The plausible speed of light traffic, as shares of the free speed. Reading mph as km/h gives 0.62,
# and the reverse gives 1.61.
FREE_SPEED_SHARES = (0.75, 1.35)
BUSY_LANE_VPH = (200.0, 3200.0)  # a lane's plausible peak flow; the lower bound holds only by day
DAY_HOURS = (7, 19)
LIGHT_OCCUPANCY_PCT = 12.0
# A lane with this flow has more than this occupancy, at any speed.
STEADY_LANE_VPH, LEAST_OCCUPANCY_PCT = 600.0, 1.0


class PlausibilityCheck:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._gaps: list[pl.DataFrame] = []
        self._samples: list[pl.DataFrame] = []
        links = {link.id: link for link in network.links}
        self._stations = pl.DataFrame(
            [
                (name, lanes, network.physics_of(link).free_speed_kmh)
                for detector in network.detectors
                if detector.is_station and (link := links[str(detector.link)])
                for name, lanes in (
                    (detector.id, link.lanes),
                    *((loop, 1) for loop in detector.loops),
                )
            ],
            {"detector": pl.String, "lanes": pl.Int64, "free_kmh": pl.Float64},
            orient="row",
        )
        section_km = network.section_lengths_km()
        self._sections = pl.DataFrame(
            [
                (
                    detector.id,
                    section_km[detector.id],
                    network.physics_of(links[str(detector.link)]).free_speed_kmh,
                )
                for detector in network.detectors
                if detector.is_section
            ],
            {"detector": pl.String, "km": pl.Float64, "free_kmh": pl.Float64},
            orient="row",
        )
        self._section_shares: list[pl.Series] = []  # of the free speed
        self._timed: set[str] = set()

    def observe(self, hour: pl.DataFrame) -> None:
        series = "detector", "lane", "interval_s"
        gap_s = pl.col("time").dt.epoch("ms").diff().over(series) / 1000
        gaps = hour.sort("time").select("detector", "interval_s", gap_s=gap_s.round())
        self._gaps.append(gaps.filter(pl.col("gap_s") > 0).group_by(pl.all()).len())
        stations = hour.join(self._stations, "detector", maintain_order="left")
        self._samples.append(stations.sample(min(len(stations), SAMPLE_ROWS), seed=0))
        self._timed.update(hour["detector"].filter(hour["travel_time_s"].is_not_null()).unique())
        if len(self._sections):
            timed_kmh = pl.col("km") * SECONDS_PER_HOUR / pl.col("travel_time_s")
            sections = hour.join(self._sections, "detector", maintain_order="left")
            shares = sections.select(pl.coalesce("speed_kmh", timed_kmh) / pl.col("free_kmh"))
            shares = shares.drop_nulls().filter(pl.first() > 0)
            self._section_shares.append(
                shares.to_series().sample(min(len(shares), SAMPLE_ROWS), seed=0)
            )

    def warnings(self) -> list[str]:
        if not self._gaps:
            return []
        return [
            *self._about_lanes(),
            *self._about_intervals(),
            *self._about_units(),
            *self._about_sections(),
        ]

    def _about_lanes(self) -> list[str]:
        road_lanes, found = dict(self._stations.select("detector", "lanes").iter_rows()), []
        counting = pl.concat(self._samples).filter(pl.col("flow_vph") > 0).drop_nulls("lane")
        lanes = dict(counting.group_by("detector").agg(pl.col("lane").unique()).iter_rows())
        for detector in self._network.detectors:
            marked = {lane for lane, _ in detector.lane_kinds()}
            ordinary = set(lanes.get(detector.id, ())) - marked
            if ordinary and len(ordinary) > road_lanes[detector.id]:
                found.append(
                    f"{detector.id} has {len(ordinary)} lanes in the files, but its link has "
                    f"{road_lanes[detector.id]}, and all are summed. If some are of the other "
                    "carriageway, or a total, pick the right ones with 'only' in a map file. "
                    "Otherwise correct the lanes in the network file."
                )
        return found[:5]

    def _about_sections(self) -> list[str]:
        found, (low, high) = [], FREE_SPEED_SHARES
        if names := sorted(self._timed & self._network.feed_ids - set(self._sections["detector"])):
            found.append(
                f"The travel times of {', '.join(names[:5])}{' and others' * (len(names) > 5)} are "
                "not used. Only a section has one: give it to_link and to_km in the network file."
            )
        shares = pl.concat(self._section_shares or [pl.Series()])
        if len(shares) < LEAST_READINGS:
            return found
        if (top := shares.quantile(0.95) or 0) < low:
            found.append(
                f"Sections hardly exceed {top:.0%} of the road's free speed. Unless it was jammed "
                "throughout, check the unit of their speeds, or their lengths."
            )
        if (usual := shares.quantile(0.75) or 0) > high:
            found.append(
                f"Sections often read {usual:.0%} of the road's free speed. Check the unit of "
                "their speeds or travel times, and their lengths."
            )
        return found

    def _about_intervals(self) -> list[str]:
        """Lost rows make some gaps between stamps too long, but a wrong interval affects them all.

        A section has a row only if a probe passed, so its long gaps show nothing.
        """
        is_section = pl.col("detector").is_in(self._sections["detector"].to_list())
        gap_s, count = pl.col("gap_s"), pl.col("len")
        usual_s = gap_s.sort_by(count, -gap_s).last()
        is_usual = (gap_s / usual_s - 1).abs() <= STAMP_TOLERANCE_SHARE
        fits = (gap_s / pl.col("interval_s") - 1).abs() <= STAMP_TOLERANCE_SHARE
        by_detector = (
            pl.concat(self._gaps)
            .group_by("detector", "interval_s", "gap_s")
            .sum()
            .group_by("detector", "interval_s")
            .agg(usual_s, usual=(count * is_usual).sum(), fitting=(count * fits).sum())
            .filter(pl.col("usual") >= LEAST_GAPS, pl.col("usual") > 10 * pl.col("fitting"))
            .filter(~is_section | (gap_s < pl.col("interval_s")))
        )
        found = by_detector.group_by("gap_s", "interval_s").agg(pl.col("detector").sort())
        return [
            f"At {', '.join(names[:5])}{' and others' * (len(names) > 5)}, "
            + spacing_warning(spacing_s, interval_s)
            + " If each row is a single vehicle, give per_vehicle: true in a map."
            * (spacing_s < MIN_INTERVAL_S)
            for spacing_s, interval_s, names in sorted(found.iter_rows())[:5]
        ]

    def _about_units(self) -> list[str]:
        lanes = pl.when(pl.col("lane").is_null()).then("lanes").otherwise(1)
        hour = pl.col("time").dt.convert_time_zone(self._network.timezone).dt.hour()
        rows = pl.concat(self._samples).with_columns(
            lane_vph=pl.col("flow_vph") / lanes, is_day=hour.is_between(*DAY_HOURS, "left")
        )

        def quantile(column: str, share: float, where: pl.Expr) -> float | None:
            values = rows.filter(where, pl.col(column) > 0)[column]
            return values.quantile(share) if len(values) >= LEAST_READINGS else None

        found = []
        is_light = pl.col("occupancy_pct").fill_null(0) < LIGHT_OCCUPANCY_PCT
        free_kmh, (low, high) = quantile("free_kmh", 0.5, is_light) or 0, FREE_SPEED_SHARES
        if (top_kmh := quantile("speed_kmh", 0.95, is_light)) and top_kmh < low * free_kmh:
            found.append(
                f"Speeds hardly exceed {top_kmh:.0f} km/h, on a road whose free speed is "
                f"{free_kmh:.0f}. Unless it was jammed throughout, they are speed_mph or speed_m_s."
            )
        if (usual_kmh := quantile("speed_kmh", 0.75, is_light)) and usual_kmh > high * free_kmh:
            found.append(
                f"Speeds are often {usual_kmh:.0f} km/h, on a road whose free speed is "
                f"{free_kmh:.0f}. If they were read as mph or m/s, they are speed_kmh."
            )
        if (top_vph := quantile("lane_vph", 0.75, pl.lit(True))) and top_vph > BUSY_LANE_VPH[1]:
            found.append(
                f"Flows are often {top_vph:,.0f} veh/h a lane, which no lane carries. Check "
                "interval_s, the lanes, and that a flow_vph is not read as a count."
            )
        by_day = pl.col("is_day") & is_light
        if (top_vph := quantile("lane_vph", 0.95, by_day)) and top_vph < BUSY_LANE_VPH[0]:
            found.append(
                f"Flows hardly exceed {top_vph:.0f} veh/h a lane, even by day. Check interval_s, "
                "and that a count is not read as flow_vph."
            )
        usual_pct = quantile("occupancy_pct", 0.5, pl.col("lane_vph") > STEADY_LANE_VPH)
        if usual_pct and not LEAST_OCCUPANCY_PCT <= usual_pct <= 100:
            unit = "occupancy_fraction" if usual_pct < LEAST_OCCUPANCY_PCT else "occupancy_pct"
            found.append(
                f"Occupancies are about {usual_pct:.3g}% in busy lanes. They may be {unit}."
            )
        return found
