// Phones, tasks and legs on the map's canvas.

import { FONT, colour, stamp } from "./glyphs.js";
import { alertOf, isOpen, marked, now, position, showsPhone, showsTask, store } from "./store.js";

const LEGS = 3;
// With more marks than these in view, labels go; and then the marks shrink and stop gliding.
const LABELLED = 90;
const CROWDED = 250;
const RECENT_S = 1800;
const RECENT_REAL_S = 15;

/** Draw them all. Return where each can be clicked, and whether they are a crowd. */
export function drawMarks(pen, project, width, height) {
  const picked = marked();
  const time = performance.now();
  const inView = ({ x, y }) => x > -20 && y > -20 && x < width + 20 && y < height + 20;
  const phones = phoneSpots(project, picked, time);
  const { current, recent, old } = taskSpots(project, picked, inView);
  const live = [...current, ...phones.filter(inView)];
  const crowded = live.length + recent.length > CROWDED;
  const spots = crowded ? live : [...recent, ...live];

  drawSpecks(pen, crowded ? [...old, ...recent] : old);
  drawLegs(pen, phones, crowded);
  for (const spot of spots) drawSpot(pen, spot, !crowded ? 1.25 : spot.kind === "phone" ? 0.75 : 0.55);
  const chosen = spots.filter((spot) => spot.marked);
  if (crowded && (chosen.length || store.draft)) veil(pen, width, height);
  for (const spot of spots.filter(({ alert }) => alert)) {
    ring(pen, spot, crowded ? 11 : 15, spot.alert, [3, 3]);
    if (crowded) drawSpot(pen, spot, 0.9);
  }
  stroke(pen, phones.filter((phone) => phone.marked).map((phone) => [phone, ...phone.path]), "accent", 3);
  for (const spot of chosen) {
    ring(pen, spot, 18, "accent");
    drawSpot(pen, spot, 1.25);
  }
  if (store.draft) drawDraft(pen, project, phones);
  const named = spots.length > LABELLED ? [] : spots.filter((spot) => !spot.ended && !spot.marked).reverse();
  drawLabels(pen, [...chosen, ...named], named.length ? [...named, ...legEnds(phones)] : [], width, height);
  return { spots, crowded };
}

function phoneSpots(project, picked, time) {
  const spots = [];
  for (const phone of store.phones.values()) {
    const marked = phone.id === picked.phone || phone.id === store.draft?.phone;
    if (!marked && !showsPhone(phone)) continue;
    const stops = phone.plan.filter((leg) => leg.state !== "started");
    const path = (marked ? stops : stops.slice(0, LEGS)).map(project);
    const { x, y } = project(position(phone, time));
    spots.push({ kind: "phone", id: phone.id, state: phone.activity, marked, path, x, y });
  }
  return spots;
}

/** Those that are open or asked for, those that ended lately, and the rest. */
function taskSpots(project, picked, inView) {
  const since = now() - Math.max(RECENT_S, RECENT_REAL_S * store.condition.scale);
  const sought = store.filter.tasks.size || store.filter.text;
  const groups = { current: [], recent: [], old: [] };
  for (const task of store.tasks.values()) {
    const [alert, marked] = [alertOf(task), picked.tasks.has(task.id)];
    const point = (alert || marked || showsTask(task)) && project(task);
    if (!point || !inView(point)) continue;
    const ended = !isOpen(task) && !alert;
    const group = !ended || marked || sought ? "current" : task.at > since ? "recent" : "old";
    groups[group].push({ kind: "task", id: task.id, state: task.shown, marked, alert, ended, x: point.x, y: point.y });
  }
  return groups;
}

/** Past tasks sketch the town. */
function drawSpecks(pen, spots) {
  Object.assign(pen, { fillStyle: colour("done"), globalAlpha: 0.4 });
  for (const { x, y } of spots) pen.fillRect(Math.round(x) - 1, Math.round(y) - 1, 3, 3);
  pen.globalAlpha = 1;
}

/** Fade the crowd, in which a picked mark would be lost. */
function veil(pen, width, height) {
  Object.assign(pen, { fillStyle: colour("ground"), globalAlpha: 0.65, globalCompositeOperation: "source-atop" });
  pen.fillRect(0, 0, width, height);
  Object.assign(pen, { globalAlpha: 1, globalCompositeOperation: "source-over" });
}

