// Sending a rejected task again, with a deadline that can be met.

import { nextTry } from "./concerns.js";
import { h } from "./dom.js";
import { rfc3339, seconds, when } from "./format.js";
import { ask, faultOf } from "./socket.js";
import { canSend, mayChange, now, pick, store, tell } from "./store.js";

/** By task: what went wrong, or "" while the request is out. */
export const rebookings = new Map();

/** With some minutes to spare, since the earliest start slips as time passes. */
export const withinFor = (earliest, opens) =>
  300 * Math.max(1, Math.ceil((earliest - Math.max(now(), opens || 0)) / 300 + 0.5));

async function rebook(task) {
  const { lat, lon, duration_s, requires, note, priority, together, flexible, hard_deadline } = task;
  const team = task.team?.map((member) => ({ requires: member.requires, duration_s: member.duration_s }));
  const request = {
    id: nextTry(task.id), lat, lon, duration_s, requires, note, priority, team, together, flexible, hard_deadline,
    not_before: task.not_before > now() ? rfc3339(task.not_before) : null,
    start_within_s: withinFor(task.earliest_start, task.not_before),
  };
  rebookings.set(task.id, "");
  tell("view");
  // The fleet has moved on since the rejection.
  const { reply: quote } = await ask("quote", request);
  if (quote?.earliest_start) request.start_within_s = withinFor(seconds(quote.earliest_start), task.not_before);
  const answer = await ask("submit", request);
  const settled = answer.reply && (answer.reply.outcome !== "invalid" || answer.reply.reason === "id_conflict");
  if (settled) rebookings.delete(task.id);
  else rebookings.set(task.id, faultOf(answer));
  pick("task", settled ? request.id : task.id);
}

export function rebookButton(task) {
  // Without its members, a team would be sent again as one person.
  const whole = !task.purged && (task.team || !task.team_size);
  const offered = task.state === "rejected" && task.earliest_start && whole && mayChange(task);
  if (!offered || store.tasks.has(nextTry(task.id))) return null;
  const disabled = !canSend() || rebookings.get(task.id) === "";
  return h("button", { class: "rebook", disabled, onclick: () => rebook(task) },
    task.earliest_start > now() ? `Book it for ${when(task.earliest_start, now())}` : "Book the soonest");
}
