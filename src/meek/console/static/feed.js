// Each task's latest decision, newest first, under the failures and moves not yet dismissed.

import { $, fill, h, list } from "./dom.js";
import { glyph } from "./glyphs.js";
import { alertOf, dismiss, marked, now, on, pick, showsTask, store } from "./store.js";
import { decided, km, number, when } from "./words.js";

const FEED_ROWS = 30;
const ALERT_ROWS = 20;

const drawn = new WeakMap();
let alerts = [];
let feedRows = FEED_ROWS;

const latest = (task) => task.decisions.at(-1);
const newestFirst = (a, b) => latest(b).at - latest(a).at || (a.id < b.id ? 1 : -1);

function entry(task, alert) {
  const decision = (alert && task.decisions.findLast(({ kind }) => kind === alert)) || latest(task);
  const booked = decision.kind === "accepted" || decision.kind === "moved";
  const facts = [
    decided(decision, now()),
    booked && km(task.distance_km),
    task.shown !== "booked" && task.state !== decision.kind && task.state,
  ];
  return [
    glyph(alert ?? task.shown),
    h("span", {}, h("b", {}, task.id), ` ${decision.kind} `, task.requires.map((name) => h("span", { class: "tag" }, name))),
    h("time", {}, when(decision.at, now())),
    h("span", { class: "why" }, facts.filter(Boolean).join(" · ")),
    task.note && h("span", { class: "remark" }, h("bdi", {}, task.note)),
  ];
}

function show(parent, tasks, alerting) {
  const { tasks: picked } = marked();
  const create = ({ id }) => h("li", {},
    h("button", { class: "entry", onclick: () => pick("task", id) }),
    alerting && h("button", { class: "plain", "aria-label": `Dismiss ${id}`, onclick: () => dismissOne(id) }, "✕"));
  // One stop for Tab, and arrows within: a stop for each row would bury the timeline.
  const stop = parent.contains(document.activeElement) ? document.activeElement.parentNode.dataset.id : tasks[0]?.id;
  list(parent, tasks, create, (row, task) => {
    row.firstChild.setAttribute("aria-current", picked.has(task.id));
    for (const button of row.children) button.tabIndex = task.id === stop ? 0 : -1;
    // A row is a new object whenever it changes. Its time gains a date as it ages.
    const hour = Math.floor(now() / 3600);
    if (drawn.get(row)?.task === task && drawn.get(row).hour === hour) return;
    drawn.set(row, { task, hour });
    const alert = alerting ? alertOf(task) : null;
    row.dataset.kind = alert ?? latest(task).kind;
    fill(row.firstChild, entry(task, alert));
  });
}

function dismissOne(id) {
  dismiss([store.tasks.get(id)]);
  ($("alerts").querySelector(".plain") ?? $("decisions")).focus({ preventScroll: true });
}

function render() {
  const tasks = [...store.tasks.values()].sort(newestFirst);
  // No filter hides these.
  alerts = ["failed", "moved"].flatMap((kind) => tasks.filter((task) => alertOf(task) === kind));
  $("attention").hidden = !alerts.length;
  fill($("attention-title"), `Needs attention (${number(alerts.length)})`);
  show($("alerts"), alerts.slice(0, ALERT_ROWS), true);
  fill($("more-alerts"), alerts.length > ALERT_ROWS && `and ${number(alerts.length - ALERT_ROWS)} more`);
  document.title = `${alerts.length ? `(${alerts.length}) ` : ""}Meek · ${store.condition.region ?? "console"}`;

  const passing = tasks.filter(showsTask);
  show($("feed"), passing.slice(0, feedRows), false);
  const older = passing.length - feedRows;
  const empty = tasks.length ? "No task passes the filters." : "No decisions yet.";
  const more = h("button", { class: "link", onclick: showOlder }, `Show older (${number(older)})`);
  fill($("more-feed"), passing.length ? older > 0 && more : empty);
}

function showOlder() {
  const shown = feedRows;
  feedRows *= 2;
  render();
  $("feed").children[shown].firstChild.focus();
}

on("tasks view", render);

$("dismiss-all").onclick = () => {
  dismiss(alerts);
  $("decisions").focus({ preventScroll: true });
};

for (const parent of [$("alerts"), $("feed")]) {
  parent.onkeydown = (event) => {
    const side = { ArrowDown: "nextElementSibling", ArrowUp: "previousElementSibling" }[event.key];
    if (!side) return;
    event.preventDefault();
    event.target.parentNode[side]?.firstChild.focus();
    render();
  };
}
