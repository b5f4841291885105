// Who could take the draft and when, asked again as it is typed and as the fleet moves.

import { at, link } from "./card.js";
import { $, fill, h, say } from "./dom.js";
import { capital, joined, km, metres, seconds, span, splitNote, why } from "./format.js";
import { ask } from "./socket.js";
import { canSend, isOpen, membersOf, nameOf, now, store, tell } from "./store.js";

const TYPING_MS = 200;
const REQUOTE_MS = 5000;
// On a fast clock a quote is soon out of date.
const REQUOTE_FAST_MS = 1000;
// Two callers seldom give the same spot for one incident.
const NEARBY_M = 300;
const NEARBY_S = 3600;

let timer;
let version = 0;

export function stopQuoting() {
  version++;
  clearTimeout(timer);
}

/** `request()` gives the task, or the words for why there is none. `later(time)` books a later start. */
export function startQuoting(request, later) {
  stopQuoting();
  const asked = version;
  const quote = async () => {
    const task = request();
    if (!canSend()) return show("none", "No quote: this console cannot send now.");
    if (typeof task === "string") return show("none", task);
    const { reply, error } = document.hidden ? { error: "waiting" } : await ask("quote", task);
    if (asked !== version) return;
    timer = setTimeout(quote, Math.max(REQUOTE_FAST_MS, REQUOTE_MS / store.condition.scale));
    const quoted = reply?.outcome === "quoted";
    store.draft.trips = quoted ? membersOf(reply).map((member) => tripOf(member, reply)) : [];
    if (error) show("invalid", capital(error));
    else if (quoted) showWho(reply);
    else show(reply.outcome, h("b", {}, task.team ? "No team can take it" : "No phone can take it"), why(reply), offer(reply, later));
    tell("draft");
  };
  timer = setTimeout(quote, TYPING_MS);
  show("pending", typeof request() === "string" ? request() : "Asking who could go…");
}

/** A quote names the origin of its first member. The others set out from the work before, if any. */
function tripOf({ phone, start }, reply) {
  const before = store.phones.get(phone)?.plan.findLast((leg) => leg.end <= seconds(start));
  const origin = (phone === reply.phone && reply.origin) || before;
  return { phone, origin, after: before?.task };
}

function show(outcome, ...lines) {
  $("quote").dataset.outcome = outcome;
  fill($("quote"), lines.filter(Boolean).map((line) => h("p", {}, line)));
}

function showWho(reply) {
  const lines = membersOf(reply).flatMap((member, index) => {
    const [start, { after }] = [seconds(member.start), store.draft.trips[index]];
    const who = h("b", {}, `${nameOf(member.phone)} can start at ${at(start)}, in ${span(start - now())}`);
    const trip = `${km(member.distance_km)}${reply.team ? "" : " away"}${after ? `, after ${after}` : ""}`;
    return reply.team ? [[who, ` · ${trip}`]] : [who, `${trip}, done by ${at(seconds(member.end))}`];
  });
  show("quoted", ...lines, reply.off_map && "Part of the trip is off the map, and timed as a straight line.");
}

function offer({ earliest_start }, later) {
  const earliest = earliest_start && seconds(earliest_start);
  return earliest && h("button", { type: "button", onclick: () => later(earliest) }, `Book it for ${at(earliest)}`);
}

/** Warn of open tasks that may be the same incident. */
export function showNearby(place, opens) {
  const close = !place ? [] : [...store.tasks.values()].filter((task) =>
    isOpen(task) && metres(task, place) < NEARBY_M
    && task.not_before < opens + NEARBY_S && opens - NEARBY_S < Math.max(task.finish_by, task.expected_end ?? 0));
  const [task] = close.sort((a, b) => metres(a, place) - metres(b, place));
  const { text, address } = splitNote(task?.note);
  say($("nearby"), task && [
    h("b", {}, "The same call? "), link("task", task.id),
    ` is open ${10 * Math.round(metres(task, place) / 10)} m away, since ${at(task.received_at)}`,
    close.length > 1 && `, with ${close.length - 1} more nearby`,
    task.note && h("span", { class: "remark" }, h("bdi", {}, joined(address, text))),
  ]);
}
