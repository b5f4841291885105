// The form for a new task, which also edits an open one.

import { doubtUnread, draftAddress, draftPlace, movePin, resetAddress, settleAddress } from "./address.js";
import { nextTry } from "./concerns.js";
import { $, fill, h, say } from "./dom.js";
import { fromWall, joinNote, rfc3339, splitNote, toWall } from "./format.js";
import { showNearby, startQuoting, stopQuoting } from "./quote.js";
import { withinFor } from "./rebook.js";
import { ask, faultOf } from "./socket.js";
import { canSend, freshId, membersOf, now, on, pick, store, tell } from "./store.js";
import { draftTeam, setTeam } from "./team.js";

const NO_PLACE = "Type an address, or click the map.";
const GUESSED = "Not sent yet: the place is a guess. Check the pin, then send it.";

const form = $("draft");
const fields = form.elements;
let sending = false;
let couldSend = false;
/** In an edit, the task as the form first held it. Only what differs is sent. */
let original = null;
let presetNote = "";

function reset(editing) {
  form.reset();
  store.draft = { place: null, trips: [], editing };
  // The id is fixed before the first try, so that a second try cannot book the task twice.
  fields.task.value = editing?.id ?? freshId("t");
  presetNote = "";
  say($("refusal"));
  fill($("draft-title"), editing ? `Edit ${editing.id}` : "New task");
  fill(fields.preset, ["", ...store.setup.presets.map(({ name }) => name)].map((name) => h("option", {}, name)));
  $("kinds").hidden = Boolean(editing) || !store.setup.presets.length;
  for (const part of [$("quote"), ...[fields.task, fields.flexible, fields.hard].map((field) => field.parentNode)]) {
    part.hidden = Boolean(editing);
  }
  fields.within.required = !editing;
  fields.within.placeholder = editing ? "as it is" : "";
  form.hidden = false;
}

/** Begin a task, or go back to the one that is begun. */
export function openDraft({ place, priority, typing }) {
  if (sending) return;
  if (!store.draft) {
    reset(null);
    resetAddress(null);
    setTeam([[]]);
  }
  if (priority) fields.priority.value = priority;
  if (place) movePin(place);
  edited();
  if (!store.draft.editing) pick(null);
  $(typing ? "address" : "draft-title").focus({ preventScroll: true });
  form.scrollIntoView({ block: "nearest" });
}

export function editTask(task) {
  if (sending) return;
  if (store.draft && !store.draft.editing && !confirm("Discard the new task that you have begun?")) return;
  const { text, address } = splitNote(task.note);
  reset(task);
  resetAddress(task, address);
  setTeam(membersOf(task).map(({ requires }) => requires), true);
  fields.priority.value = task.priority;
  [fields.note.value, fields.within.value, fields.duration.value] = [text, "", +(task.duration_s / 60).toFixed(2)];
  if (task.not_before > now()) fields.opens.value = toWall(task.not_before).slice(0, 16);
  original = drafted();
  edited();
  $("address").focus();
  $("address").select();
}

export function closeDraft() {
  const [focused, editing] = [form.contains(document.activeElement), store.draft?.editing];
  stopQuoting();
  form.hidden = true;
  store.draft = null;
  tell("draft");
  if (focused) $(editing && store.picked ? "details" : "map").focus({ preventScroll: true });
}

const opens = () => (fields.opens.value && fields.opens.validity.valid ? fromWall(fields.opens.value) : null);

function drafted() {
  const team = draftTeam();
  return {
    id: fields.task.value,
    ...draftPlace(),
    duration_s: fields.duration.valueAsNumber * 60,
    start_within_s: fields.within.value ? fields.within.valueAsNumber * 60 : null,
    not_before: opens() && rfc3339(opens()),
    note: joinNote(fields.note.value.trim(), draftAddress()) || null,
    priority: fields.priority.value,
    flexible: fields.flexible.checked,
    hard_deadline: fields.hard.checked,
    ...(team.length > 1 ? { team: team.map((requires) => ({ requires })), together: fields.together.checked } : { requires: team[0] }),
  };
}

function quotable() {
  const faulty = form.querySelector("input:invalid");
  if (faulty) return `${faulty.parentNode.textContent.trim()}: ${faulty.validationMessage}`;
  return draftPlace() ? drafted() : NO_PLACE;
}

export function edited() {
  if (!store.draft) return;
  Object.assign(store.draft, { place: draftPlace(), trips: [] });
  if (!store.draft.editing) startQuoting(quotable, bookLater);
  warnOfNearby();
  showButton();
  tell("draft");
}

