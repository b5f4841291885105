// The picked phone or task.

import { $, fill, h } from "./dom.js";
import { glyph } from "./glyphs.js";
import { ask } from "./socket.js";
import { canSend, isOpen, now, on, pick, store } from "./store.js";
import { capital, decided, km, place, span, when, why } from "./words.js";

const card = $("details");
let cancelling = {};
let opener = null;

const at = (time) => when(time, now());
const link = (kind, id) => h("button", { class: "link", onclick: () => pick(kind, id) }, id);

function head(title, shape, state) {
  return h("div", { class: "card-head" },
    h("h2", {}, title),
    state && h("span", { class: "state" }, glyph(shape), ` ${capital(state)}`),
    h("button", { class: "plain", "aria-label": "Close the details", onclick: () => pick(null) }, "✕"));
}

function facts(rows) {
  return h("dl", {}, rows.filter(Boolean).flatMap(([name, ...value]) => [h("dt", {}, name), h("dd", {}, value)]));
}

function aboutPhone(phone) {
  const legs = phone.plan.map((leg) => h("li", {},
    h("time", {}, `${at(leg.start)}–${at(leg.end)}`),
    link("task", leg.task),
    h("span", {}, leg.state === "started" ? "at work" : `leave by ${at(leg.leave_by)}`)));
  return [
    head(`Phone ${phone.id}`, phone.activity, phone.activity),
    facts([
      ["Can do", phone.capabilities.join(", ") || "nothing special"],
      ["Top speed", `${phone.max_speed_kmh} km/h`],
      ["Place", place(phone)],
      phone.at && ["Reported", `${at(phone.at)}, ${span(now() - phone.at)} ago`],
      phone.available_until && ["Shift ends", at(phone.available_until)],
    ]),
    legs.length ? h("ol", { "aria-label": "Plan" }, legs) : h("p", { class: "quiet" }, "Nothing is booked."),
  ];
}

function aboutTask(task) {
  const held = task.phone && (isOpen(task) || task.state === "done");
  const history = task.decisions.map((decision) => h("li", {},
    h("time", {}, at(decision.at)),
    h("span", {}, h("b", {}, `${capital(decision.kind)} `), decided(decision, now()))));
  return [
    head(`Task ${task.id}`, task.shown, { assigned: "booked", confirmed: "booked, confirmed" }[task.state] ?? task.state),
    task.note && h("p", { class: "note", dir: "auto" }, task.note),
    facts([
      held && ["Phone", link("phone", task.phone), `, ${at(task.start)}–${at(task.end)}, ${km(task.distance_km)} away`],
      ["Requires", `${task.requires.join(" + ") || "any phone"}, for ${span(task.duration_s)}`],
      ["Window", `start from ${at(task.not_before)}, by ${at(task.finish_by - task.duration_s)}`],
      task.earliest_start && ["Earliest", `a later deadline could start at ${at(task.earliest_start)}`],
      ["Place", place(task)],
      ["Sent by", task.client],
    ]),
    h("ol", { "aria-label": "History" }, history),
    isOpen(task) && task.client === store.condition.client && cancelButtons(task),
    cancelling.fault && h("p", { class: "fault", role: "alert" }, cancelling.fault),
  ];
}

function cancelButtons(task) {
  const step = (next) => () => {
    cancelling = next;
    render();
  };
  const cancel = async () => {
    const mine = { sent: true };
    step(mine)();
    const { reply, error } = await ask("cancel", task.id);
    if (cancelling === mine) step({ fault: error ? capital(error) : reply.outcome !== "cancelled" && why(reply) })();
  };
  const disabled = canSend() && !cancelling.sent ? null : "";
  // "Keep it" takes the first button's place, so a double click cancels nothing.
  return h("div", { class: "actions" }, cancelling.asked
    ? [h("button", { onclick: step({}) }, "No, keep it"),
      h("button", { class: "danger", disabled, onclick: cancel }, "Yes, cancel it")]
    : h("button", { disabled, onclick: step({ asked: true }) }, "Cancel task"));
}

function render() {
  const focused = card.contains(document.activeElement);
  card.hidden = !store.picked;
  if (!store.picked) {
    if (focused) (opener?.checkVisibility?.() ? opener : $("map")).focus({ preventScroll: true });
    return;
  }
  const { kind, id } = store.picked;
  const row = (kind === "phone" ? store.phones : store.tasks).get(id);
  const about = kind === "phone" ? aboutPhone : aboutTask;
  fill(card, row ? about(row) : [head(`${capital(kind)} ${id}`), h("p", { class: "quiet" }, "There is no word of it now.")]);
  if (focused && !card.contains(document.activeElement)) card.focus({ preventScroll: true });
}

on("pick", () => {
  cancelling = {};
  if (!card.contains(document.activeElement)) opener = document.activeElement;
  render();
  if (store.picked && opener !== $("rows")) card.scrollIntoView({ block: "nearest" });
  if (store.picked && opener?.matches(".entry")) card.focus({ preventScroll: true });
});
on("frame", render);
