// Phones, tasks and legs on the map's canvas.

import { drawAreas } from "./areas.js";
import { concernOf, toneOf } from "./concerns.js";
import { FONT, colour, stamp } from "./glyphs.js";
import { wayOf } from "./places.js";
import { isOpen, marked, nameOf, now, position, showsPhone, showsTask, store } from "./store.js";

const LEGS = 3;
// With more marks than these in view, labels go; and then the marks shrink and stop gliding.
const LABELLED = 90;
const CROWDED = 250;
// With more phones than this on the road in view, only those that are picked get their routes.
const ROUTED = 60;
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

  followStreets(phones, project, inView, crowded);
  const signs = drawAreas(pen, project);
  // On streets they would only look like dirt.
  drawSpecks(pen, store.setup.streets ? [] : crowded ? [...old, ...recent] : old);
  if (!crowded) drawPosts(pen, phones, project);
  drawLegs(pen, phones, crowded);
  for (const spot of spots) if (spot.grave) halo(pen, spot, crowded ? 10 : 17);
  for (const spot of spots) drawSpot(pen, spot, !crowded ? 1.25 : spot.kind === "phone" ? 0.75 : 0.55);
  const chosen = spots.filter((spot) => spot.marked);
  if (crowded && (chosen.length || store.draft)) veil(pen, width, height);
  for (const spot of spots.filter(({ alert }) => alert)) {
    ring(pen, spot, crowded ? 11 : 15, spot.alert, [3, 3]);
    if (crowded) drawSpot(pen, spot, 0.9);
  }
  const ways = phones.filter((phone) => picked.phones.has(phone.id)).map((phone) => [phone, ...phone.legs.flat()]);
  stroke(pen, ways, "panel", 7);
  stroke(pen, ways, "accent", 4);
  const quoted = drawQuoted(pen, project);
  for (const spot of chosen) {
    ring(pen, spot, 18, "accent");
    drawSpot(pen, spot, 1.25);
  }
  if (store.draft?.place) drawPin(pen, project(store.draft.place));
  const named = spots.length > LABELLED ? [] : spots.filter((spot) => !spot.ended && !spot.marked).reverse();
  const avoided = [...quoted, ...(named.length ? phones : chosen).filter((spot) => spot.legs && inView(spot)).flatMap(legsOf)];
  drawLabels(pen, [...chosen, ...named, ...signs], [...named, ...signs, ...avoided.flatMap(nearEnds)], width, height);
  return { spots, crowded };
}

function phoneSpots(project, picked, time) {
  const spots = [];
  for (const phone of store.phones.values()) {
    const marked = picked.phones.has(phone.id) || store.draft?.trips.some((trip) => trip.phone === phone.id);
    if (!marked && !showsPhone(phone)) continue;
    const stops = phone.plan.filter((leg) => leg.state !== "started").slice(0, marked ? Infinity : LEGS);
    const here = position(phone, time);
    const { x, y } = project(here);
    // Each leg is the points after its start.
    const legs = stops.map((stop) => [project(stop)]);
    spots.push({ kind: "phone", id: phone.id, state: phone.activity, phone, here, marked, stops, legs, x, y });
  }
  return spots;
}

function followStreets(phones, project, inView, crowded) {
  if (!store.setup.streets) return;
  const seen = crowded ? [] : phones.filter((spot) => spot.legs.length && (inView(spot) || inView(spot.legs[0][0])));
  const few = seen.length > ROUTED ? [] : seen.filter((spot) => !spot.marked);
  for (const { phone, here, stops, legs } of [...phones.filter((spot) => spot.marked), ...few]) {
    stops.slice(0, LEGS).forEach((stop, i) => (legs[i] = wayOf(phone, stops[i - 1] ?? here, stop).map(project)));
  }
}

