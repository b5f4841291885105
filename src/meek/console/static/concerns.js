// What needs a dispatcher's attention, in the order in which it should get it.

import { spaced, when, why } from "./format.js";
import { isOpen, membersOf, named, nameOf, now, on, store, tell } from "./store.js";

const DISMISSED_KEPT = 10000;
const PRIORITIES = ["emergency", "urgent", "routine"];
/** The gravest first. */
const KINDS = ["failed", "rejected", "unalerted", "short_handed", "silent", "late", "not_started", "early", "overrun", "moved"];
// The desk asked for these moves, or the task was sent as one that may move.
const EXPECTED_MOVES = ["supervisor", "replanned", "amended", "brought_forward"];
const ALERT_NAMES = { short_handed: "short-handed", overrun: "running over", unalerted: "not alerted" };

let dismissed = readDismissed();
let concerns = [];
let byTask = new Map();

/** Each is `{id, key, kind, at}` with a `task`, a `trouble` in alerting someone, or both. */
export const allConcerns = () => concerns;
export const concernOf = (task) => byTask.get(task.id);
export const kindName = (kind) => ALERT_NAMES[kind] ?? spaced(kind);
/** The glyph and the colour. */
export const toneOf = (kind) => (["failed", "rejected", "moved"].includes(kind) ? kind : "doubt");

/** A rejected id is taken for good. The next try's id tells every desk that it is being seen to. */
export function nextTry(id) {
  const [, first, count] = id.match(/^(.*?)(?:-try(\d+))?$/);
  return `${first.slice(0, 56)}-try${Number(count ?? 1) + 1}`;
}

function ofTask(task) {
  const last = task.decisions.at(-1);
  if (task.state === "failed") return { kind: "failed", at: task.at, decision: last };
  if (task.state === "rejected") {
    const pressing = task.priority !== "routine" && !store.tasks.has(nextTry(task.id));
    return pressing && { kind: "rejected", at: task.at, decision: last };
  }
  if (!isOpen(task)) return null;
  if (task.alert) return { kind: task.alert, at: task.alert_at };
  const unasked = last.kind === "moved" && !EXPECTED_MOVES.includes(last.reason);
  return unasked && { kind: "moved", at: last.at, decision: last };
}

function gather() {
  const found = [];
  for (const task of store.tasks.values()) {
    const concern = ofTask(task);
    // Other trouble with a task is news again, even if its last was dismissed.
    if (concern) found.push({ id: task.id, key: `${task.epoch} ${task.id} ${task.booking} ${keyOf(concern)}`, task, ...concern });
  }
  for (const trouble of Object.values(store.alerting).flatMap(({ troubles }) => troubles)) {
    const { phone, task, since } = trouble;
    found.push({ id: `phone ${phone}`, key: `${phone} ${since}`, kind: "unalerted", at: since, task: store.tasks.get(task), trouble });
  }
  const rank = (order, value) => (order.includes(value) ? order.indexOf(value) : order.length - 1);
  concerns = found.filter(({ key }) => !dismissed.has(key)).sort((a, b) =>
    rank(PRIORITIES, a.task?.priority) - rank(PRIORITIES, b.task?.priority)
    || rank(KINDS, a.kind) - rank(KINDS, b.kind) || b.at - a.at);
  byTask = new Map(concerns.filter(({ task }) => task).reverse().map((concern) => [concern.task.id, concern]));
}

// A failure's and a move's are as browsers have long stored them.
const keyOf = ({ kind, at }) => ({ failed: "true", moved: "false", rejected: kind })[kind] ?? `${kind} ${at}`;

export function decided(decision) {
  const booking = () => `${decision.phones.map(nameOf).join(", ")}, start ${when(decision.start, now())}`;
  if (decision.kind === "accepted") return booking();
  if (decision.kind === "moved") return `${named(why(decision))}. Now ${booking()}`;
  return named(why(decision));
}

/** What a member's alert means. The status words one member's, and knows more of the cause. */
function alertText({ phone, alert, expected_start, expected_end }, detail) {
  const what = detail?.startsWith(`${phone} `) ? named(detail) : `${nameOf(phone)}: ${kindName(alert)}`;
  const time = { late: expected_start, overrun: expected_end }[alert];
  return time ? `${what}; now expected ${alert === "late" ? "at" : "until"} ${when(time, now())}` : what;
}

export function alertsText(task) {
  const members = membersOf(task);
  const lost = members.filter(({ state }) => state === "failed").length;
  const own = members.filter(({ alert, state }) => alert && alert !== "short_handed" && state !== "failed")
    .map((member) => alertText(member, task.alert_detail));
  return [lost && `${lost} of ${members.length} lost, and nobody can step in`, ...own].filter(Boolean).join(". ");
}

export function troubleText({ phone, detail }) {
  const mobile = store.phones.get(phone)?.mobile;
  return `Call ${nameOf(phone)}${mobile ? ` on ${mobile}` : ""}: ${detail}`;
}

export function dismiss(some) {
  some.forEach(({ key }) => dismissed.add(key));
  try {
    localStorage.setItem("dismissed", JSON.stringify([...dismissed].slice(-DISMISSED_KEPT)));
  } catch {
    // Without storage, a dismissal lasts until the page is reloaded.
  }
  gather();
  tell("view");
}

function readDismissed() {
  try {
    return new Set(JSON.parse(localStorage.getItem("dismissed")));
  } catch {
    return new Set();
  }
}

addEventListener("storage", () => {
  dismissed = readDismissed();
  gather();
  tell("view");
});

on("tasks alerting", gather);
