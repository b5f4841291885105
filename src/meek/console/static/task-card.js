// A task: who is on it, and what can be done about it.

import { advance, at, button, choices, facts, head, link, mobileLink, priorityTag, progress, send, stepButton, stepsBox } from "./card.js";
import { alertsText, decided, kindName, nextTry } from "./concerns.js";
import { h } from "./dom.js";
import { editTask } from "./draft.js";
import { capital, joined, km, place, seconds, spaced, span, splitNote } from "./format.js";
import { glyph } from "./glyphs.js";
import { labelOf } from "./places.js";
import { rebookButton, rebookings } from "./rebook.js";
import { awaits, isOpen, mayChange, membersOf, named, nameOf, needsOf, now, phonesOf, store, supervises } from "./store.js";

const EXTENSIONS_MIN = [15, 30, 60];
const VERDICTS = {
  busy: "busy", off_shift: "off duty by then", too_far: "too far", no_route: "no way through",
  unavailable: "not available", lacks_capability: "lacks the skill",
};

const pending = (member) => ["assigned", "confirmed", "started"].includes(member.state);
// On this card it is responders who accept.
const kindWord = (kind) => (kind === "accepted" ? "Booked" : capital(spaced(kind)));

export function taskCard(task) {
  const { text, address } = splitNote(task.note);
  const near = !address && !task.purged && labelOf(task);
  const kinds = joined(task.together && "start together", task.flexible && "flexible", task.hard_deadline && "useless if late");
  const fault = rebookings.get(task.id);
  return [
    head(`Task ${task.id}`, task.shown, task.shown),
    (address || near || task.priority !== "routine") && h("p", { class: "where" }, priorityTag(task),
      address ? h("bdi", {}, address) : near && h("bdi", { class: "quiet" }, `near ${near}`)),
    text && h("p", { class: "note", dir: "auto" }, text),
    isOpen(task) && task.alert && h("p", { class: "caution" }, h("b", {}, `${capital(kindName(task.alert))}. `), alertsText(task)),
    task.phone && h("ul", { class: "members", "aria-label": "Responders" }, membersOf(task).map((member) => memberRow(task, member))),
    stepsBox(steps(task)),
    fault && h("p", { class: "fault", role: "alert" }, fault),
    facts([
      ["Requires", `${needsOf(task).join(task.team ? ", " : " + ") || "any phone"}, for ${span(task.duration_s)}`],
      ["Window", joined(`start from ${at(task.not_before)}, by ${at(task.finish_by - task.duration_s)}`, kinds)],
      task.earliest_start && ["Earliest", `a later deadline could start at ${at(task.earliest_start)}`],
      store.tasks.has(nextTry(task.id)) && ["Sent again", "as ", link("task", nextTry(task.id))],
      task.reported_done_at && ["Done", `after all, at ${at(task.reported_done_at)}`],
      ["Place", task.purged ? "removed, with the note" : place(task)],
      ["Sent by", task.client],
    ]),
    progress.events ? explanation(progress.events) : history(task),
  ];
}

/** The glyph, and the answer or progress in words. */
function standing(task, member) {
  if (member.state === "failed") return ["failed", task.team ? "Lost" : "Failed"];
  if (member.state === "started") return ["working", "At work"];
  if (!pending(member)) return [member.state, capital(member.state)];
  if (awaits(member)) return ["doubt", "No answer yet"];
  const phone = store.phones.get(member.phone);
  const going = phone?.activity === "travelling" && phone.plan[0]?.task === task.id;
  const words = member.state === "confirmed" ? `Accepted${going ? ", on the way" : ""}` : going ? "On the way" : "Booked";
  return [going ? "travelling" : "booked", words];
}

function memberRow(task, member) {
  const [shape, words] = standing(task, member);
  const [start, end] = [member.expected_start ?? member.start, member.expected_end ?? member.end];
  const times = start && (pending(member) || member.state === "done") && `${at(start)}–${at(end)}`;
  return h("li", { "data-standing": shape },
    glyph(shape),
    h("span", {}, member.phone ? link("phone", member.phone) : "Nobody", " ", mobileLink(member.phone)),
    h("b", {}, words),
    h("span", { class: "quiet" }, joined(
      task.team && member.requires.join(" + "), times,
      times && Math.abs(start - member.start) >= 60 && `promised ${at(member.start)}`,
      member.late_s >= 60 && `${span(member.late_s)} late`,
      member.phone && km(member.distance_km), task.team && member.state === "failed" && member.reason && spaced(member.reason))));
}

