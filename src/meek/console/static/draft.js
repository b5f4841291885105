// A new task: drafted on the map, quoted as it is typed, then submitted.

import { $, fill, h } from "./dom.js";
import { ask } from "./socket.js";
import { canSend, capabilities, now, on, pick, store, tell } from "./store.js";
import { capital, km, seconds, span, when, why } from "./words.js";

const TYPING_MS = 200;
const REQUOTE_MS = 5000;
// On a fast clock a quote is soon out of date.
const REQUOTE_FAST_MS = 1000;

const form = $("draft");
const fields = form.elements;
let timer;
let version = 0;
let sending = false;
let couldSend = false;

// The id is fixed before the first try, so that a second try cannot book the task twice.
function newId() {
  const bytes = crypto.getRandomValues(new Uint8Array(5));
  fields.task.value = `t-${[...bytes].map((byte) => byte.toString(16).padStart(2, "0")).join("")}`;
}

export function openDraft({ lat, lng }) {
  if (sending) return;
  if (!store.draft) {
    form.reset();
    newId();
    refuse("");
    $("needs").replaceChildren($("needs").firstChild, ...[...capabilities()].sort().map((name) =>
      h("label", {}, h("input", { type: "checkbox", name: "needs", value: name }), name)));
    $("needs").hidden = $("needs").children.length === 1;
  }
  [fields.lat.value, fields.lon.value] = [lat.toFixed(5), lng.toFixed(5)];
  form.hidden = false;
  edited();
  pick(null);
  $("draft-title").focus({ preventScroll: true });
  form.scrollIntoView({ block: "nearest" });
}

export function closeDraft() {
  if (form.contains(document.activeElement)) $("map").focus({ preventScroll: true });
  version++;
  clearTimeout(timer);
  form.hidden = true;
  store.draft = null;
  tell("view");
}

function drafted() {
  return {
    lat: fields.lat.valueAsNumber,
    lon: fields.lon.valueAsNumber,
    duration_s: fields.duration.valueAsNumber * 60,
    start_within_s: fields.within.valueAsNumber * 60,
    not_before: fields.opens.value ? new Date(fields.opens.value).toISOString() : null,
    requires: new FormData(form).getAll("needs"),
    note: fields.note.value.trim() || null,
  };
}

function edited() {
  version++;
  clearTimeout(timer);
  timer = setTimeout(quote, TYPING_MS);
  store.draft = { lat: fields.lat.valueAsNumber, lon: fields.lon.valueAsNumber };
  say("pending", "Asking who could go…");
  tell("view");
}

function say(outcome, ...lines) {
  $("quote").dataset.outcome = outcome;
  fill($("quote"), lines.filter(Boolean).map((line) => h("p", {}, line)));
}

function refuse(text) {
  fill($("refusal"), text);
  $("refusal").hidden = !text;
}

async function quote() {
  const faulty = form.querySelector("input:invalid");
  if (!canSend()) return say("none", "No quote: this console cannot send now.");
  if (faulty) return say("invalid", `${faulty.parentNode.textContent.trim()}: ${faulty.validationMessage}`);
  const asked = version;
  const { reply, error } = document.hidden ? { error: "waiting" } : await ask("quote", fields.task.value, drafted());
  if (asked !== version) return;
  timer = setTimeout(quote, Math.max(REQUOTE_FAST_MS, REQUOTE_MS / store.condition.scale));
  store.draft.phone = reply?.phone;
  if (error) say("invalid", capital(error));
  else if (reply.outcome === "quoted") sayWho(reply);
  else say(reply.outcome, h("b", {}, "No phone can take it"), why(reply), laterStart(reply));
  tell("view");
}

function sayWho(reply) {
  const [start, end] = [reply.start, reply.end].map(seconds);
  say("quoted",
    h("b", {}, `${reply.phone} can start at ${when(start, now())}, in ${span(start - now())}`),
    `${km(reply.distance_km)} away, done by ${when(end, now())}`);
}

function laterStart({ earliest_start }) {
  if (!earliest_start) return null;
  const earliest = seconds(earliest_start);
  const onclick = () => {
    const opens = Math.max(now(), seconds(drafted().not_before) || 0);
    // With some minutes to spare, since the earliest start slips as time passes.
    fields.within.value = Math.max(5, 5 * Math.ceil((earliest - opens) / 300 + 0.5));
    fields.within.focus();
    edited();
  };
  return h("button", { type: "button", class: "link", onclick }, `Allow a start at ${when(earliest, now())}`);
}

form.oninput = edited;
$("discard").onclick = closeDraft;
form.addEventListener("invalid", ({ target }) => target.closest("details")?.setAttribute("open", ""), true);

form.onsubmit = async (event) => {
  event.preventDefault();
  if (sending) return;
  const id = fields.task.value;
  sending = true;
  refuse("");
  fill($("send"), "Submitting…");
  const { reply, error } = await ask("submit", id, drafted());
  sending = false;
  fill($("send"), "Submit task");
  if (reply?.outcome === "accepted") {
    closeDraft();
    pick("task", id);
    $("details").focus({ preventScroll: true });
    return;
  }
  // After a try that got no answer, the id may be taken by that very try.
  const verdict = reply?.reason === "id_conflict" ? `There is already a task ${id}.` : `${id} was not booked.`;
  refuse(error ? capital(error) : `${verdict} ${why(reply)}`);
  // The ledger keeps a rejected id for good.
  if (reply?.outcome === "rejected") newId();
  form.hidden = false;
  edited();
};

on("frame", () => {
  if (couldSend !== canSend() && store.draft) edited();
  couldSend = canSend();
  $("send").disabled = $("new-task").disabled = !couldSend;
});