function drawSpot(pen, { state, x, y, path, ended }, size) {
  const goal = state === "travelling" && path[0];
  // A started task is drawn large, to show around the phone that stands on it.
  const scale = state === "started" ? 1.65 : ended ? 0.8 : 1;
  stamp(pen, state, x, y, size * scale, goal ? Math.atan2(goal.x - x, y - goal.y) : 0);
}

function drawLegs(pen, phones, crowded) {
  const [underWay, later] = [[], []];
  for (const phone of phones) {
    const moving = phone.state === "travelling" && phone.path.length > 0;
    if (moving) underWay.push([phone, phone.path[0]]);
    later.push(moving ? phone.path : [phone, ...phone.path]);
  }
  pen.globalAlpha = crowded ? 0.3 : 0.85;
  // Hairlines are many times cheaper to draw than wide or dashed ones.
  const hair = 1 / devicePixelRatio;
  stroke(pen, later, "booked", crowded ? hair : 1.5, crowded ? [] : [5, 5]);
  stroke(pen, underWay, "travelling", crowded ? hair : 2);
  pen.globalAlpha = 1;
}

function stroke(pen, paths, name, lineWidth, dash = []) {
  Object.assign(pen, { strokeStyle: colour(name), lineWidth });
  pen.setLineDash(dash);
  for (const path of paths) {
    if (path.length < 2) continue;
    pen.beginPath();
    for (const { x, y } of path) pen.lineTo(x, y);
    pen.stroke();
  }
}

function ring(pen, { x, y }, radius, name, dash = []) {
  Object.assign(pen, { strokeStyle: colour(name), lineWidth: 2 });
  pen.setLineDash(dash);
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.stroke();
}

/** A point just inside each end of each leg, so that a label takes another side of its mark. */
function legEnds(phones) {
  const toward = (from, to) => {
    const share = Math.min(0.5, 28 / Math.hypot(to.x - from.x, to.y - from.y));
    return { x: from.x + share * (to.x - from.x), y: from.y + share * (to.y - from.y) };
  };
  return phones.flatMap((phone) => phone.path.slice(0, LEGS).flatMap((to, i) => {
    const from = phone.path[i - 1] ?? phone;
    return [toward(from, to), toward(to, from)];
  }));
}

/** Each goes beside its mark, on whichever side is free. Earlier ones have the first choice. */
function drawLabels(pen, spots, obstacles, mapWidth, mapHeight) {
  const taken = [...obstacles, ...spots.filter((spot) => spot.marked)].map(({ x, y }) => ({ left: x - 8, right: x + 8, y }));
  Object.assign(pen, { textBaseline: "middle", strokeStyle: colour("ground"), lineWidth: 3, lineJoin: "round" });
  pen.setLineDash([]);
  for (const spot of spots) {
    const phone = spot.kind === "phone";
    pen.font = `${phone ? "600 12px" : "11px"} ${FONT}`;
    const { width } = pen.measureText(spot.id);
    const gap = spot.marked ? 23 : spot.alert ? 19 : 16;
    const box = [[gap, 0], [-gap - width, 0], [-width / 2, gap + 5], [-width / 2, -gap - 5]]
      .map(([dx, dy]) => ({ left: spot.x + dx, right: spot.x + dx + width, y: spot.y + dy }))
      .filter(({ left, right, y }) => left > 0 && right < mapWidth && y > 6 && y < mapHeight - 6)
      .find((own) => !taken.some((other) =>
        own.left < other.right && other.left < own.right && Math.abs(own.y - other.y) < 14));
    if (!box) continue;
    taken.push(box);
    pen.fillStyle = colour(phone || spot.marked ? "ink" : "quiet");
    pen.strokeText(spot.id, box.left, box.y);
    pen.fillText(spot.id, box.left, box.y);
  }
}

const PIN = new Path2D("M0 0C-3-7-10-12-10-20a10 10 0 0 1 20 0C10-12 3-7 0 0ZM-4-20a4 4 0 0 0 8 0a4 4 0 0 0-8 0Z");

function drawDraft(pen, project, phones) {
  const point = project(store.draft);
  const quoted = phones.find(({ id }) => id === store.draft.phone);
  if (quoted) stroke(pen, [[quoted, point]], "accent", 2, [2, 4]);
  pen.save();
  pen.translate(point.x, point.y);
  pen.fillStyle = colour("accent");
  pen.fill(PIN, "evenodd");
  pen.restore();
}
