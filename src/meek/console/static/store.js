// All that the page knows: the region's rows, and what the user has picked and filtered.

import { useZone } from "./format.js";

export const PHONE_STATES = ["idle", "travelling", "working", "offline", "off_duty"];
export const TASK_STATES = ["booked", "started", "done", "rejected", "failed", "cancelled"];
export const GLIDE_MS = matchMedia("(prefers-reduced-motion)").matches ? 0 : 220;

export const store = {
  phones: new Map(),
  tasks: new Map(),
  /** Tasks that only a search of the ledger has brought. */
  earlier: new Map(),
  closures: new Map(),
  /** By name, the services that alert responders, and how that is going. */
  alerting: {},
  measures: null,
  /** What the console was started with. */
  setup: { presets: [], spectator: true },
  condition: { health: "connecting", scale: 1 },
  /** The region's time when the picture was last known to be live. */
  liveAt: null,
  /** `{kind: "phone" | "task" | "closure", id}` */
  picked: null,
  /** `{place, trips}`. Each trip is a quoted `phone`, and the `origin` that it would set out from. */
  draft: null,
  /** The corners of an area that is being drawn. */
  outline: null,
  filter: { phones: new Set(), tasks: new Set(), capability: "", text: "" },
};

let clock = { time: Date.now() / 1000, at: performance.now() };
const listeners = [];

/** Listen for "frame" (news from the console), its "reset", "phones", "places", "tasks",
    "closures" or "alerting", "view" (the user acted), "pick", "draft" or "routes". */
export const on = (events, listener) => listeners.push([events.split(" "), listener]);

export function tell(...events) {
  for (const [wanted, listener] of listeners) {
    if (events.some((event) => wanted.includes(event))) listener();
  }
}

export const isStale = () => !["live", "connecting"].includes(store.condition.health);
export const canSend = () =>
  store.condition.health === "live" && !["off", "unanswered"].includes(store.condition.sending);
export const supervises = () => store.condition.role === "supervisor";
export const mayChange = (task) =>
  store.condition.sending !== "off" && (supervises() || task.client === store.condition.client);

/** The region's time. It stands still while the picture is old. */
export function now() {
  if (isStale()) return store.liveAt ?? clock.time;
  return clock.time + ((performance.now() - clock.at) / 1000) * store.condition.scale;
}

export function take(frame) {
  clock = { time: frame.now, at: performance.now() };
  store.condition = frame.condition;
  if (frame.condition.health === "live") store.liveAt = frame.now;
  if (frame.reset) {
    [store.phones, store.tasks].forEach((rows) => rows.clear());
    const { tiles, tiles_credit, streets, presets, spectator } = frame;
    store.setup = { tiles, tiles_credit, streets, presets, spectator };
    useZone(frame.timezone);
  }
  if (frame.closures) store.closures = new Map(frame.closures.map((closure) => [closure.id, closure]));
  store.alerting = frame.alerting ?? store.alerting;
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
    if (row) store.tasks.set(id, asTask({ id, ...row }));
    else store.tasks.delete(id);
  }
  tell("frame", ...["reset", "phones", "places", "tasks", "closures", "alerting"].filter((part) => frame[part]));
}

export const asTask = (row) => ({ ...row, shown: TASK_STATES.includes(row.state) ? row.state : "booked" });
export const taskOf = (id) => store.tasks.get(id) ?? store.earlier.get(id);
export const nameOf = (id) => store.phones.get(id)?.name || id;
/** The coordinator's wording, with names in place of phones' ids. */
export const named = (text) => text.replace(/(?<=^|: |\b(?:why|to|from|phone) )[\w.-]+(?::[\w.-]+)*/g, nameOf);
/** A task with no team is its own one member. */
export const membersOf = (task) => task.team ?? [task];
export const phonesOf = (task) =>
  membersOf(task).filter((member) => member.phone && member.state !== "failed").map((member) => member.phone);

export function pickedRow() {
  const { kind, id } = store.picked ?? {};
  return kind === "task" ? taskOf(id) : (kind === "phone" ? store.phones : store.closures).get(id);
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

/** The picked phone or task, and its other half: a task's phones, or a phone's tasks. */
export function marked() {
  const [{ kind, id }, row] = [store.picked ?? {}, pickedRow()];
  if (kind === "task") return { phones: new Set(row && phonesOf(row)), tasks: new Set([id]) };
  if (kind === "phone") return { phones: new Set([id]), tasks: new Set(row?.plan.map((leg) => leg.task)) };
  return { phones: new Set(), tasks: new Set() };
}

function passes(states, state, capabilities, texts) {
  const { capability, text } = store.filter;
  return (!states.size || states.has(state))
    && (!capability || capabilities.includes(capability))
    && (!text || texts().some((own) => own?.toLowerCase().includes(text)));
}

export const showsPhone = (phone) =>
  passes(store.filter.phones, phone.activity, phone.capabilities, () => [phone.id, phone.name]);
export const showsTask = (task) => passes(store.filter.tasks, task.shown, needsOf(task),
  () => [task.id, task.note, task.priority, ...phonesOf(task).flatMap((id) => [id, nameOf(id)])]);
export const needsOf = (task) => (task.team ? [...new Set(task.team.flatMap((member) => member.requires))] : task.requires);
export const isOpen = (task) => task.shown === "booked" || task.shown === "started";

export function capabilities() {
  const names = new Set();
  for (const phone of store.phones.values()) phone.capabilities.forEach((name) => names.add(name));
  return names;
}

/** Whether a member's responder is expected to accept or decline, and has done neither. */
export const awaits = (member) => member.state === "assigned" && Boolean(store.phones.get(member.phone)?.confirms);

export function freshId(prefix) {
  const bytes = crypto.getRandomValues(new Uint8Array(5));
  return `${prefix}-${[...bytes].map((byte) => byte.toString(16).padStart(2, "0")).join("")}`;
}
