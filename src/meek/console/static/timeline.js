// One row for each phone. Only the rows in view exist: their names as elements, their bars on a canvas.

import { $, fill, h, list, surface } from "./dom.js";
import { FONT, colour, glyph, hatching } from "./glyphs.js";
import { marked, membersOf, nameOf, now, on, pick, showsPhone, showsTask, store } from "./store.js";
import { dayMonth, hourMinute, spaced, zoneOffset } from "./format.js";
import { ordered } from "./phone-card.js";

const ROW_PX = matchMedia("(pointer: coarse)").matches ? 30 : 20;
const HEAD_PX = 44;
const AXIS_PX = 22;
const PAST_SHARE = 0.45;
const TICKS_S = [300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400];
const STYLES = {
  booked: { fill: "booked-wash", edge: "booked", text: "ink" },
  started: { fill: "working", text: "panel" },
  done: { fill: "done-wash", text: "quiet" },
};

const scroller = $("rows");
const byName = new Intl.Collator("en", { numeric: true }).compare;
let names = [];
let rows = [];
let done = new Map();
let boxes = [];
let drawDue = false;

function gather() {
  if (names.length !== store.phones.size || !names.every(([id, name]) => store.phones.has(id) && nameOf(id) === name)) {
    names = [...store.phones.keys()].map((id) => [id, nameOf(id)]).sort((a, b) => byName(a[1], b[1]));
    // A small fleet leaves the room to the map.
    document.querySelector("main").style.setProperty("--timeline", `${HEAD_PX + AXIS_PX + names.length * ROW_PX}px`);
  }
  const { phones: picked } = marked();
  rows = names.map(([id]) => store.phones.get(id)).filter((phone) => picked.has(phone.id) || showsPhone(phone));
  scroller.firstChild.style.height = `${rows.length * ROW_PX}px`;
  drawSoon();
}

function gatherDone() {
  done = new Map();
  for (const task of store.tasks.values()) {
    for (const { phone, state, distance_km, ...times } of task.team || task.state === "done" ? membersOf(task) : []) {
      if (state !== "done") continue;
      const [start, end] = [times.expected_start ?? times.start, times.expected_end ?? Math.min(times.end, task.at)];
      if (!done.has(phone)) done.set(phone, []);
      done.get(phone).push({ task: task.id, state, distance_km, start, end });
    }
  }
}

function barsOf(phone) {
  const past = (done.get(phone.id) ?? []).map((bar) => ({ ...bar, leave_by: bar.start - (3600 * bar.distance_km) / phone.max_speed_kmh }));
  // Each is drawn where it is now expected, and work that runs over goes on growing.
  const ahead = phone.plan.map((leg) => {
    const task = store.tasks.get(leg.task);
    const own = task && membersOf(task).find((member) => member.phone === phone.id && member.state !== "failed");
    const [start, end, started] = [own?.expected_start ?? leg.start, own?.expected_end ?? leg.end, leg.state === "started"];
    return { ...leg, start, end: started ? Math.max(end, now()) : end, state: started ? "started" : "booked", alert: own?.alert };
  });
  return [...past.filter((bar) => bar.end >= bar.start), ...ahead];
}

/** Each is `[from, to, label]`. While a supervisor's word holds, the phone's own shift does not. */
function restsOf(phone) {
  const own = [
    [-Infinity, phone.available_from ?? -Infinity, "off duty"],
    ...phone.breaks.map((pause) => [...pause, "break"]),
    [phone.available_until ?? Infinity, Infinity, "off duty"],
  ];
  if (ordered(phone) === null) return own;
  const until = phone.duty_until ?? Infinity;
  const outside = own.flatMap(([from, to, label]) => [[from, Math.min(to, now()), label], [Math.max(from, until), to, label]]);
  return phone.on_duty ? outside : [...outside, [now(), until, "taken off duty"]];
}

function drawRest(pen, label, left, right, top) {
  if (!(right > left)) return;
  Object.assign(pen, { fillStyle: hatching(pen, "line"), globalAlpha: 1 });
  pen.fillRect(left, top + 1, right - left, ROW_PX - 2);
  if (pen.measureText(label).width + 12 > right - left) return;
  pen.fillStyle = colour("quiet");
  pen.fillText(label, left + 7, top + ROW_PX / 2 + 0.5);
}

