// Earlier tasks, searched in the coordinator's ledger.

import { priorityTag } from "./card.js";
import { $, fill, h } from "./dom.js";
import { capital, dayMonth, fromWall, hourMinute, joined, number, rfc3339, seconds, splitNote, toWall } from "./format.js";
import { glyph } from "./glyphs.js";
import { ask, faultOf } from "./socket.js";
import { asTask, nameOf, now, on, phonesOf, pick, store, supervises, taskOf } from "./store.js";

const PAGE = 50;
const TYPING_MS = 250;
const DAY_S = 86400;

const [panel, form] = [$("history"), $("search")];
const fields = form.elements;
let ids = [];
let timer;
let version = 0;

const dayAfter = (date, days) => rfc3339(seconds(`${date}T00:00Z`) + days * DAY_S).slice(0, 10);

/** With a text, every day is searched for it. Otherwise, yesterday and today. */
export function openHistory(text = "") {
  if (!store.condition.role) return;
  panel.hidden = false;
  form.reset();
  fields.text.value = text;
  if (!text) fields.from.value = dayAfter(toWall(now()).slice(0, 10), -1);
  fields.text.focus();
  search();
}

/** Returns whether it was open. */
export function closeHistory() {
  if (panel.hidden) return false;
  if (panel.contains(document.activeElement)) $("decisions").focus({ preventScroll: true });
  return (panel.hidden = true);
}

function filters() {
  const midnight = (field, days) => field.value && field.validity.valid && rfc3339(fromWall(`${dayAfter(field.value, days)}T00:00`));
  const all = { since: midnight(fields.from, 0), until: midnight(fields.to, 1), state: fields.state.value, text: fields.text.value.trim() };
  return Object.fromEntries(Object.entries(all).filter(([, value]) => value));
}

const complain = (text) => fill($("more-found"), h("span", { class: "fault" }, text));

async function search(after) {
  clearTimeout(timer);
  const asked = ++version;
  fill($("more-found"), "Searching…");
  const answer = await ask("list", { ...filters(), after, limit: PAGE, newest_first: true });
  if (asked !== version) return;
  if (!after) {
    ids = [];
    store.earlier = new Map([...store.earlier].filter(([id]) => id === store.picked?.id));
  }
  for (const row of answer.rows ?? []) {
    store.earlier.set(row.id, asTask(row));
    ids.push(row.id);
  }
  render();
  if (faultOf(answer)) return complain(faultOf(answer));
  const { next } = answer.reply;
  const whose = supervises() ? "" : ` Only those sent as ${store.condition.client} are searched.`;
  fill($("more-found"), next
    ? h("button", { class: "link", onclick: () => search(next) }, "Show more")
    : `${ids.length ? number(ids.length) : "No"} ${ids.length === 1 ? "task" : "tasks"}.${whose}`);
}

function render() {
  if (panel.hidden) return;
  fill($("found"), ids.map(taskOf).map((task) => {
    const { text, address } = splitNote(task.note);
    const current = store.picked?.kind === "task" && store.picked.id === task.id;
    return h("tr", { "aria-current": current, onclick: () => pick("task", task.id) },
      h("td", {}, h("time", {}, `${dayMonth(task.received_at)} ${hourMinute(task.received_at)}`)),
      h("td", {}, h("button", { class: "link" }, task.id), priorityTag(task)),
      h("td", {}, glyph(task.shown), ` ${capital(task.shown)}`),
      h("td", {}, h("bdi", {}, joined(address, text))),
      h("td", {}, phonesOf(task).map(nameOf).join(", ")));
  }));
}

/** Fetched, and not linked to, so that a failure is shown here and not saved as the file. */
async function exportAll() {
  $("export").disabled = true;
  try {
    const response = await fetch(`tasks.csv?${new URLSearchParams(filters())}`);
    if (!response.ok) return complain(response.status === 400 ? capital(await response.text()) : "The export failed.");
    const href = URL.createObjectURL(await response.blob());
    h("a", { href, download: `tasks-${toWall(now()).slice(0, 10)}.csv` }).click();
    setTimeout(URL.revokeObjectURL, 60000, href);
  } catch {
    complain("The console is out of reach.");
  } finally {
    $("export").disabled = false;
  }
}

form.oninput = () => {
  clearTimeout(timer);
  timer = setTimeout(search, TYPING_MS);
};
form.onsubmit = (event) => event.preventDefault();
$("export").onclick = exportAll;
$("close-history").onclick = closeHistory;
$("look-back").onclick = () => closeHistory() || openHistory();

on("pick tasks", render);
on("frame", () => ($("look-back").hidden = store.setup.spectator || !store.condition.role));
