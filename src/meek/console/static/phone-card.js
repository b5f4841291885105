// A phone: its responder, its shift and its plan.

import { at, button, choices, facts, head, link, mobileLink, progress, send, stepButton, stepsBox } from "./card.js";
import { troubleText } from "./concerns.js";
import { h } from "./dom.js";
import { joined, place, rfc3339, spaced, span } from "./format.js";
import { labelOf } from "./places.js";
import { nameOf, now, store, supervises } from "./store.js";

const MODES = { car: "by car", bike: "by bike", foot: "on foot" };
const ASSUMED = { home: "assumed to be at home", task: "assumed to be at the last task" };

/** A supervisor's word on the phone's duty, while it holds. */
export const ordered = (phone) => (phone.duty_until && phone.duty_until <= now() ? null : phone.on_duty);

export function phoneCard(phone) {
  const legs = phone.plan.map((leg) => h("li", {},
    h("time", {}, `${at(leg.start)}–${at(leg.end)}`),
    link("task", leg.task),
    h("span", {}, leg.state === "started" ? "at work" : `leave by ${at(leg.leave_by)}`)));
  const trouble = Object.values(store.alerting).flatMap(({ troubles }) => troubles).find((own) => own.phone === phone.id);
  const { available_from: from, available_until: until, post } = phone;
  const breaks = phone.breaks.filter(([, end]) => end > now()).map(([start, end]) => `${at(start)}–${at(end)}`);
  const [near, seen] = [phone.activity !== "travelling" && labelOf(phone), phone.position_from ? phone.seen_at : phone.at];
  return [
    head(phone.name || `Phone ${phone.id}`, phone.activity, spaced(phone.activity)),
    trouble && h("p", { class: "caution" }, h("b", {}, "Not alerted. "), troubleText(trouble)),
    facts([
      (phone.name || phone.mobile) && ["Phone", mobileLink(phone.id), phone.mobile && " · ", phone.id],
      ["Can do", phone.capabilities.join(", ") || "nothing special"],
      ["Travels", `${MODES[phone.mode]}, at up to ${phone.max_speed_kmh} km/h`],
      ["Place", joined(ASSUMED[phone.position_from], near ? `near ${near}` : place(phone))],
      seen && ["Reported", `${at(seen)}, ${span(now() - seen)} ago`],
      (from || until) && ["Shift", [from && `from ${at(from)}`, until && `${until < now() ? "ended" : "until"} ${at(until)}`].filter(Boolean).join(", ")],
      breaks.length && ["Breaks", breaks.join(", ")],
      ordered(phone) !== null && ["Duty", `${phone.on_duty ? "put on" : "taken off"} by a supervisor${phone.duty_until ? `, until ${at(phone.duty_until)}` : ""}`],
      post && ["Post", `asked to wait at ${post.name || labelOf(post) || place(post)}`],
    ]),
    legs.length ? h("ol", { "aria-label": "Plan" }, legs) : h("p", { class: "quiet" }, "Nothing is booked."),
    supervises() && stepsBox(dutySteps(phone)),
  ];
}

function dutySteps(phone) {
  const order = (text, on_duty, length_s) => button(text, () =>
    send("duty", { phone: phone.id, on_duty, until: length_s === undefined ? null : rfc3339(now() + length_s) }));
  if (progress.step === "off") {
    const ahead = phone.plan.filter(({ state }) => state !== "started").length;
    const cost = ahead ? ` ${ahead === 1 ? "A booking" : `${ahead} bookings`} will move, or fail if nobody else can go.` : "";
    return choices(`Take ${nameOf(phone.id)} off duty?${cost}`, "Back",
      order("For 1 hour", false, 3600), order("For 8 hours", false, 28800), order("Until further notice", false));
  }
  if (progress.step === "on") {
    return choices(`Put ${nameOf(phone.id)} on duty, whatever their own shift says?`, "Back",
      order("For 1 hour", true, 3600), order("For 8 hours", true, 28800));
  }
  // A word that has already lapsed hands the shift back to the phone.
  if (ordered(phone) === false) return h("div", { class: "actions" }, order("Put back on duty", true, -60));
  return h("div", { class: "actions" },
    phone.activity === "off_duty" ? stepButton("Put on duty", "on") : stepButton("Take off duty", "off"));
}
