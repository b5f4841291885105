// All that the page knows: the region's rows, and what the user has picked, filtered and dismissed.

export const PHONE_STATES = ["idle", "travelling", "working", "offline"];
export const TASK_STATES = ["booked", "started", "done", "rejected", "failed", "cancelled"];
export const GLIDE_MS = matchMedia("(prefers-reduced-motion)").matches ? 0 : 220;

const DISMISSED_KEPT = 10000;

export const store = {
  phones: new Map(),
  tasks: new Map(),
  measures: null,
  condition: { health: "connecting", scale: 1 },
  /** The region's time when the picture was last known to be live. */
  liveAt: null,
  /** `{kind: "phone" | "task", id}` */
  picked: null,
  /** `{lat, lon, phone}`, where `phone` is the one quoted. */
  draft: null,
  filter: { phones: new Set(), tasks: new Set(), capability: "", text: "" },
};

let clock = { time: Date.now() / 1000, at: performance.now() };
let dismissed = readDismissed();
const listeners = [];

/** Listen for "frame" (news from the console), its "phones", "places" or "tasks",
    "view" (the user acted) or "pick". */
export const on = (events, listener) => listeners.push([events.split(" "), listener]);

export function tell(...events) {
  for (const [wanted, listener] of listeners) {
    if (events.some((event) => wanted.includes(event))) listener();
  }
}

export const isStale = () => !["live", "connecting"].includes(store.condition.health);
export const canSend = () =>
  store.condition.health === "live" && !["off", "unanswered"].includes(store.condition.sending);

/** The region's time. It stands still while the picture is old. */
export function now() {
  if (isStale()) return store.liveAt ?? clock.time;
  return clock.time + ((performance.now() - clock.at) / 1000) * store.condition.scale;
}

export function take(frame) {
  clock = { time: frame.now, at: performance.now() };
  store.condition = frame.condition;
  if (frame.condition.health === "live") store.liveAt = frame.now;
  if (frame.reset) [store.phones, store.tasks].forEach((rows) => rows.clear());
  store.measures = frame.measures ?? store.measures;
  for (const [id, row] of Object.entries(frame.phones ?? {})) {
    if (row) store.phones.set(id, Object.assign(store.phones.get(id) ?? { id }, row));
    else store.phones.delete(id);
  }
  for (const [id, [lat, lon, at]] of Object.entries(frame.places ?? {})) {
    const phone = store.phones.get(id);
    if (phone) Object.assign(phone, { lat, lon, at, was: position(phone, clock.at), movedAt: clock.at });
  }
  for (const [id, row] of Object.entries(frame.tasks ?? {})) {
    if (row) store.tasks.set(id, { id, ...row, shown: TASK_STATES.includes(row.state) ? row.state : "booked" });
    else store.tasks.delete(id);
  }
  tell("frame", ...["phones", "places", "tasks"].filter((part) => frame[part]));
}

export function lose() {
  store.condition = { ...store.condition, health: "no_console" };
  tell("frame");
}

/** A phone glides to its reported place, and is never drawn ahead of it. */
export function position({ lat, lon, was, movedAt }, time) {
  const left = 1 - (time - movedAt) / GLIDE_MS;
  if (lat === undefined) return null;
  if (!was || !(left > 0) || Math.abs(was.lon - lon) > 180) return { lat, lon };
  return { lat: lat + (was.lat - lat) * left, lon: lon + (was.lon - lon) * left };
}

export function pick(kind, id) {
  store.picked = kind ? { kind, id } : null;
  tell("view", "pick");
}

/** The picked phone or task, and its other half: a task's phone, or a phone's tasks. */
export function marked() {
  const { kind, id } = store.picked ?? {};
  if (kind === "task") return { phone: store.tasks.get(id)?.phone, tasks: new Set([id]) };
  return { phone: id, tasks: new Set(store.phones.get(id)?.plan.map((leg) => leg.task)) };
}

function passes(states, state, capabilities, ...texts) {
  const { capability, text } = store.filter;
  return (!states.size || states.has(state))
    && (!capability || capabilities.includes(capability))
    && (!text || texts.some((own) => own?.toLowerCase().includes(text)));
}

export const showsPhone = (phone) => passes(store.filter.phones, phone.activity, phone.capabilities, phone.id);
export const showsTask = (task) =>
  passes(store.filter.tasks, task.shown, task.requires, task.id, task.note, task.phone);
export const isOpen = (task) => task.shown === "booked" || task.shown === "started";

export function capabilities() {
  const names = new Set();
  for (const phone of store.phones.values()) phone.capabilities.forEach((name) => names.add(name));
  return names;
}

// A later move or a failure is news again, even if an earlier move was dismissed.
const alertKey = (task) => `${task.epoch} ${task.id} ${task.booking} ${task.state === "failed"}`;

/** "failed" or "moved" until it is dismissed. */
export function alertOf(task) {
  const kind = task.state === "failed" ? "failed" : task.booking > 1 ? "moved" : null;
  return kind && !dismissed.has(alertKey(task)) ? kind : null;
}

export function dismiss(tasks) {
  tasks.forEach((task) => dismissed.add(alertKey(task)));
  try {
    localStorage.setItem("dismissed", JSON.stringify([...dismissed].slice(-DISMISSED_KEPT)));
  } catch {
    // Without storage, a dismissal lasts until the page is reloaded.
  }
  tell("view");
}

function readDismissed() {
  try {
    return new Set(JSON.parse(localStorage.getItem("dismissed")));
  } catch {
    return new Set();
  }
}

addEventListener("storage", () => {
  dismissed = readDismissed();
  tell("view");
});
