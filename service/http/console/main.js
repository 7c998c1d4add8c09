// Reads the service every two seconds, and shows what it said.

import { showAlarms, showAlarmsElsewhere, showNetworks, summed } from "./alarms.js";
import { Refusal, call, key, path } from "./api.js";
import { byId, keepingFocus, offer } from "./dom.js";
import { drawMap, drawRoad } from "./drawings.js";
import { connectForms, showControl } from "./forms.js";
import { extendHistory } from "./history.js";
import { drawOutline } from "./outline.js";
import { showPanels, showStatus } from "./panels.js";
import { openReport, showTrial } from "./trial.js";

const REFRESH_MS = 2000, EVERY_MS = 10000, SHAPES_MS = 60000, AUDIT_ENTRIES = 6;
let view = null, trouble = "", timer = null, round = 0, every = [], everyAt = 0;

async function read() {
  const asked = new URLSearchParams(location.search), showsAll = asked.has("all");
  if (showsAll || !every.length || Date.now() - everyAt > EVERY_MS) [every, everyAt] = [await call("status"), Date.now()];
  const names = every.map((it) => it.name);
  if (!names.length) throw new Refusal(404, "The service has no network yet.");
  if (showsAll) return { every, alarmCounts: summed(every) };
  const wanted = asked.get("network");
  const name = names.includes(wanted) ? wanted : names[0], own = (route) => call(path("networks", name, route));
  offer(byId("network"), names);
  byId("network").value = name;
  const [status, readAt] = [await own("status"), Date.now()];
  // The audit trail is the only part that needs the database.
  const trail = `audit?${new URLSearchParams({ network: name, limit: AUDIT_ENTRIES })}`;
  const [rates, audit, road, speeds, alarms, incidents, overrides, signOverrides, detectors, control, trial, travelTimes] = await Promise.all([
    status.feed === "waiting" ? null : own("rates"),
    status.storage === "failing" ? [] : call(trail).catch(() => []),
    ...["road", "speeds", "alarms", "incidents", "overrides", "sign-overrides", "detectors", "control", "trial", "travel-times"].map(own),
  ]);
  // The network file is large and seldom changes.
  const isFresh = view?.name === name && readAt - view.shapesAt < SHAPES_MS;
  const { shapes = [], shapesAt = readAt } = isFresh ? view : await call(path("networks", name));
  return { name, status, readAt, shapes, shapesAt, rates, audit, road, speeds, alarms, incidents, overrides, signOverrides, detectors, control, trial, travelTimes };
}

function show() {
  document.querySelector("main").hidden = !view?.name;
  byId("overview").hidden = !view?.every;
  showStatus(view, trouble);
  showAlarmsElsewhere(view?.name ? every.filter((it) => it.name !== view.name) : []);
  if (view?.every) showNetworks(view.every);
  if (!view?.name) return;
  showAlarms(view);
  drawOutline(view); // first, since it takes width from the others
  drawRoad(view);
  drawMap(view);
  showPanels(view);
  showControl(view.name, view.control);
  showTrial(view);
  extendHistory(view.status.last_batch);
}

async function refresh() {
  clearTimeout(timer);
  const own = ++round;
  const outcome = await read().catch((error) => error);
  if (own !== round) return; // a later refresh has overtaken this one
  const needsKey = outcome instanceof Refusal && outcome.status === 401;
  if (needsKey) {
    byId("sign-in").querySelector("output").textContent = key.get() ? "That key is not valid." : "";
    key.clear();
    [view, trouble] = [null, ""];
  } else if (outcome instanceof Error) {
    trouble = outcome instanceof Refusal ? outcome.message : "The service does not answer.";
  } else {
    [view, trouble] = [outcome, ""];
  }
  byId("sign-in").hidden = !needsKey;
  byId("network").hidden = byId("all").hidden = needsKey || Boolean(view?.every);
  byId("sign-out").hidden = !key.get();
  if (!needsKey) timer = setTimeout(refresh, REFRESH_MS);
  keepingFocus(show);
}

byId("sign-in").querySelector("output").className = "bad";
byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  key.set(encodeURIComponent(event.target.elements.key.value.trim()));
  event.target.reset();
  refresh();
});
byId("sign-out").addEventListener("click", () => {
  key.clear();
  refresh();
});
byId("network").addEventListener("change", ({ target }) => {
  history.replaceState(null, "", `?${new URLSearchParams({ network: target.value })}`);
  view = null; // no order may go to the network that was shown before
  show();
  refresh();
});
byId("units").value = localStorage.getItem("units") ?? "kmh";
byId("units").addEventListener("change", ({ target }) => {
  localStorage.setItem("units", target.value);
  show();
});
for (const link of document.querySelectorAll("#reports a")) link.addEventListener("click", openReport);
addEventListener("resize", show);
setInterval(() => showStatus(view, trouble), 1000);
connectForms(() => view, refresh);
refresh();
