// Operators' orders. Each form shows the service's answer beneath itself.

import { Refusal, call, path } from "./api.js";
import { byId, offer } from "./dom.js";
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
  async function send(form, method, route, body) {
    const output = form.querySelector("output"), submit = form.querySelector("button");
    const say = (className, textContent) => Object.assign(output, { className, textContent });
    submit.disabled = true;
    try {
      const { warnings } = await call(path("networks", currentView().name, ...route), method, body);
      say("warn", warnings.join(" "));
      if (form.elements.note) form.elements.note.value = "";
    } catch (error) {
      say("bad", error instanceof Refusal ? error.message : NO_ANSWER);
    }
    submit.disabled = false;
    refresh();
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
    "detector-form": (it) => ["PUT", ["detectors", it.detector.value], { failed: true }],
    "control-form": (it) => ["PATCH", ["control"], { strategy: it.strategy.value, shadow: it.mode.value === "shadow" }],
  };
  for (const [id, order] of Object.entries(orders)) {
    byId(id).addEventListener("submit", (event) => {
      event.preventDefault();
      send(byId(id), ...order(byId(id).elements));
    });
  }

  const override = byId("override-form").elements, incident = byId("incident-form").elements;
  override.mode.addEventListener("change", () => {
    override.rate.disabled = override.mode.value !== "rate";
    override.minutes.required = !override.rate.disabled;
  });
  const actions = {
    clear: (id) => send(byId("incident-form"), "DELETE", ["incidents", id]),
    confirm: (id) => send(byId("incident-form"), "POST", ["alarms", id, "confirm"], {}),
    dismiss: (id) => send(byId("incident-form"), "POST", ["alarms", id, "dismiss"], {}),
    release: (ramp) => send(byId("override-form"), "DELETE", ["overrides", ramp]),
    restore: (id) => send(byId("detector-form"), "PUT", ["detectors", id], { failed: false }),
    override: (ramp) => {
      override.ramp.value = ramp;
      override.mode.focus();
    },
  };
  document.addEventListener("click", ({ target }) => {
    if (target.type === "button") actions[target.name]?.(target.value);
    const segment = currentView()?.road.segments[target.dataset.segment];
    if (segment) {
      incident.link.value = segment.link;
      incident.at.value = ((segment.at_km + segment.length_km / 2) / units().km).toFixed(2);
      incident.lanes.focus();
    }
  });
}