/** Those that are open or asked for, those that ended lately, and the rest. */
function taskSpots(project, picked, inView) {
  const since = now() - Math.max(RECENT_S, RECENT_REAL_S * store.condition.scale);
  const sought = store.filter.tasks.size || store.filter.text;
  const groups = { current: [], recent: [], old: [] };
  const recalled = [...picked.tasks].filter((id) => !store.tasks.has(id)).flatMap((id) => store.earlier.get(id) ?? []);
  for (const task of [...store.tasks.values(), ...recalled]) {
    const [concern, marked] = [concernOf(task), picked.tasks.has(task.id)];
    const alert = concern && toneOf(concern.kind);
    const point = (alert || marked || showsTask(task)) && !task.purged && project(task);
    if (!point || !inView(point)) continue;
    const ended = !isOpen(task) && !alert;
    const group = !ended || marked || sought ? "current" : task.at > since ? "recent" : "old";
    const grave = task.priority === "emergency" && isOpen(task);
    groups[group].push({ kind: "task", id: task.id, state: task.shown, marked, alert, grave, ended, x: point.x, y: point.y });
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

function drawSpot(pen, { state, x, y, legs, ended }, size) {
  const goal = state === "travelling" && (legs[0]?.find((to) => Math.hypot(to.x - x, to.y - y) > 6) ?? legs[0]?.at(-1));
  // A started task is drawn large, to show around the phone that stands on it.
  const scale = state === "started" ? 1.65 : ended ? 0.8 : 1;
  stamp(pen, state, x, y, size * scale, goal ? Math.atan2(goal.x - x, y - goal.y) : 0);
}

function drawLegs(pen, phones, crowded) {
  const [underWay, later] = [[], []];
  for (const phone of phones) {
    const moving = phone.state === "travelling" && phone.legs.length > 0;
    if (moving) underWay.push([phone, ...phone.legs[0]]);
    if (phone.legs.length > moving) later.push([moving ? phone.legs[0].at(-1) : phone, ...phone.legs.slice(+moving).flat()]);
  }
  pen.globalAlpha = crowded ? 0.3 : 0.85;
  // Hairlines are many times cheaper to draw than wide or dashed ones.
  const hair = 1 / devicePixelRatio;
  stroke(pen, later, "booked", crowded ? hair : 1.5, crowded ? [] : [5, 5]);
  stroke(pen, underWay, "travelling", crowded ? hair : 2.5);
  pen.globalAlpha = 1;
}

/** A post is no promise, so it is drawn faintly. */
function drawPosts(pen, phones, project) {
  pen.globalAlpha = 0.6;
  for (const spot of phones) {
    const post = spot.state === "idle" && spot.phone.post && project(spot.phone.post);
    if (!post || Math.hypot(post.x - spot.x, post.y - spot.y) < 10) continue;
    stroke(pen, [[spot, post]], "post", 1.5, [1, 4]);
    stamp(pen, "post", post.x, post.y, 1);
  }
  pen.globalAlpha = 1;
}

function halo(pen, { x, y }, radius) {
  Object.assign(pen, { fillStyle: colour("failed"), globalAlpha: 0.25 });
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.fill();
  pen.globalAlpha = 1;
}

function stroke(pen, paths, name, lineWidth, dash = []) {
  Object.assign(pen, { strokeStyle: colour(name), lineWidth, lineJoin: lineWidth > 1 ? "round" : "miter" });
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

/** Points just inside each end of a way, so that a label takes another side of its mark. */
function nearEnds(way) {
  return [way, way.toReversed()].flatMap((points) => [26, 46, 66].flatMap((along) => {
    for (let i = 1; i < points.length; i++) {
      const [from, to] = [points[i - 1], points[i]];
      const length = Math.hypot(to.x - from.x, to.y - from.y);
      if (along < length) return { x: from.x + (along / length) * (to.x - from.x), y: from.y + (along / length) * (to.y - from.y), soft: true };
      along -= length;
    }
    return [];
  }));
}

const legsOf = (phone) => phone.legs.slice(0, LEGS).map((leg, i) => [phone.legs[i - 1]?.at(-1) ?? phone, ...leg]);

/** Each goes beside its mark, on whichever side is free. Earlier ones have the first choice. */
function drawLabels(pen, spots, obstacles, mapWidth, mapHeight) {
  const taken = [...obstacles, ...spots.filter((spot) => spot.marked)]
    .map(({ x, y, soft }) => ({ left: x - 8, right: x + 8, y, soft }));
  Object.assign(pen, { textBaseline: "middle", strokeStyle: colour("ground"), lineWidth: 3, lineJoin: "round" });
  pen.setLineDash([]);
  for (const spot of spots) {
    const phone = spot.kind === "phone";
    pen.font = `${phone ? "600 12px" : "600 11px"} ${FONT}`;
    const text = phone ? nameOf(spot.id) : spot.id;
    const { width } = pen.measureText(text);
    const gap = spot.marked ? 23 : spot.alert ? 19 : 16;
    const boxes = [[gap, 0], [-gap - width, 0], [-width / 2, gap + 5], [-width / 2, -gap - 5]]
      .map(([dx, dy]) => ({ left: spot.x + dx, right: spot.x + dx + width, y: spot.y + dy }))
      .filter(({ left, right, y }) => left > 0 && right < mapWidth && y > 6 && y < mapHeight - 6);
    const clear = (strict) => (own) => !taken.some((other) => (strict || !other.soft)
      && own.left < other.right && other.left < own.right && Math.abs(own.y - other.y) < 14);
    // Better across a route than not at all.
    const box = boxes.find(clear(true)) ?? boxes.find(clear(false));
    if (!box) continue;
    taken.push(box);
    pen.fillStyle = colour(phone || spot.marked ? "ink" : spot.grave ? "failed" : spot.alert ? "ink" : spot.state);
    pen.strokeText(text, box.left, box.y);
    pen.fillText(text, box.left, box.y);
  }
}

const PIN = new Path2D("M0 0C-3-7-10-12-10-20a10 10 0 0 1 20 0C10-12 3-7 0 0ZM-4-20a4 4 0 0 0 8 0a4 4 0 0 0-8 0Z");

/** From where each quoted responder would really set out, which may be the task before. */
function drawQuoted(pen, project) {
  const ways = (store.draft?.trips ?? []).filter(({ phone }) => store.phones.has(phone)).map((trip) => {
    const phone = store.phones.get(trip.phone);
    const origin = trip.origin ?? phone;
    return [origin, ...wayOf(phone, origin, store.draft.place)].map(project);
  });
  stroke(pen, ways, "panel", 7);
  stroke(pen, ways, "accent", 3.5, [7, 4]);
  return ways;
}

function drawPin(pen, { x, y }) {
  pen.save();
  pen.translate(x, y);
  pen.scale(1.15, 1.15);
  Object.assign(pen, { fillStyle: colour("accent"), strokeStyle: colour("panel"), lineWidth: 3, lineJoin: "round" });
  pen.setLineDash([]);
  pen.stroke(PIN);
  pen.fill(PIN, "evenodd");
  pen.restore();
}