function draw() {
  drawDue = false;
  const { clientWidth: width, clientHeight: height } = $("bars");
  const { scrollTop } = scroller;
  const pen = surface($("bars"), width, height);
  const gutter = width < 600 ? 124 : 190;
  const span_s = Number($("span").value);
  const from = now() - PAST_SHARE * span_s;
  const xOf = (time) => gutter + ((time - from) / span_s) * (width - gutter);
  const first = Math.floor(scrollTop / ROW_PX);
  const visible = rows.slice(first, first + Math.ceil(height / ROW_PX));
  const picked = marked();
  const yOf = (i) => AXIS_PX + (first + i) * ROW_PX - scrollTop;

  Object.assign(pen, { font: `11px ${FONT}`, textBaseline: "middle" });
  visible.forEach((phone, i) => {
    pen.fillStyle = colour(picked.phones.has(phone.id) ? "picked" : (first + i) % 2 ? "panel" : "ground");
    pen.fillRect(0, yOf(i), width, ROW_PX);
  });
  pen.clearRect(0, 0, width, AXIS_PX);
  drawAxis(pen, from, span_s, xOf, height);
  drawNow(pen, Math.round(xOf(now())), height);
  pen.save();
  pen.beginPath();
  pen.rect(gutter, AXIS_PX, width, height);
  pen.clip();
  visible.forEach((phone, i) => restsOf(phone).forEach(([begins, ends, label]) =>
    drawRest(pen, label, Math.max(gutter, xOf(begins)), Math.min(width, xOf(ends)), yOf(i))));
  boxes = visible.flatMap((phone, i) => barsOf(phone)
    .filter((bar) => bar.end > from && bar.leave_by < from + span_s)
    .map((bar) => drawBar(pen, bar, xOf, yOf(i), gutter, picked)));
  // Faint over the bars, so that their labels can be read.
  Object.assign(pen, { fillStyle: colour("ink"), globalAlpha: 0.3 });
  pen.fillRect(Math.round(xOf(now())) - 0.5, 0, 1.5, height);
  pen.restore();
  scroller.style.setProperty("--gutter", `${gutter}px`);
  nameRows(visible, first, picked.phones);
}

function drawAxis(pen, from, span_s, xOf, height) {
  const step = TICKS_S.find((size) => xOf(from + size) - xOf(from) >= 56) ?? TICKS_S.at(-1);
  const zone_s = zoneOffset(now());
  pen.textAlign = "center";
  for (let time = Math.ceil((from + zone_s) / step) * step - zone_s; time < from + span_s; time += step) {
    const x = Math.round(xOf(time));
    pen.fillStyle = colour("line");
    pen.fillRect(x, AXIS_PX - 3, 1, height);
    pen.fillStyle = colour("quiet");
    const label = (time + zone_s) % 86400 ? hourMinute(time) : dayMonth(time);
    if (Math.abs(x - xOf(now())) > 36 && xOf(from + span_s) - x > 16) pen.fillText(label, x, 9);
  }
  pen.textAlign = "left";
}

function drawBar(pen, bar, xOf, top, gutter, picked) {
  const style = STYLES[bar.state];
  const [leaves, left] = [xOf(bar.leave_by), Math.max(gutter - 4, xOf(bar.start))];
  const right = Math.max(left + 3, xOf(bar.end) - 1);
  const task = store.tasks.get(bar.task);
  const chosen = store.picked?.kind === "task" && picked.tasks.has(bar.task);
  pen.globalAlpha = !task || chosen || showsTask(task) ? 1 : 0.25;
  pen.fillStyle = colour(bar.state === "done" ? "edge" : "travelling");
  if (leaves < left) pen.fillRect(leaves, top + ROW_PX / 2 - 1, left - leaves, 2);
  pen.beginPath();
  pen.roundRect(left, top + 2.5, right - left, ROW_PX - 5, 3);
  pen.fillStyle = colour(style.fill);
  pen.fill();
  const edge = chosen ? "ink" : bar.alert ? "doubt" : style.edge;
  if (edge) {
    Object.assign(pen, { strokeStyle: colour(edge), lineWidth: chosen || bar.alert ? 2 : 1 });
    pen.stroke();
  }
  if (task?.priority === "emergency" && bar.state !== "done") {
    pen.fillStyle = colour("failed");
    pen.beginPath();
    pen.roundRect(left - 0.5, top + 2, Math.min(5, right - left), ROW_PX - 4, [3, 0, 0, 3]);
    pen.fill();
  }
  const label = `${bar.state === "done" ? "✓ " : bar.alert ? "! " : ""}${bar.task}`;
  pen.fillStyle = colour(style.text);
  if (pen.measureText(label).width + 12 < right - left) pen.fillText(label, left + 8, top + ROW_PX / 2 + 0.5);
  return { task: bar.task, left: Math.max(gutter, Math.min(leaves, left)), right, top };
}

