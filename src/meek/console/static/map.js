// Leaflet pans, zooms and loads tiles. The streets go on a canvas below it, and the marks on one above.

import { movePin } from "./address.js";
import { closureAt } from "./areas.js";
import { concernOf } from "./concerns.js";
import { $, fill, h, surface } from "./dom.js";
import { joined, spaced } from "./format.js";
import { drawGrid } from "./grid.js";
import { drawMarks } from "./marks.js";
import { GLIDE_MS, canSend, isOpen, isStale, nameOf, on, pick, pickedRow, store } from "./store.js";
import { drawStreets, showsStreets, startStreets } from "./streets.js";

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
// Only a handle: the pin itself is drawn with the marks.
const pin = L.marker([0, 0], {
  draggable: true, autoPan: true, keyboard: false,
  icon: L.divIcon({ className: "pin", iconSize: [36, 44], iconAnchor: [18, 36] }),
});
let tiles = null;
let credited = "";
let drawn = { spots: [], crowded: false };
let drawDue = false;
let crowdTimer = null;
let glideUntil = 0;
/** Until the user moves the map, it keeps the fleet in view. */
let following = true;
let fitted = false;
/** From finding an address until the user moves the map, it makes room for whoever is quoted. */
let framing = false;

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
  if (!tiles?.loaded && !showsStreets()) drawGrid(pen, map);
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
  const all = [...store.phones.values(), ...[...store.tasks.values()].filter((task) => isOpen(task) || concernOf(task))];
  const places = all.length ? all : [...store.tasks.values()];
  if (!places.length) return store.setup.streets && !fitted && map.fitBounds(store.setup.streets.bounds, { animate: false });
  // Measured from one of them, so that a fleet on the date line is not spread around the globe.
  const near = (lon) => lon - 360 * Math.round((lon - places[0].lon) / 360);
  const bounds = L.latLngBounds(places.map(({ lat, lon }) => [lat, near(lon)]));
  if (fitted && !force && map.getBounds().contains(bounds)) return;
  fitted = true;
  map.fitBounds(bounds, { padding: [56, 60], maxZoom: store.setup.streets ? 15.5 : 14, animate: false });
}

/** The nearest mark. Where several lie together, each click takes the next. */
function spotAt({ x, y }) {
  const away = (spot) => Math.hypot(spot.x - x, spot.y - y);
  const near = drawn.spots.filter((spot) => away(spot) < REACH_PX).sort((a, b) => away(a) - away(b));
  const current = near.findIndex(({ kind, id }) => kind === store.picked?.kind && id === store.picked.id);
  return near[(current + 1) % near.length];
}

/** Bring a place into view. With `closely`, near enough to tell its street. */
export function reveal({ lat, lon }, closely = false) {
  const { x, y } = projection()({ lat, lon });
  const zoom = Math.max(map.getZoom(), closely && store.setup.streets ? 14 : 0);
  [following, framing] = [following && !closely, closely];
  // A pin under the map's buttons could not be dragged.
  const margin = closely ? [56, 88] : [0, 0];
  if (zoom === map.getZoom() && L.bounds(margin, map.getSize().subtract(margin)).contains([x, y])) return;
  following = false;
  map.setView([lat, lon], zoom, { animate: false });
}

export function middle() {
  const { lat, lng } = map.getCenter().wrap();
  return { lat, lon: lng };
}

function showPicked() {
  const row = pickedRow();
  if (row && !row.purged) reveal(row.polygon?.[0] ?? row);
}

function showQuoted() {
  const origins = store.draft?.trips.map((trip) => trip.origin ?? store.phones.get(trip.phone)).filter(Boolean);
  if (!framing || !origins?.length) return;
  const bounds = L.latLngBounds([store.draft.place, ...origins].map(({ lat, lon }) => [lat, lon]));
  if (!map.getBounds().contains(bounds)) map.fitBounds(bounds, { padding: [56, 88], maxZoom: map.getZoom(), animate: false });
}

function showPin() {
  const place = store.draft?.place;
  if (!place) return pin.remove();
  following = false;
  const lon = place.lon - 360 * Math.round((place.lon - map.getCenter().lng) / 360);
  if (!document.body.classList.contains("leaflet-dragging")) pin.setLatLng([place.lat, lon]).addTo(map);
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
  const aim = store.outline ? "mark a corner" : store.draft?.place ? "move the pin, or drag it" : store.draft ? "place the pin" : "draft a task";
  fill($("hint"), !isStale() && (notice || (canSend() && `${TOUCH ? "Tap" : "Click"} the map to ${aim}`)));
}

function showGround() {
  const { tiles: template, tiles_credit, streets } = store.setup;
  tiles?.remove();
  tiles = template && L.tileLayer(template, { maxZoom: 19 }).addTo(map).on("tileload tileerror", ({ type, target }) => {
    target.loaded = type === "tileload";
    $("map").classList.toggle("tiled", target.loaded);
    drawSoon();
  });
  credit.remove().removeAttribution(credited);
  // Leaflet takes a credit as HTML, so it gets the escaped form of a text node.
  credited = h("p", {}, joined(...new Set([template && tiles_credit, streets?.credit]))).innerHTML;
  if (credited) credit.addAttribution(credited).addTo(map);
  if (following) fit(false);
  drawStreets(true);
}

/** `onPlace` is given each place that is clicked where there is no mark. */
export function startMap(onPlace) {
  const placeOf = (latlng) => ({ lat: latlng.lat, lon: latlng.wrap().lng });
  const choose = (latlng) => {
    following = false;
    onPlace(placeOf(latlng));
  };
  const under = (point) => !store.draft && !store.outline && (spotAt(point) ?? closureAt(point, projection()));
  startStreets(map, drawSoon);
  pin.on("drag", ({ latlng }) => {
    store.draft.place = placeOf(latlng);
    drawSoon();
  });
  pin.on("dragend", () => movePin(placeOf(pin.getLatLng())));
  $("map").append(canvas);
  L.control.scale({ imperial: false, maxWidth: 110 }).addTo(map);
  map.on("move", follow);
  map.on("moveend zoom resize", drawSoon);
  map.on("mousemove", ({ containerPoint, originalEvent }) => {
    if (originalEvent.buttons) return;
    const spot = under(containerPoint);
    $("map").classList.toggle("over-mark", Boolean(spot));
    $("map").title = spot ? `${spot.kind === "phone" ? nameOf(spot.id) : spot.id}, ${spaced(spot.state)}` : "";
  });
  map.on("click", ({ containerPoint, latlng }) => {
    const spot = under(containerPoint);
    if (spot) pick(spot.kind, spot.id);
    else choose(latlng);
  });
  for (const type of ["pointerdown", "wheel", "keydown"]) {
    $("map").addEventListener(type, () => ([following, framing] = [!fitted, false]), { capture: true, passive: true });
  }
  $("map").addEventListener("keydown", ({ key, target }) => key === "Enter" && target === $("map") && choose(map.getCenter()));
  $("fit").onclick = () => {
    [following, framing] = [true, false];
    fit(true);
  };
  new ResizeObserver(() => {
    map.invalidateSize({ animate: false });
    if (following) fit(true);
  }).observe($("map"));

  on("theme", () => drawStreets(true));
  on("places", () => (glideUntil = performance.now() + GLIDE_MS));
  on("places tasks", () => following && fit(false));
  on("frame", drawWhenAffordable);
  on("view draft routes", drawSoon);
  on("frame view draft", showHint);
  on("reset", showGround);
  on("draft", showPin);
  on("draft", showQuoted);
  on("pick", showPicked);
}
