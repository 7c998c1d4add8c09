// The header, the table of ramps, and the lists beside it.

import { alarmBadge, isOfRamp, kindOf } from "./alarms.js";
import { badge, button, byId, element, fill, offer, small } from "./dom.js";
import { LEVELS, blockage, clock, duration, length, mergeSign, speed, units, whole, why } from "./words.js";

const STALE_INTERVALS = 2; // as long as rates are valid
const NOTABLE_ERROR_VEH = 3;

// `trouble` says why the service could not be read, if it could not.
export function showStatus(view, trouble) {
  const { status, road } = view ?? {}, badges = [], alerts = [];
  const ageS = status?.age_s == null ? null : status.age_s + (Date.now() - view.readAt) / 1000;
  const isOld = status?.feed === "silent" || ageS > STALE_INTERVALS * (status?.interval_s ?? 30);
  document.body.classList.toggle("stale", Boolean(trouble) || isOld);
  if (trouble) alerts.push(["bad", `${trouble}${view ? " What you see is out of date." : ""}`]);
  else if (isOld) alerts.push(["bad", `No measurements for ${duration(ageS)}. What you see is out of date.`]);
  if (status && !trouble) {
    // Nothing is green while an alarm stands.
    if (status.alarms) badges.push(alarmBadge(status.alarms));
    badges.push(badge(status.degraded ? "warn" : status.first_alarm ? "plain" : "good", LEVELS[status.level] ?? status.level));
    if (status.shadow) badges.push(badge("manual", "Shadow: not driving the signals"));
    if (status.storage === "failing") badges.push(badge("bad", "Not storing"));
    if (status.storage === "none") badges.push(badge("plain", "No database"));
    const unsaid = status.problems.filter((it) => !view.alarms.some((alarm) => alarm.message === it));
    alerts.push(...unsaid.map((it) => ["warn", `${it}.`]));
  }
  if (view?.every && !trouble) {
    const unknown = view.every.filter((it) => !it.level).length;
    if (unknown) badges.push(badge("bad", `${unknown} not reached`));
    if (!unknown || view.every.some((it) => it.first_alarm)) badges.push(alarmBadge(view.alarmCounts));
  }
  const waiting = (view?.alarmCounts ?? status?.alarms)?.unacknowledged;
  document.title = waiting ? `(${waiting}) rampctl` : "rampctl";
  fill(byId("badges"), badges);
  fill(byId("alerts"), alerts.map(([className, text]) => element("p", { className }, text)));
  fill(byId("notices"), (status?.notices ?? []).map((it) => element("p", { className: "plain" }, it.replaceAll("`", ""))));
  const style = { dateStyle: "medium", timeStyle: "medium" };
  byId("clock").textContent = status?.last_batch
    ? `Data of ${clock(status.last_batch, road.timezone, style)}, received ${duration(ageS)} ago`
    : "";
}

const alarmsOf = (rate, alarms) => alarms.filter((it) => it.subject === rate.ramp && isOfRamp(it));

function rampRow(rate, road, alarms, sign) {
  const limit = road.origins.find((it) => it.id === rate.ramp)?.max_queue_veh, signal = rate.signal;
  const [sentence, detail] = why(rate), isManual = rate.cause === "operator";
  const state = isManual && rate.rate_vph === 0 ? "Closed" : rate.resting ? "Resting" : { off: "Off", metering: "Metering", flushing: "Flushing" }[rate.phase];
  const bar = limit && element("meter", { max: limit, high: 0.85 * limit, optimum: 0, value: Math.round(rate.queue_veh) });
  const doubt = rate.queue_error_veh >= NOTABLE_ERROR_VEH ? ` ± ${whole(rate.queue_error_veh)}` : "";
  const flags = alarmsOf(rate, alarms).map((it) => element("small", { className: "alarmed" }, kindOf(it)));
  const timing = signal && `${signal.vehicles_per_green} per green, red ${signal.red_s.toFixed(1)} s`;
  return element("tr", {},
    element("td", {}, Object.assign(button(rate.ramp, "history", rate.ramp), { className: "link", title: "Its last hours" })),
    element("td", {}, badge(isManual ? "manual" : rate.resting ? "good" : rate.metering ? "warn" : "plain", state), ...flags),
    element("td", { className: "number" }, ...(rate.resting ? [small("resting in green")] : signal && rate.rate_vph ? [whole(rate.rate_vph), small(timing)] : ["–"])),
    element("td", { className: "queue" }, bar ?? "", whole(rate.queue_veh) + doubt + (limit ? ` of ${whole(limit)}` : "")),
    element("td", { className: "number" }, rate.queue_veh < 1 ? "–" : duration(rate.wait_s)),
    element("td", { className: "why" }, sentence, detail && small(detail), sign?.lit ? small(mergeSign(sign)) : ""),
    element("td", {}, button("Override…", "override", rate.ramp)),
  );
}