function drawNow(pen, x, height) {
  pen.fillStyle = colour("ink");
  pen.fillRect(x - 0.5, 10, 1.5, height);
  pen.beginPath();
  pen.roundRect(x - 17, 1, 34, 16, 8);
  pen.fill();
  Object.assign(pen, { fillStyle: colour("panel"), textAlign: "center" });
  pen.fillText(document.body.matches(".stale") ? "then" : "now", x, 9);
  pen.textAlign = "left";
}

function nameRows(visible, first, picked) {
  const items = visible.map((phone, i) => ({ id: phone.id, phone, index: first + i }));
  list(scroller.firstChild, items, ({ id }) => h("div", { role: "option", id: `row-${id}` }), (row, { phone, index }) => {
    const plan = phone.plan.slice(0, 3).map((leg) => `${leg.task} at ${hourMinute(leg.start)}`);
    Object.assign(row.style, { top: `${index * ROW_PX}px`, height: `${ROW_PX}px` });
    row.setAttribute("aria-label", [nameOf(phone.id), spaced(phone.activity), ...plan].join(", "));
    row.setAttribute("aria-selected", picked.has(phone.id));
    row.setAttribute("aria-posinset", index + 1);
    row.setAttribute("aria-setsize", rows.length);
    const shown = `${phone.activity} ${phone.name} ${phone.capabilities}`;
    if (row.dataset.shown === shown) return;
    row.dataset.shown = shown;
    fill(row, glyph(phone.activity),
      h("span", {}, h("b", {}, nameOf(phone.id)), " ", h("span", { class: "quiet" }, phone.capabilities.join(" · "))));
  });
  const [active] = picked;
  scroller.setAttribute("aria-activedescendant", $(`row-${active}`) ? `row-${active}` : "");
}

function drawSoon() {
  if (!drawDue) requestAnimationFrame(draw);
  drawDue = true;
}

function pickedIndex() {
  const { phones } = marked();
  return rows.findIndex((phone) => phones.has(phone.id));
}

scroller.onclick = ({ clientX, clientY, target }) => {
  const corner = $("bars").getBoundingClientRect();
  const [x, y] = [clientX - corner.left, clientY - corner.top];
  const box = boxes.findLast(({ left, right, top }) => x >= left && x <= right && y >= top && y < top + ROW_PX);
  const row = target.closest("[role=option]");
  if (box) pick("task", box.task);
  else if (row) pick("phone", row.dataset.id);
};

scroller.onkeydown = (event) => {
  const page = Math.floor(scroller.clientHeight / ROW_PX);
  const step = { ArrowDown: 1, ArrowUp: -1, PageDown: page, PageUp: -page, End: Infinity, Home: -Infinity }[event.key];
  if (event.key === "Enter" && store.picked) $("details").focus();
  if (!step || !rows.length) return;
  event.preventDefault();
  pick("phone", rows[Math.max(0, Math.min(rows.length - 1, pickedIndex() + step))].id);
};

scroller.onscroll = $("span").onchange = drawSoon;
new ResizeObserver(drawSoon).observe(scroller);
on("tasks", gatherDone);
on("phones view", gather);
on("frame", drawSoon);
on("pick", () => {
  const top = pickedIndex() * ROW_PX;
  if (top >= 0) scroller.scrollTop = Math.min(top, Math.max(scroller.scrollTop, top + ROW_PX - scroller.clientHeight));
});
