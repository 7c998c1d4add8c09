// The trial's schedule, and the links to the reports.

import { Refusal, ask, path } from "./api.js";
import { button, byId, element, fill, offer, small } from "./dom.js";

const DAYS_AHEAD = 7, REPORT_MS = 600000;
const dayName = (day, style) => new Date(day).toLocaleDateString(undefined, { ...style, timeZone: "UTC" });
let offered = null;

function summary(trial) {
  const days = Object.keys(trial.schedule), date = (day) => dayName(day, { dateStyle: "medium" });
  const state = {
    running: trial.arm ? `Today: ${trial.arm}.` : trial.followed.length ? "Today is not part of it." : `It starts on ${date(days[0])}.`,
    stopped: `Stopped${trial.cause ? `: ${trial.cause}` : "."}`,
    finished: "Finished.",
  }[trial.state];
  const [baseline, ...others] = trial.arms.map((it) => it.name);
  const terms = `By ${trial.who}. ${trial.followed.length} of ${days.length} days begun; the last is ${date(days.at(-1))}.`;
  return element("li", {}, element("div", {}, `${others.join(", ")} against ${baseline}. ${state}`, small(terms)),
    trial.state === "running" ? button("Stop", "stopTrial", "", "Stop the trial") : "");
}

function comingDays(trial) {
  const days = Object.entries(trial.schedule).filter(([day]) => day > (trial.followed.at(-1) ?? "")).slice(0, DAYS_AHEAD);
  const named = days.map(([day, arm]) => `${dayName(day, { weekday: "short", day: "numeric" })}: ${arm}`);
  return named.length ? [element("li", {}, element("div", {}, "Next", small(named.join(" · "))))] : [];
}

export function showTrial({ name, trial, control }) {
  const isRunning = trial?.state === "running", form = byId("trial-form");
  fill(byId("trial"), trial ? [summary(trial), ...(isRunning ? comingDays(trial) : [])] : []);
  form.classList.toggle("running", isRunning);
  byId("control-ends-trial").hidden = !isRunning;
  byId("trial-report").hidden = !trial?.followed.length;
  for (const link of document.querySelectorAll("#reports a")) link.href = `../v1/${path("networks", name, "report.html")}?${link.dataset.query}`;
  if (offered === name) return;
  offered = name;
  for (const select of [form.elements.baseline, form.elements.rival]) offer(select, ["shadow", ...control.strategies]);
  form.elements.rival.value = control.strategy;
}

// A plain link could not carry the key. The tab opens first, while the click still allows it.
export async function openReport(event) {
  event.preventDefault();
  const output = byId("reports").querySelector("output"), tab = open();
  const say = (className, textContent) => Object.assign(output, { className, textContent });
  say("", "Making the report…");
  if (tab) tab.document.body.textContent = "Making the report. This takes a few seconds for each day.";
  try {
    const response = await ask(event.target.href, { signal: AbortSignal.timeout(REPORT_MS) });
    const page = URL.createObjectURL(await response.blob());
    if (tab) tab.location = page;
    else element("a", { href: page, download: "report.html" }).click();
    say("", "");
  } catch (error) {
    tab?.close();
    say("bad", error instanceof Refusal ? error.message : "The service did not answer.");
  }
}
