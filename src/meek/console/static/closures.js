// Closed areas: drawing a new one, and the card of one in force.

import { at, button, choices, facts, head, progress, send, stepButton, stepsBox } from "./card.js";
import { $, fill, h, say } from "./dom.js";
import { closeDraft } from "./draft.js";
import { rfc3339 } from "./format.js";
import { ask, faultOf } from "./socket.js";
import { canSend, freshId, now, on, pick, store, supervises, tell } from "./store.js";

const MOST_CORNERS = 100;

const form = $("closing");
let id;

export function closureCard(closure) {
  const steps = progress.step
    ? choices("Are these roads open again?", "No, keep them closed", button("Yes, reopen them", () => reopen(closure)))
    : h("div", { class: "actions" }, stepButton("Reopen", "open"));
  return [
    head(closure.note || `Closure ${closure.id}`, "closed", "closed"),
    facts([["Until", closure.until ? at(closure.until) : "it is reopened"], ["Id", closure.id]]),
    supervises() && stepsBox(steps),
  ];
}

const reopen = (closure) => send("open", { id: closure.id }, () => (pick(null), {}));

export function addCorner(place) {
  if (store.outline.length < MOST_CORNERS) store.outline.push(place);
  changed();
}

export function discardOutline() {
  if (form.contains(document.activeElement)) $("map").focus({ preventScroll: true });
  store.outline = null;
  changed();
}

function changed() {
  const count = store.outline?.length;
  form.hidden = !store.outline;
  fill($("corners"), count < 3 ? "Mark at least three corners on the map." : `${count} corners.`);
  $("undo-corner").hidden = !count;
  tell("draft");
}

$("close-area").onclick = () => {
  closeDraft();
  pick(null);
  form.reset();
  say($("closing-fault"));
  [id, store.outline] = [freshId("area"), []];
  changed();
  $("map").focus({ preventScroll: true });
};

$("discard-area").onclick = discardOutline;
$("undo-corner").onclick = () => {
  store.outline.pop();
  changed();
};

form.onsubmit = async (event) => {
  event.preventDefault();
  const length_s = Number(form.elements.namedItem("length").value);
  const until = length_s ? rfc3339(now() + length_s) : null;
  const fault = faultOf(await ask("close", { id, polygon: store.outline, note: form.elements.note.value.trim() || null, until }));
  say($("closing-fault"), fault);
  if (fault) return;
  discardOutline();
  pick("closure", id);
};

on("frame draft", () => {
  $("close-area").hidden = !(supervises() && store.setup.streets);
  $("close-area").disabled = !canSend();
  $("close-roads").disabled = !canSend() || !(store.outline?.length >= 3);
});
