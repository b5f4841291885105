// The draft's responders, and what each must be able to do.

import { $, h } from "./dom.js";
import { capabilities } from "./store.js";

const MOST = 32;

const [box, together] = [$("members"), $("draft").elements.together];
let offered = [];
let fixed = false;

/** For each responder, the capabilities that are ticked. */
export const draftTeam = () =>
  [...box.children].map((row) => [...row.querySelectorAll(":checked")].map(({ value }) => value));

/** A booked team keeps its size. */
export function setTeam(team, booked = false) {
  offered = [...new Set([...capabilities(), ...team.flat()])].sort();
  fixed = booked;
  show(team);
}

function show(team) {
  const several = team.length > 1;
  box.replaceChildren(...team.map((needs, index) =>
    h("div", { class: "member", role: "group", "aria-label": several ? `Responder ${index + 1}` : "Requires" },
      h("span", { class: "quiet" }, several ? String(index + 1) : "Requires"),
      h("div", { class: "chips" }, offered.length
        ? offered.map((name) => h("label", {}, h("input", { type: "checkbox", value: name, checked: needs.includes(name) }), name))
        : "anyone"),
      several && !fixed && h("button", {
        type: "button", class: "plain", "aria-label": `Remove responder ${index + 1}`,
        onclick: () => change(draftTeam().filter((_, other) => other !== index)),
      }, "✕"))));
  $("add-member").hidden = fixed || team.length >= MOST;
  together.parentNode.hidden = fixed || !several;
}

function change(team) {
  show(team);
  $("add-member").focus();
  box.dispatchEvent(new Event("input", { bubbles: true }));
}

$("add-member").onclick = () => change([...draftTeam(), []]);
