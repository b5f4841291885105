// Each task's latest decision, newest first, under whatever needs attention.

import { priorityTag } from "./card.js";
import { alertsText, allConcerns, decided, dismiss, kindName, toneOf, troubleText } from "./concerns.js";
import { $, fill, h, list } from "./dom.js";
import { joined, km, number, splitNote, when } from "./format.js";
import { glyph } from "./glyphs.js";
import { openHistory } from "./history.js";
import { rebookButton } from "./rebook.js";
import { awaits, isOpen, marked, membersOf, nameOf, needsOf, now, on, pick, showsTask, store } from "./store.js";

const FEED_ROWS = 30;
const ALERT_ROWS = 20;

const drawn = new WeakMap();
let feedRows = FEED_ROWS;

const latest = (task) => task.decisions.at(-1);
const newestFirst = (a, b) => latest(b).at - latest(a).at || (a.id < b.id ? 1 : -1);

function lines(shape, title, word, task, at, facts) {
  const { text, address } = splitNote(task?.note);
  return [
    glyph(shape),
    h("span", {}, h("b", {}, title), ` ${word} `, task && priorityTag(task),
      task && needsOf(task).map((name) => h("span", { class: "tag" }, name))),
    h("time", {}, when(at, now())),
    h("span", { class: "why" }, facts),
    task?.note && h("span", { class: "remark" }, h("bdi", {}, joined(address, text))),
  ];
}

function decisionLines({ task }) {
  const decision = latest(task);
  const booked = decision.kind === "accepted" || decision.kind === "moved";
  const unanswered = membersOf(task).filter(awaits).map(({ phone }) => nameOf(phone));
  return lines(task.shown, task.id, decision.kind, task, decision.at, joined(
    // An amendment may have shifted the start, with no new decision.
    decided(decision.kind === "accepted" ? { ...decision, start: task.start } : decision),
    booked && !task.team && km(task.distance_km),
    task.shown !== "booked" && task.state !== decision.kind && task.state,
    isOpen(task) && task.alert && kindName(task.alert),
    unanswered.length && `no answer yet from ${unanswered.join(", ")}`));
}

function concernLines({ kind, at, task, decision, trouble }) {
  const facts = trouble ? troubleText(trouble) : decision ? decided(decision) : alertsText(task);
  return lines(toneOf(kind), trouble ? nameOf(trouble.phone) : task.id, kindName(kind), task, at, facts);
}

function show(parent, items, linesOf) {
  const { tasks: picked } = marked();
  // One stop for Tab, and arrows within: a stop for each row would bury the timeline.
  const stop = parent.contains(document.activeElement) ? document.activeElement.parentNode.dataset.id : items[0]?.id;
  const create = () => h("li", {}, h("button", { class: "entry" }));
  list(parent, items, create, (row, item) => {
    const { id, task, trouble, kind } = item;
    // A task's row is a new object whenever it changes. Its time gains a date as it ages.
    const hour = Math.floor(now() / 3600);
    if (kind || drawn.get(row)?.task !== task || drawn.get(row).hour !== hour) {
      drawn.set(row, { task, hour });
      row.dataset.kind = kind ? toneOf(kind) : latest(task).kind;
      const onclick = () => (trouble ? pick("phone", trouble.phone) : pick("task", id));
      fill(row, h("button", { class: "entry", onclick }, linesOf(item)),
        kind && h("button", { class: "plain", "aria-label": `Dismiss ${id}`, onclick: () => dismissOne(item) }, "✕"),
        kind === "rejected" && rebookButton(task));
    }
    row.firstChild.setAttribute("aria-current", picked.has(id));
    for (const button of row.children) button.tabIndex = id === stop ? 0 : -1;
  });
}

function dismissOne(concern) {
  dismiss([concern]);
  ($("alerts").querySelector(".plain") ?? $("decisions")).focus({ preventScroll: true });
}

/** No filter hides these. */
function renderConcerns() {
  const concerns = allConcerns();
  $("attention").hidden = !concerns.length;
  fill($("attention-title"), `Needs attention (${number(concerns.length)})`);
  show($("alerts"), concerns.slice(0, ALERT_ROWS), concernLines);
  fill($("more-alerts"), concerns.length > ALERT_ROWS && `and ${number(concerns.length - ALERT_ROWS)} more`);
  document.title = `${concerns.length ? `(${concerns.length}) ` : ""}Meek · ${store.condition.region ?? "console"}`;
}

function render() {
  renderConcerns();
  const passing = [...store.tasks.values()].filter(showsTask).sort(newestFirst);
  show($("feed"), passing.slice(0, feedRows).map((task) => ({ id: task.id, task })), decisionLines);
  const older = passing.length - feedRows;
  const empty = store.tasks.size ? "No task passes the filters. " : "No decisions yet. ";
  const link = (onclick, text) => h("button", { class: "link", onclick }, text);
  const sought = store.condition.role && $("find").value.trim();
  fill($("more-feed"), !passing.length && empty,
    older > 0 ? link(showOlder, `Show older (${number(older)})`) : sought && link(() => openHistory(sought), "Search earlier tasks"));
}

function showOlder() {
  const shown = feedRows;
  feedRows *= 2;
  render();
  $("feed").children[shown].firstChild.focus();
}

let standing;
on("tasks alerting view", render);
// What a rejection offers depends on what this console may do, and on the time.
on("frame", () => {
  const { health, sending, role } = store.condition;
  if (standing !== (standing = `${health} ${sending} ${role} ${Math.floor(now() / 60)}`)) renderConcerns();
});

$("dismiss-all").onclick = () => {
  dismiss(allConcerns());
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