function orderItem(text, order, road, action) {
  const end = order.until ? `until ${clock(order.until, road.timezone)}` : order.duration_min ? `for ${order.duration_min} min` : "open-ended";
  const terms = [`By ${order.who}, ${end}`, order.note].filter(Boolean).join(": ");
  return element("li", {}, element("div", {}, text, small(terms)), action);
}

function showSigns(road, overrides) {
  const { sign, limit } = byId("sign-form").elements;
  byId("signs").hidden = !road.signs.length;
  fill(byId("sign-overrides"), overrides.map((it) =>
    orderItem(`${it.sign}: ${it.limit_kmh ? speed(it.limit_kmh) : "blank"}`, it, road, button("Release", "releaseSign", it.sign, `Release: ${it.sign}`))));
  offer(sign, road.signs.map((it) => it.id));
  offer(limit, [...road.sign_limits_kmh.map(String).toReversed(), "blank"], (it) => (it === "blank" ? "Blank" : speed(it)));
}

function showTravelTimes({ routes }) {
  const minutes = (seconds, prefix = "") =>
    element("td", { className: "number" }, seconds === null ? "–" : `${prefix}${(seconds / 60).toFixed(1)} min`);
  byId("travel-times").hidden = !routes.length;
  fill(byId("routes"), routes.map((it) => element("tr", {},
    element("td", {}, it.route, small(length(it.length_km)), it.standstill ? element("small", { className: "alarmed" }, "Standstill") : ""),
    minutes(it.free_flow_s),
    ...[it.instantaneous_s, it.forecast_s].map((seconds) => minutes(seconds, it.standstill ? "≥ " : "")),
  )));
}

function showDetectors(detectors) {
  const count = (...states) => detectors.filter((it) => states.includes(it.status)).length;
  byId("detector-count").textContent =
    `${count("ok")} good, ${count("faulty", "failed")} set aside, ${count("no_data")} without data`;
  fill(byId("detector-grid"), detectors.map((it) =>
    element("i", { className: it.status, title: `${it.id}: ${it.status.replace("_", " ")}` })));
  fill(byId("detectors"), detectors.filter((it) => it.reasons.length).map((it) =>
    element("li", {}, element("div", {}, it.id, ...it.reasons.map(small)), button("Restore", "restore", it.id))));
}

export function showPanels({ road, rates, alarms, incidents, overrides, signOverrides, detectors, audit, travelTimes }) {
  // The road's order would put the few meters that work among the many that rest.
  const rank = (it) => (alarmsOf(it, alarms).length ? 0 : !it.metering ? 3 : it.resting ? 2 : 1);
  const ramps = (rates?.rates ?? []).toSorted((a, b) => rank(a) - rank(b));
  fill(byId("ramps"), ramps.map((it) => rampRow(it, road, alarms, rates.merge_signs.find((sign) => sign.ramp === it.ramp))));
  fill(byId("incidents"), incidents.map((it) => orderItem(blockage(it, it.severity), it, road, button("Clear", "clear", it.id))));
  fill(byId("overrides"), overrides.map((it) => {
    const text = `${it.ramp}: ${it.rate_vph === null ? "off" : it.rate_vph === 0 ? "closed" : `${whole(it.rate_vph)} veh/h`}`;
    return orderItem(text, it, road, button("Release", "release", it.ramp));
  }));
  showSigns(road, signOverrides);
  showTravelTimes(travelTimes);
  showDetectors(detectors);
  fill(byId("audit"), audit.map(({ at, who, action, details }) => {
    const subject = (details.kind && `${kindOf(details)} ${details.subject}`) ?? details.ramp ?? details.sign ?? details.link ?? details.detector ?? details.driver ?? details.strategy ?? details.arm;
    const when = clock(at, road.timezone, { dateStyle: "medium", timeStyle: "short" });
    return element("li", {}, element("div", {}, subject ? `${action}: ${subject}` : action, small(`${who}, ${when}`)));
  }));
  offer(byId("incident-form").elements.link, [...new Set(road.segments.map((it) => it.link))]);
  offer(byId("override-form").elements.ramp, road.origins.filter((it) => it.is_metered).map((it) => it.id));
  offer(byId("detector-form").elements.detector, detectors.map((it) => it.id));
  document.querySelector(".length-unit").textContent = units().length;
}