const warnOfNearby = () => store.draft && showNearby(!store.draft.editing && draftPlace(), opens() ?? now());

function bookLater(earliest) {
  fields.within.value = withinFor(earliest, opens()) / 60;
  form.requestSubmit();
}

function showButton() {
  const emergency = fields.priority.value === "emergency" && !store.draft?.editing;
  $("send").classList.toggle("grave", emergency);
  fill($("send"), sending ? "Sending…" : store.draft?.editing ? "Save changes" : emergency ? "Submit emergency" : "Submit task");
}

async function submit() {
  const task = drafted();
  const answer = await ask("submit", task);
  const { reply } = answer;
  // The ledger keeps a rejected id for good.
  if (reply?.outcome === "rejected") fields.task.value = nextTry(task.id);
  // After a try that got no answer, the id may be taken by that very try.
  const verdict = reply?.reason === "id_conflict" ? `There is already a task ${task.id}. ` : `${task.id} was not booked. `;
  return faultOf(answer) && `${reply ? verdict : ""}${faultOf(answer)}`;
}

/** One amendment for the task, and one for each member of a team whose needs changed. */
async function amend(task) {
  const wanted = drafted();
  const differs = (a, b) => JSON.stringify(a) !== JSON.stringify(b);
  const names = ["lat", "lon", "note", "priority", "requires", "duration_s", "start_within_s", "not_before"];
  const change = Object.fromEntries(names.filter((name) => differs(wanted[name], original[name])).map((name) => [name, wanted[name]]));
  if ("lat" in change || "lon" in change) Object.assign(change, draftPlace());
  if ("note" in change) change.note ??= "";
  if ("not_before" in change) change.not_before ??= rfc3339(now());
  const members = (wanted.team ?? []).map((own, member) => differs(own, original.team[member]) && { ...own, member });
  const changes = [change, ...members].filter((one) => one && Object.keys(one).length);
  for (const [index, one] of changes.entries()) {
    const answer = await ask("amend", { id: task.id, ...one });
    if (faultOf(answer)) return `${answer.reply ? `${index ? "Only part of it" : "Nothing"} was changed. ` : ""}${faultOf(answer)}`;
  }
  return "";
}

form.onsubmit = async (event) => {
  event.preventDefault();
  if (sending) return;
  const [draft, id] = [store.draft, fields.task.value];
  sending = true;
  say($("refusal"));
  showButton();
  const placed = await settleAddress();
  const fault = !placed ? NO_PLACE : doubtUnread() ? GUESSED : await (draft.editing ? amend(draft.editing) : submit());
  sending = false;
  if (!fault) {
    closeDraft();
    // Picking it again would turn the map to the place that it had before the edit.
    if (store.picked?.id !== id) pick("task", id);
    $("details").focus({ preventScroll: true });
    return;
  }
  // Even if it was discarded meanwhile: its sender must learn that nobody is coming.
  [store.draft, form.hidden] = [draft, false];
  say($("refusal"), fault);
  edited();
  if (!placed) $("address").focus();
};

fields.preset.oninput = () => {
  const preset = store.setup.presets[fields.preset.selectedIndex - 1];
  const minutes = (field, length_s) => (field.value = length_s == null ? field.defaultValue : +(length_s / 60).toFixed(2));
  fields.priority.value = preset?.priority ?? "urgent";
  minutes(fields.within, preset?.start_within_s);
  minutes(fields.duration, preset?.duration_s);
  [fields.together.checked, fields.flexible.checked] = [preset?.together, preset?.flexible];
  setTeam(preset?.team.length ? preset.team : [[]]);
  const own = fields.note.value.startsWith(presetNote) ? fields.note.value.slice(presetNote.length) : fields.note.value;
  presetNote = preset ? `${preset.name}. ` : "";
  fields.note.value = presetNote + own;
};

// Enter submits from every field. In the note, Shift makes it a new line.
fields.note.onkeydown = fields.preset.onkeydown = (event) => {
  if (event.key !== "Enter" || event.shiftKey || event.isComposing) return;
  event.preventDefault();
  $("send").click();
};

form.oninput = edited;
$("discard").onclick = closeDraft;
form.addEventListener("invalid", ({ target }) => target.closest("details")?.setAttribute("open", ""), true);

on("tasks", () => sending || warnOfNearby());
on("frame", () => {
  if (couldSend !== canSend()) edited();
  couldSend = canSend();
  $("send").disabled = $("new-task").disabled = !couldSend;
});