function steps(task) {
  const { id } = task;
  if (!mayChange(task)) return null;
  if (!isOpen(task)) return rebookButton(task);
  switch (progress.step) {
    case "cancel":
      return choices("Call everyone off?", "No, keep it", button("Yes, cancel it", () => send("cancel", { id }), { class: "danger" }));
    case "complete":
      return choices("Is the work done?", "No, keep it open", button("Yes, it is done", () => send("complete", { id })));
    case "extend":
      return choices("How much longer?", "Back", ...EXTENSIONS_MIN.map((more) => button(`+${more} min`, () => extend(task, 60 * more))));
    case "member":
      return choices("Replace whom?", "Back", ...task.team.map((member, index) =>
        member.state !== "done" && button(`${nameOf(member.phone)}${pending(member) ? "" : " (lost)"}`, () => askOptions(task, index))));
    case "move":
      return moves(task, progress);
  }
  const several = task.team?.length > 1;
  return h("div", { class: "actions" },
    store.condition.role && [button("Edit", () => editTask(task)), stepButton("Extend", "extend")],
    supervises() && [several ? stepButton("Move", "member") : button("Move", () => askOptions(task)), stepButton("Complete", "complete")],
    stepButton("Cancel task", "cancel"));
}

/** Each member has a length of its own. Work that is already over its time gets so much more from now. */
async function extend(task, more_s) {
  for (const [index, member] of membersOf(task).entries()) {
    if (!pending(member)) continue;
    const { state, alert, start, expected_start, end, expected_end } = member;
    const until = alert === "overrun" ? now() : Math.max(now(), expected_end ?? end);
    const taken_s = state === "started" ? until - (expected_start ?? start) : 0;
    const duration_s = Math.round(Math.max(member.duration_s, taken_s) + more_s);
    if (!(await send("amend", { id: task.id, duration_s, member: task.team ? index : null }))) return;
  }
}

const askOptions = ({ id }, member) => send("options", { id, member }, ({ options }) => ({ step: "move", member, options }));

function moves(task, { member, options }) {
  const others = (options ?? []).filter(({ phone }) => !phonesOf(task).includes(phone));
  const row = ({ phone, verdict, distance_km, start }) => {
    const [free, time] = [verdict === "had_slot", start && seconds(start)];
    const words = free ? `${at(time)}, in ${span(time - now())}` : [VERDICTS[verdict] ?? spaced(verdict), time && `${at(time)} at best`].filter(Boolean).join(", ");
    const parts = [h("b", {}, nameOf(phone)), h("span", { class: "quiet" }, km(distance_km)), h("span", {}, words)];
    return h("li", {}, button(parts, () => send("move", { id: task.id, phone, member }), free ? {} : { disabled: true }));
  };
  const from = member === undefined ? "" : ` from ${nameOf(task.team[member].phone)}`;
  return [
    choices(others.length ? `Move it${from} to whom?` : "There is nobody else.", "Back"),
    h("ul", { class: "options", "aria-label": "Who could take it" }, others.map(row)),
  ];
}

function history(task) {
  const explain = () => send("explain", { id: task.id }, ({ events }) => ({ events }));
  return h("div", {},
    h("ol", { "aria-label": "History" }, task.decisions.map((decision) => h("li", {},
      h("time", {}, at(decision.at)),
      h("span", {}, h("b", {}, `${kindWord(decision.kind)} `), decided(decision))))),
    store.condition.role && mayChange(task) && button(task.phone ? "Why this one?" : "Why nobody?", explain, { class: "link" }));
}

/** The coordinator words its times in UTC. */
const local = (text) => text
  .replace(/(\d{4}-\d\d-\d\d) ([\d:]{8})(?: to ([\d:]{8}))? UTC/g, (_, day, ...hours) =>
    hours.slice(0, 2).filter(Boolean).map((hour) => at(seconds(`${day}T${hour}Z`))).join("–"))
  .replace(/^member \d+: /, "");

function explanation(events) {
  return h("div", {},
    h("ol", { class: "explanation", "aria-label": "Explanation" }, events.map((event) => h("li", {},
      h("time", {}, at(seconds(event.at))),
      h("div", {}, h("b", {}, `${kindWord(event.kind)} `), named(local(event.text)),
        event.evidence.map((line) => h("p", { class: "quiet" }, named(local(line).trim()).replace(/ {2,}/g, " · "))))))),
    h("button", { class: "link", onclick: () => advance({}) }, "Hide the explanation"));
}
