// The parts that the cards of a task, a phone and a closure share.

import { h } from "./dom.js";
import { capital, when } from "./format.js";
import { glyph } from "./glyphs.js";
import { ask, faultOf } from "./socket.js";
import { canSend, nameOf, now, on, pick, store, tell } from "./store.js";

/** Where the user has got to in the card: its open `step`, what that step fetched, and how the last request went. */
export let progress = {};

export function advance(next) {
  progress = next;
  tell("card");
}
on("pick", () => (progress = {}));

export const at = (time) => when(time, now());
export const link = (kind, id) =>
  h("button", { type: "button", class: "link", onclick: () => pick(kind, id) }, kind === "phone" ? nameOf(id) : id);
export const priorityTag = ({ priority }) => priority !== "routine" && h("span", { class: "tag", "data-priority": priority }, priority);

export function mobileLink(id) {
  const mobile = store.phones.get(id)?.mobile;
  return mobile && h("a", { href: `tel:${mobile.replace(/\(0\)|[^\d+]/g, "")}` }, mobile);
}

export function head(title, shape, state) {
  return h("div", { class: "card-head" },
    h("h2", {}, title),
    state && h("span", { class: "state" }, glyph(shape), ` ${capital(state)}`),
    h("button", { class: "plain", "aria-label": "Close the details", onclick: () => pick(null) }, "✕"));
}

export function facts(rows) {
  return h("dl", {}, rows.filter(Boolean).flatMap(([name, ...value]) => [h("dt", {}, name), h("dd", {}, value)]));
}

export const button = (text, onclick, more = {}) =>
  h("button", { disabled: !canSend() || Boolean(progress.sent), onclick, ...more }, text);
export const stepButton = (text, step) => button(text, () => advance({ step }));

/** Resolves to whether the request was carried out. `then(reply)` gives the progress that follows its success. */
export async function send(op, fields, then = () => ({})) {
  const mine = { ...progress, sent: true, fault: "" };
  advance(mine);
  const answer = await ask(op, fields);
  const fault = faultOf(answer);
  if (progress === mine) advance(fault ? { fault } : then(answer.reply));
  return !fault;
}

/** A question and its answers, of which the first is the way back. */
export function choices(question, back, ...buttons) {
  return h("div", { class: "choices", role: "group", "aria-label": question },
    h("p", {}, h("b", {}, question)),
    h("div", { class: "actions" }, h("button", { onclick: () => advance({}) }, back), buttons));
}

/** What can be done, and why the last try did not work. */
export const stepsBox = (...content) =>
  h("div", { class: "steps" }, ...content, progress.fault && h("p", { class: "fault", role: "alert" }, progress.fault));
