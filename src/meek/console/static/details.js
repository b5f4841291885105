// The card of whatever is picked.

import { head, progress } from "./card.js";
import { closureCard } from "./closures.js";
import { $, fill, h } from "./dom.js";
import { capital } from "./format.js";
import { phoneCard } from "./phone-card.js";
import { on, pickedRow, store } from "./store.js";
import { taskCard } from "./task-card.js";

const CARDS = { phone: phoneCard, task: taskCard, closure: closureCard };

const card = $("details");
let opener = null;
let step;
let events;

function render() {
  const focused = card.contains(document.activeElement);
  card.hidden = !store.picked || Boolean(store.draft?.editing);
  if (card.hidden) {
    if (focused && !store.picked) (opener?.checkVisibility?.() ? opener : $("map")).focus({ preventScroll: true });
    return;
  }
  const [{ kind, id }, row] = [store.picked, pickedRow()];
  fill(card,
    row ? CARDS[kind](row) : [head(`${capital(kind)} ${id}`), h("p", { class: "quiet" }, "There is no word of it now.")]);
  const turned = step !== (step = progress.step);
  if (events !== (events = progress.events)) card.querySelector(".explanation")?.scrollIntoView({ block: "nearest" });
  if (focused && turned) card.querySelector(".steps button")?.focus();
  if (focused && !card.contains(document.activeElement)) card.focus({ preventScroll: true });
}

// The first click may have put another button under the pointer.
card.addEventListener("click", (event) => event.detail > 1 && event.target.closest("button") && event.stopPropagation(), true);

on("pick", () => {
  step = undefined;
  if (!card.contains(document.activeElement)) opener = document.activeElement;
  render();
  if (store.picked && opener !== $("rows")) card.scrollIntoView({ block: "nearest" });
  if (store.picked && opener?.matches(".entry")) card.focus({ preventScroll: true });
});
on("frame card draft", render);
