// The clock, the measures, and the warning that the picture is old.

import { $, fill, h, svg } from "./dom.js";
import { isStale, now, on, store } from "./store.js";
import { clockFace, dateLine, number, span } from "./format.js";

const TROUBLE = {
  no_console: ["The console is out of reach.", "This page keeps trying."],
  no_broker: ["The broker is gone.", "The console keeps trying."],
  flapping: ["The broker keeps dropping the console.", "Is another program using its account?"],
  no_coordinator: ["No coordinator is running.", "No task is being answered or moved."],
  checking: ["Waiting to hear from the coordinator.", "So far there is only what the broker had stored."],
};
const HEALTH = { live: "Live", checking: "Checking", connecting: "Connecting" };

function showCondition() {
  const { health, problem, region, policy, scale } = store.condition;
  let warning = problem && [h("b", {}, "The coordinator is accepting no tasks: "), problem];
  const down = Object.keys(store.alerting).filter((name) => !store.alerting[name].online);
  if (down.length) {
    warning ||= [h("b", {}, "Responders are not being alerted."),
      ` The service ${down.join(", ")} is down, so they cannot answer either. Call them.`];
  }
  if (isStale()) {
    const [what, advice] = TROUBLE[health];
    const age = store.liveAt ? `What you see was last live at ${clockFace(store.liveAt)}.` : "Nothing here is live.";
    warning = [h("b", {}, what), ` ${age} ${advice}`];
  }
  fill($("warning"), warning);
  $("warning").hidden = !warning;
  $("warning").dataset.health = health;
  document.body.classList.toggle("stale", isStale());
  $("health").dataset.health = health;
  fill($("health"), HEALTH[health] ?? "Not live");
  const setting = [region && `Region ${region}`, policy && `policy ${policy}`, scale !== 1 && `${scale}×`];
  fill($("setting"), setting.filter(Boolean).join(" · "));
  fill($("clock"), clockFace(now()));
  fill($("date"), dateLine(now()));
}

function sparkline(values) {
  const low = Math.min(...values);
  const range = Math.max(...values) - low;
  const points = values.map((value, i) =>
    `${1 + (70 * i) / Math.max(1, values.length - 1)},${range ? 19 - (16 * (value - low)) / range : 11}`);
  return svg("svg", { viewBox: "0 0 72 22" }, svg("polyline", { points: points.join(" ") }));
}

function measure(id, label, values, worded) {
  return h("div", {},
    h("dt", {}, label),
    h("dd", { id }, values.length ? worded(values.at(-1)) : "–"),
    h("dd", { "aria-hidden": true }, sparkline(values)));
}

let shown;

function showMeasures() {
  if (store.measures === shown || !store.measures) return;
  const { tasks, accepted, acceptance_rate, mean_move_km, mean_wait_s } = (shown = store.measures);
  const wait = (wait_s) => (wait_s < 7200 ? `${(wait_s / 60).toFixed(1)} min` : span(wait_s));
  fill($("measures"),
    measure("acceptance", `Accepted, ${number(accepted)} of ${number(tasks)}`, acceptance_rate,
      (rate) => `${(100 * rate).toFixed(1)}%`),
    measure("mean-move", "Mean move", mean_move_km, (move_km) => `${move_km.toFixed(2)} km`),
    measure("mean-wait", "Mean wait", mean_wait_s, wait));
}

on("frame", showCondition);
on("frame", showMeasures);
setInterval(() => fill($("clock"), clockFace(now())), 250);
