// The alarms of one network, which lead its page, and the page of all networks.

import { badge, button, byId, element, fill, small } from "./dom.js";
import { KINDS, LEVELS, blockage, clock, duration } from "./words.js";

const TONES = { critical: "bad", warning: "warn" };
const SEVERITIES = { critical: "Critical", warning: "Warning" };
const count = (alarms) => (alarms ? alarms.critical + alarms.warning : 0);
const counted = (number, word) => `${number} ${word}${number === 1 ? "" : "s"}`;
export const isOfRamp = (alarm) => /^(queue|wait|meter)_/.test(alarm.kind);
export const kindOf = (alarm) => KINDS[alarm.kind] ?? alarm.kind;

export function alarmBadge(alarms, suffix = "") {
  if (!count(alarms)) return badge("good", "No alarms");
  return badge(alarms.critical ? "bad" : "warn", counted(count(alarms), "alarm") + suffix);
}

function alarmItem(alarm, timezone) {
  const { acknowledged: seen, id } = alarm;
  const about = [`${kindOf(alarm)}, since ${clock(alarm.since, timezone)}`];
  if (alarm.link) about.push(blockage(alarm, alarm.capacity_lost_share));
  if (alarm.recovering) about.push("Recovering: it clears if that lasts");
  if (seen) about.push(`Acknowledged by ${seen.who}${seen.note ? `: ${seen.note}` : ""}`);
  const action = (text, name, value = id) => button(text, name, value, `${text.replace("…", "")}: ${kindOf(alarm)} ${alarm.subject}`);
  return element("li", { className: seen ? "seen" : alarm.severity },
    badge(TONES[alarm.severity], SEVERITIES[alarm.severity]),
    element("div", {}, alarm.message, small(about.join(". "))),
    isOfRamp(alarm) ? action("History", "history", alarm.subject) : null,
    alarm.kind === "incident" ? action("Confirm", "confirm") : null,
    ["incident", "driver_silent"].includes(alarm.kind) ? action("Dismiss", "dismiss") : null,
    seen ? null : action("Acknowledge…", "acknowledge"),
  );
}

export function showAlarms({ alarms, road }) {
  const waiting = alarms.filter((it) => !it.acknowledged).length;
  const summary = alarms.length ? `${counted(alarms.length, "alarm")}, ${waiting} not acknowledged` : "";
  // A screen reader says it whenever it is set.
  if (byId("alarm-summary").textContent !== summary) byId("alarm-summary").textContent = summary;
  byId("alarms").hidden = !alarms.length;
  byId("acknowledge-all").hidden = waiting < 2;
  fill(byId("alarm-list"), alarms.map((it) => alarmItem(it, road.timezone)));
}

function networkRow(status) {
  const { alarms, first_alarm: first, level } = status;
  const href = `?${new URLSearchParams({ network: status.name })}`;
  const feed = { live: badge("good", "Live"), silent: badge("bad", "Silent"), waiting: badge("plain", "Waiting") }[status.feed];
  const news = first ? [first.message, small(kindOf(first))] : [level ? (status.problems[0] ?? "") : "No replica that controls it can be reached"];
  return element("tr", {},
    element("td", {}, element("a", { href }, status.name)),
    element("td", {}, ...(level ? [alarmBadge(alarms), count(alarms) ? small(`${alarms.unacknowledged} not acknowledged`) : null] : [badge("bad", "Unknown")])),
    element("td", {}, ...(level ? [badge(status.degraded ? "warn" : "plain", LEVELS[level] ?? level), small(status.strategy + (status.shadow ? ", in shadow" : ""))] : [])),
    element("td", {}, ...(level ? [feed, status.age_s === null ? null : small(`${duration(status.age_s)} ago`)] : [])),
    element("td", { className: "number" }, `${status.metering_count ?? "–"} of ${status.meter_count}`),
    element("td", {}, ...news),
  );
}

export function showNetworks(statuses) {
  const urgency = ({ level, alarms }) => (!level ? 5 : 2 * Boolean(alarms.unacknowledged) + Boolean(alarms.critical) + Boolean(count(alarms)));
  const sorted = statuses.toSorted((a, b) => urgency(b) - urgency(a) || a.name.localeCompare(b.name));
  fill(byId("network-rows"), sorted.map(networkRow));
}

export function summed(statuses) {
  const sum = (name) => statuses.reduce((total, it) => total + (it.alarms?.[name] ?? 0), 0);
  return { critical: sum("critical"), warning: sum("warning"), unacknowledged: sum("unacknowledged") };
}

// An alarm on another network must not wait for somebody to look there.
export function showAlarmsElsewhere(statuses) {
  const alarms = summed(statuses);
  fill(byId("elsewhere"), count(alarms) ? [alarmBadge(alarms, " elsewhere")] : []);
}
