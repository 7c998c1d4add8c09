// Units, times, and the service's codes in plain words.

const KM_PER_MILE = 1.609344;
const UNITS = {
  kmh: { speed: "km/h", length: "km", km: 1, step: 20 },
  mph: { speed: "mph", length: "mi", km: KM_PER_MILE, step: 10 },
};

export const units = () => UNITS[localStorage.getItem("units")] ?? UNITS.kmh;
export const speed = (kmh) => `${Math.round(kmh / units().km)} ${units().speed}`;
export const length = (km) => `${+(km / units().km).toFixed(2)} ${units().length}`;
export const whole = (value) => Math.round(value).toLocaleString("en");

export const blockage = (place, lostShare) => `${place.link} at ${length(place.at_km)}: ${Math.round(100 * lostShare)}% of capacity lost`;

export function duration(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

export const clock = (time, timeZone, options = { timeStyle: "short" }) =>
  new Date(time).toLocaleString("en-GB", { timeZone, ...options });

export const LEVELS = {
  hierarchical: "Hierarchical control",
  coordinated: "Coordinated control",
  local: "Local control",
  fallback: "Fallback rates",
  off: "No control",
};

export const KINDS = {
  storage_failing: "Storage is failing",
  feed_silent: "Silent feed",
  driver_silent: "Silent field driver",
  incident: "Suspected incident",
  queue_over_limit: "Queue over its limit",
  wait_over_limit: "Wait over its limit",
  meter_not_obeyed: "Meter not obeyed",
  meter_unreachable: "Meter not reachable",
  control_degraded: "Degraded control",
  detector_failed: "Failed detector",
};

const CAUSES = {
  alinea: "Keeping the merge from jamming",
  fl_alinea: "Holding the motorway's flow at its target",
  strategy: "Metering by its strategy's own rule",
  coordination: "Holding traffic back for a bottleneck downstream",
  plan: "Following the plan for the whole network",
  fallback: "No plan, so keeping its own merge from jamming",
  time_of_day: "On its timetable",
  fallback_rate: "No detector data, so on a safe rate",
  minimum_rate: "Holding back as much as it may",
  maximum_rate: "Standing by at its fastest rate",
  change_limit: "Moving gradually to a new rate",
  queue_override: "Letting more through: the ramp is full",
  wait_override: "Letting more through: the wait is long",
  queue_uncertain: "Letting more through: the ramp may be full",
  flush: "Emptying the queue, and then switching off",
  operator: "Set by an operator",
};
const CAUSES_WHILE_OFF = ["operator", "off", "queue_override", "time_of_day", "fallback_rate"];

export function why(rate) {
  const detail = rate.reason.replace(/^off: /, "");
  if (rate.resting && rate.cause !== "operator") return ["Resting in green: nobody needs holding back", ""];
  if (rate.metering) return [CAUSES[rate.cause] ?? "Set by its strategy", detail];
  if (CAUSES_WHILE_OFF.includes(rate.cause)) return [`Off: ${detail}`, ""];
  return ["No need to hold traffic back", ""];
}

const MERGE_CAUSES = { light_traffic: "traffic is light", long_queue: "the queue is long" };

export const mergeSign = (sign) => (sign.lit ? `Merge sign says “Move left”: ${MERGE_CAUSES[sign.cause]}` : "Merge sign is dark");
