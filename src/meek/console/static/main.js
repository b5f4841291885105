import "./concerns.js";
import "./details.js";
import "./feed.js";
import "./filters.js";
import "./header.js";
import "./sound.js";
import "./timeline.js";
import { shutMatches, startAddress } from "./address.js";
import { addCorner, discardOutline } from "./closures.js";
import { $ } from "./dom.js";
import { closeDraft, edited, openDraft } from "./draft.js";
import { forgetTheme } from "./glyphs.js";
import { closeHistory, openHistory } from "./history.js";
import { middle, reveal, startMap } from "./map.js";
import { connect } from "./socket.js";
import { canSend, pick, store, take, tell } from "./store.js";

function newTask(priority) {
  if (!canSend()) return;
  if (store.draft?.editing) closeDraft();
  discardOutline();
  // With no streets to find an address in, the pin starts in view, to be dragged.
  openDraft({ place: !store.draft && !store.setup.streets && middle(), priority, typing: true });
}

/** Each press undoes one thing, the latest first. */
function escape() {
  if (shutMatches()) return;
  if (store.outline) discardOutline();
  else if (store.picked && !store.draft?.editing) pick(null);
  else if (store.draft) closeDraft();
  else closeHistory();
}

const KEYS = { n: () => newTask(), e: () => newTask("emergency"), h: () => openHistory(), "/": () => $("find").focus() };

addEventListener("keydown", (event) => {
  if (event.key === "Escape") return escape();
  const typing = event.target.matches("input, textarea, select") || event.target.closest("form");
  const action = !typing && !event.ctrlKey && !event.metaKey && !event.altKey && KEYS[event.key.toLowerCase()];
  if (!action) return;
  event.preventDefault();
  action();
}, true);

$("new-task").onclick = () => newTask();
startMap((place) => (store.outline ? addCorner(place) : canSend() && openDraft({ place })));
startAddress({
  middle,
  moved(found) {
    edited();
    if (found) reveal(store.draft.place, true);
  },
});
connect(take);

matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => {
  forgetTheme();
  tell("view", "theme");
});
