// What the console's map knows of places and the ways between them, asked for as it is needed.

import { metres } from "./format.js";
import { ask } from "./socket.js";
import { on, store, tell } from "./store.js";

const KEPT = 500;
const AT_ONCE = 3;
const RETRY_MS = 5000;
// A phone this far from the way that was drawn for it has taken another.
const ASTRAY_M = 90;

const labels = new Map();
const routes = new Map();
let asking = 0;

/** Whoever finds no room to ask will be drawn again, and ask then. */
async function fetchInto(cache, key, op, fields, event) {
  if (!store.setup.streets || asking >= AT_ONCE || performance.now() < cache.get(key)?.until) return;
  const entry = { ...cache.get(key), until: Infinity };
  cache.delete(key);
  cache.set(key, entry);
  if (cache.size > KEPT) cache.delete(cache.keys().next().value);
  asking++;
  const answer = await ask(op, fields);
  asking--;
  Object.assign(entry, { until: performance.now() + RETRY_MS }, !answer.error && { answer });
  tell(event);
}

/** The nearest address or street, once it is known. */
export function labelOf({ lat, lon }) {
  const key = `${lat.toFixed(4)} ${lon.toFixed(4)}`;
  const known = labels.get(key)?.answer;
  if (!known) fetchInto(labels, key, "label", { lat, lon }, "card");
  return known?.label;
}

/** The places on a phone's way after `origin`. Until the streets are known, that is the target alone. */
export function wayOf(phone, origin, target) {
  const key = `${phone.id} ${phone.mode} ${target.lat} ${target.lon}`;
  const known = routes.get(key)?.answer;
  const rest = known?.places.length && remainder(known.places, origin);
  if (!rest) {
    const [from, to] = [origin, target].map(({ lat, lon }) => ({ lat, lon }));
    fetchInto(routes, key, "route", { origin: from, target: to, mode: phone.mode, max_speed_kmh: phone.max_speed_kmh }, "routes");
  }
  return rest || [target];
}

function remainder(pairs, here) {
  const places = pairs.map(([lat, lon]) => ({ lat, lon }));
  let [least, next] = [ASTRAY_M, 0];
  for (let i = 1; i < places.length; i++) {
    const [a, b, c] = [metres(places[i - 1], here), metres(here, places[i]), metres(places[i - 1], places[i])];
    const along = c && Math.max(0, Math.min(c, (a * a - b * b + c * c) / (2 * c)));
    const away = along === c ? b : Math.sqrt(Math.max(0, a * a - along * along));
    if (away < least) [least, next] = [away, i];
  }
  return next ? places.slice(next) : null;
}

on("closures", () => routes.clear());
