// The draft's place: typed, pasted, clicked or dragged.

import { $, fill, h, say } from "./dom.js";
import { capital, metres, place as coordinates } from "./format.js";
import { labelOf } from "./places.js";
import { ask } from "./socket.js";
import { on, store } from "./store.js";

const TYPING_MS = 80;
// A pin that is moved no further than this marks the same address better: a gate, or a back door.
const SAME_ADDRESS_M = 150;
const READING_MS = 1000;

const [input, menu, fields] = [$("address"), $("matches"), $("draft").elements];
let [matches, active, fault] = [[], 0, ""];
/** The place that the field's text stands for. Text that the map does not know stands for none. */
let found = null;
/** Why the match is a guess, and since when that has been shown. */
let doubt = null;
let [timer, searched, search] = [null, "", null];
let hooks;

/** `moved(found)` is told of each new place, and `middle()` gives the place to search around. */
export const startAddress = (given) => (hooks = given);

export function draftPlace() {
  const [lat, lon] = [fields.lat.valueAsNumber, fields.lon.valueAsNumber];
  return Math.abs(lat) <= 90 && Math.abs(lon) <= 180 ? { lat, lon } : null;
}

/** For the responder to read. */
export const draftAddress = () => (found?.kind === "coordinates" ? "" : input.value.trim());

export function resetAddress(place, address = "") {
  [input.value, searched, search, matches, fault] = [address, address, null, [], ""];
  doubt = null;
  found = address ? { lat: place.lat, lon: place.lon } : null;
  [fields.lat.value, fields.lon.value] = place ? [place.lat, place.lon] : ["", ""];
  show();
}

export function movePin({ lat, lon }) {
  [fields.lat.value, fields.lon.value] = [lat.toFixed(5), lon.toFixed(5)];
  pinMoved();
}

function pinMoved() {
  const place = draftPlace();
  // Moving the pin from a guess is what the dispatcher was asked to do, so the address stands.
  if (doubt && place) [found, doubt] = [place, null];
  else if (found && place && (found.kind === "coordinates" || metres(found, place) > SAME_ADDRESS_M)) {
    [input.value, found] = ["", null];
  }
  // Whatever is in the field now describes the pin.
  [searched, search, matches] = [input.value.trim(), null, []];
  show();
  hooks.moved(false);
}

function choose(match) {
  [found, input.value, searched, search, matches] = [match, match.label, match.label, null, []];
  doubt = match.doubt && { text: match.doubt, since: performance.now() };
  [fields.lat.value, fields.lon.value] = [match.lat.toFixed(6), match.lon.toFixed(6)];
  show();
  hooks.moved(true);
}

/** Resolves once the matches are those of the field's text. */
function lookUp() {
  clearTimeout(timer);
  const text = input.value.trim();
  if (text === searched) return search;
  searched = text;
  const mine = (search = ask("find", { text, near: hooks.middle() }).then((answer) => {
    if (search !== mine) return;
    [matches, active, fault, search] = [answer.matches ?? [], 0, answer.error ?? "", null];
    if (fault) searched = null;
    show();
  }));
  return mine;
}

/** Take the marked match, if there is one to take. Resolves to whether the draft has a place. */
export async function settleAddress() {
  await lookUp();
  if (matches.length) choose(matches[active]);
  return Boolean(draftPlace());
}

/** A quick typist could otherwise send someone to a guess before it was on the screen. */
export const doubtUnread = () => Boolean(doubt) && performance.now() - doubt.since < READING_MS;

function show() {
  const open = matches.length > 0 && document.activeElement === input;
  menu.hidden = !open;
  input.setAttribute("aria-expanded", open);
  input.setAttribute("aria-activedescendant", open ? `match-${active}` : "");
  input.placeholder = store.setup.streets ? "Street and number, crossing, place or coordinates" : "Coordinates, or a description of the pin";
  fill(menu, matches.map((match, i) =>
    h("li", { role: "option", id: `match-${i}`, "aria-selected": i === active, onclick: () => choose(match) },
      h("bdi", {}, match.label), h("span", { class: "quiet" }, match.kind))));
  describe();
}

function describe() {
  if (!store.draft) return;
  const [place, text] = [draftPlace(), input.value.trim()];
  const unknown = text && !found && !search && searched === text && !matches.length;
  const near = place && (!found || found.kind === "coordinates") && labelOf(place);
  const pin = place && `The pin is ${near ? `near ${near}` : `at ${coordinates(place)}`}.`;
  const lacking = store.setup.streets ? "The map has no such place." : "There is no street map to look it up in.";
  $("located").classList.toggle("warned", Boolean(unknown || doubt));
  const warning = doubt ? `${doubt.text} Check it, and drag it if need be.` : unknown && `${lacking} ${pin ?? "Click where it is."}`;
  say($("located"), capital(fault) || warning || ((!found || near) && pin));
}

input.oninput = (event) => {
  event.stopPropagation();
  // The pin must not stay at an address that is no longer in the field.
  if (found) [fields.lat.value, fields.lon.value, found, doubt] = ["", "", null, null];
  clearTimeout(timer);
  timer = setTimeout(lookUp, TYPING_MS);
  hooks.moved(false);
};

input.onkeydown = (event) => {
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (event.isComposing) return;
  if (step && matches.length) {
    event.preventDefault();
    active = (active + step + matches.length) % matches.length;
    show();
  } else if (event.key === "Enter") {
    // At once, so that keys typed ahead of the search go where they were meant to.
    event.preventDefault();
    ($("kinds").hidden ? $("priorities").querySelector(":checked") : fields.preset).focus();
    settleAddress().then((placed) => placed || input.focus());
  } else if (event.key === "Tab" && !event.shiftKey) settleAddress();
};

/** Escape shuts the menu and keeps the text as it was typed. Returns whether there was one. */
export function shutMatches() {
  const open = !menu.hidden;
  matches = [];
  show();
  return open;
}

input.onfocus = input.onblur = show;
// Keeps the focus in the field until the click has landed.
menu.onpointerdown = (event) => event.preventDefault();
fields.lat.oninput = fields.lon.oninput = pinMoved;
on("card", describe);
