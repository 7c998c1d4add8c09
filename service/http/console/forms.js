// Operators' orders. Each form shows the service's answer beneath itself.

import { Refusal, call, path } from "./api.js";
import { byId, offer } from "./dom.js";
import { openHistory } from "./history.js";
import { units } from "./words.js";

const NO_ANSWER = "The service did not answer. Check whether the order took effect.";
const minutes = (field) => (field.value ? { duration_min: Number(field.value) } : {});
let shownControl = null;

// An operator's unsent choice stays until the strategy in force changes.
export function showControl(network, control) {
  const fields = byId("control-form").elements, shown = JSON.stringify([network, control]);
  if (shown === shownControl) return;
  shownControl = shown;
  offer(fields.strategy, control.strategies);
  fields.strategy.value = control.strategy;
  fields.mode.value = control.shadow ? "shadow" : "control";
}

export function connectForms(currentView, refresh) {
  // Returns whether it was taken.
  async function send(form, method, route, body) {
    const output = form.querySelector("output"), submit = form.querySelector("button:not([type])") ?? {};
    const say = (className, textContent) => Object.assign(output, { className, textContent });
    // Not `disabled`, which would take the keyboard's place away.
    if (submit.ariaDisabled) return false;
    let isTaken = true;
    submit.ariaDisabled = "true";
    try {
      const { warnings } = await call(path("networks", currentView().name, ...route), method, body);
      say("warn", warnings.join(" "));
      if (form.elements.note) form.elements.note.value = "";
    } catch (error) {
      say("bad", error instanceof Refusal ? error.message : NO_ANSWER);
      isTaken = false;
    }
    submit.ariaDisabled = null;
    return isTaken;
  }

  const orders = {
    "incident-form": (it) => ["POST", ["incidents"], {
      link: it.link.value, at_km: it.at.value * units().km, lanes_blocked: Number(it.lanes.value),
      note: it.note.value, ...minutes(it.minutes),
    }],
    "override-form": (it) => ["PUT", ["overrides", it.ramp.value], {
      ...(it.mode.value === "rate" ? { rate_vph: Number(it.rate.value) } : { [it.mode.value]: true }),
      note: it.note.value, ...minutes(it.minutes),
    }],
    "sign-form": (it) => ["PUT", ["sign-overrides", it.sign.value], {
      ...(it.limit.value === "blank" ? { blank: true } : { limit_kmh: Number(it.limit.value) }),
      note: it.note.value, ...minutes(it.minutes),
    }],
    "detector-form": (it) => ["PUT", ["detectors", it.detector.value], { failed: true }],
    "control-form": (it) => ["PATCH", ["control"], { strategy: it.strategy.value, shadow: it.mode.value === "shadow" }],
    "trial-form": (it) => ["POST", ["trial"], {
      arms: [it.baseline.value, it.rival.value], days: Number(it.days.value), note: it.note.value,
      ...(it.types.value ? { day_types: [it.types.value] } : {}),
    }],
  };
  for (const [id, order] of Object.entries(orders)) {
    byId(id).addEventListener("submit", (event) => {
      event.preventDefault();
      send(byId(id), ...order(byId(id).elements)).then(refresh);
    });
  }

  const override = byId("override-form").elements, incident = byId("incident-form").elements;
  override.mode.addEventListener("change", () => {
    override.rate.disabled = override.mode.value !== "rate";
    override.minutes.required = !override.rate.disabled;
  });
  let toAcknowledge = [];
  byId("acknowledge-form").addEventListener("submit", async (event) => {
    event.preventDefault();
    const form = event.target, body = { note: form.elements.note.value };
    for (const { id } of toAcknowledge) {
      const stands = currentView().alarms.some((it) => it.id === id && !it.acknowledged);
      if (stands && !(await send(form, "POST", ["alarms", id, "acknowledge"], body))) return;
    }
    byId("acknowledge").close();
    refresh();
  });

  const actions = {
    // "All" are those that the operator has seen, and none that is raised meanwhile.
    acknowledge: (id) => {
      toAcknowledge = currentView().alarms.filter((it) => !it.acknowledged && ["all", String(it.id)].includes(id));
      byId("acknowledge-what").textContent = id === "all" ? `${toAcknowledge.length} alarms` : toAcknowledge[0].message;
      byId("acknowledge-form").reset();
      byId("acknowledge").showModal();
    },
    history: (ramp) => openHistory(currentView(), ramp),
    close: (dialog) => byId(dialog).close(),
    stopTrial: () => send(byId("trial-form"), "DELETE", ["trial"]),
    releaseSign: (sign) => send(byId("sign-form"), "DELETE", ["sign-overrides", sign]),
    clear: (id) => send(byId("incident-form"), "DELETE", ["incidents", id]),
    confirm: (id) => send(byId("alarms"), "POST", ["alarms", id, "confirm"], {}),
    dismiss: (id) => send(byId("alarms"), "POST", ["alarms", id, "dismiss"], {}),
    release: (ramp) => send(byId("override-form"), "DELETE", ["overrides", ramp]),
    restore: (id) => send(byId("detector-form"), "PUT", ["detectors", id], { failed: false }),
    override: (ramp) => {
      override.ramp.value = ramp;
      override.mode.focus();
    },
  };
  document.addEventListener("click", ({ target }) => {
    if (target.type === "button") actions[target.name]?.(target.value)?.then(refresh);
    if (target.dataset.ramp) actions.history(target.dataset.ramp);
    if (target.dataset.sign) {
      byId("sign-form").elements.sign.value = target.dataset.sign;
      byId("sign-form").elements.limit.focus();
    }
    const segment = currentView()?.road?.segments[target.dataset.segment];
    if (segment) {
      incident.link.value = segment.link;
      incident.at.value = ((segment.at_km + segment.length_km / 2) / units().km).toFixed(2);
      incident.lanes.focus();
    }
  });
}
