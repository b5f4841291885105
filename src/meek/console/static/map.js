// Leaflet pans, zooms and loads tiles. The marks go on one canvas above it.

import { $, fill, h, surface } from "./dom.js";
import { drawGrid } from "./grid.js";
import { drawMarks } from "./marks.js";
import { GLIDE_MS, canSend, isOpen, isStale, on, pick, store } from "./store.js";

const TOUCH = matchMedia("(pointer: coarse)").matches;
const REACH_PX = TOUCH ? 22 : 13;
// A crowd takes too long to draw for every frame, so news and drags redraw it only this often.
const CROWD_MS = 500;
const MERCATOR_LIMIT = 85.0511;

const map = L.map("map", {
  center: [20, 0], zoom: 2, minZoom: 1, maxZoom: 19, zoomSnap: 0.125, attributionControl: false,
  zoomAnimation: false, doubleClickZoom: false, worldCopyJump: true, trackResize: false,
});
const canvas = h("canvas", { "aria-hidden": true });
const credit = L.control.attribution({ prefix: false });
let tiles = null;
let drawn = { spots: [], crowded: false };
let drawDue = false;
let crowdTimer = null;
let glideUntil = 0;
/** Until the user moves the map, it keeps the fleet in view. */
let following = true;
let fitted = false;

/** From a place to pixels, on the copy of the world that is nearest the middle of the view. */
function projection() {
  const world = 256 * 2 ** map.getZoom();
  const { x: width, y: height } = map.getSize();
  const middle = map.containerPointToLatLng([width / 2, height / 2]);
  const north = (lat) =>
    Math.atanh(Math.sin((Math.max(-MERCATOR_LIMIT, Math.min(MERCATOR_LIMIT, lat)) * Math.PI) / 180)) / (2 * Math.PI);
  const top = north(middle.lat);
  return ({ lat, lon }) => {
    const east = (lon - middle.lng) / 360;
    return { x: width / 2 + (east - Math.round(east)) * world, y: height / 2 + (top - north(lat)) * world };
  };
}

function draw() {
  drawDue = false;
  clearTimeout(crowdTimer);
  crowdTimer = null;
  canvas.style.translate = "";
  const { x: width, y: height } = map.getSize();
  const pen = surface(canvas, width, height);
  drawn = { ...drawMarks(pen, projection(), width, height), corner: map.getPixelBounds().min };
  if (!tiles?.loaded) drawGrid(pen, map);
  if (!drawn.crowded && performance.now() < glideUntil) drawSoon();
}

function drawSoon() {
  if (!drawDue) requestAnimationFrame(draw);
  drawDue = true;
}

function drawWhenAffordable() {
  if (drawn.crowded) crowdTimer ??= setTimeout(drawSoon, CROWD_MS);
  else drawSoon();
}

/** Until a crowd is drawn again, its last picture slides with the map. */
function follow() {
  if (drawn.crowded) {
    const { x, y } = drawn.corner.subtract(map.getPixelBounds().min);
    canvas.style.translate = `${x}px ${y}px`;
  }
  drawWhenAffordable();
}

function fit(force) {
  const all = [...store.phones.values(), ...[...store.tasks.values()].filter(isOpen)];
  const places = all.length ? all : [...store.tasks.values()];
  if (!places.length) return;
  // Measured from one of them, so that a fleet on the date line is not spread around the globe.
  const near = (lon) => lon - 360 * Math.round((lon - places[0].lon) / 360);
  const bounds = L.latLngBounds(places.map(({ lat, lon }) => [lat, near(lon)]));
  if (fitted && !force && map.getBounds().contains(bounds)) return;
  fitted = true;
  map.fitBounds(bounds, { padding: [36, 36], maxZoom: 14, animate: false });
}

/** The nearest mark. Where several lie together, each click takes the next. */
function spotAt({ x, y }) {
  const away = (spot) => Math.hypot(spot.x - x, spot.y - y);
  const near = drawn.spots.filter((spot) => away(spot) < REACH_PX).sort((a, b) => away(a) - away(b));
  const current = near.findIndex(({ kind, id }) => kind === store.picked?.kind && id === store.picked.id);
  return near[(current + 1) % near.length];
}

function showPicked() {
  const { kind, id } = store.picked ?? {};
  const row = (kind === "phone" ? store.phones : store.tasks).get(id);
  if (!row) return;
  const { x, y } = projection()(row);
  if (L.bounds([0, 0], map.getSize()).contains([x, y])) return;
  following = false;
  map.panTo([row.lat, row.lon], { animate: false });
}

function showHint() {
  const { sending, client, health } = store.condition;
  let notice = "";
  if (sending === "off") notice = "Watching only: this console was started with --read-only.";
  else if (sending === "unanswered") {
    notice = `Watching only: requests sent as ${client} get no answer. This account may not be allowed to send.`;
  } else if (health === "live" && !store.phones.size) {
    notice = "No phones. None is enrolled, or this account may not read them.";
  }
  $("hint").classList.toggle("notable", Boolean(notice));
  fill($("hint"), !isStale() && (notice || (canSend() && `${TOUCH ? "Tap" : "Click"} the map to ${store.draft ? "move the draft" : "draft a task"}`)));
}

export function showTiles(template, text) {
  tiles?.remove();
  credit.remove();
  // Leaflet takes a credit as HTML, so it gets the escaped form of a text node.
  tiles = template && L.tileLayer(template, { maxZoom: 19, attribution: h("p", {}, text).innerHTML });
  if (!tiles) return;
  if (text) credit.addTo(map);
  tiles.addTo(map).on("tileload tileerror", ({ type, target }) => {
    target.loaded = type === "tileload";
    drawSoon();
  });
}

export function startMap(draftAt) {
  const draft = (place) => {
    following = false;
    if (canSend()) draftAt(place.wrap());
  };
  $("map").append(canvas);
  L.control.scale({ imperial: false, maxWidth: 110 }).addTo(map);
  map.on("move", follow);
  map.on("moveend zoom resize", drawSoon);
  map.on("mousemove", ({ containerPoint, originalEvent }) => {
    if (originalEvent.buttons) return;
    const spot = !store.draft && spotAt(containerPoint);
    $("map").classList.toggle("over-mark", Boolean(spot));
    $("map").title = spot ? `${spot.id}, ${spot.state}` : "";
  });
  map.on("click", ({ containerPoint, latlng }) => {
    const spot = !store.draft && spotAt(containerPoint);
    if (spot) pick(spot.kind, spot.id);
    else draft(latlng);
  });
  for (const type of ["pointerdown", "wheel", "keydown"]) {
    $("map").addEventListener(type, () => (following = !fitted), { capture: true, passive: true });
  }
  $("map").addEventListener("keydown", ({ key, target }) => key === "Enter" && target === $("map") && draft(map.getCenter()));
  $("new-task").onclick = () => draft(map.getCenter());
  $("fit").onclick = () => fit((following = true));
  new ResizeObserver(() => {
    map.invalidateSize({ animate: false });
    if (following) fit(true);
  }).observe($("map"));

  on("places", () => (glideUntil = performance.now() + GLIDE_MS));
  on("places tasks", () => following && fit(false));
  on("frame", drawWhenAffordable);
  on("view", drawSoon);
  on("frame view", showHint);
  on("pick", showPicked);
}
