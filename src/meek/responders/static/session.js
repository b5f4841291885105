// The key, the last plan, and the presses that the server has yet to take. All outlast the page.
const LIVE_MS = 12000;
const PATIENCE_MS = 10000;
const STAGES = { accept: "accepted", arrive: "arrived", done: "done", decline: "declined" };
const UNDOABLE = ["decline", "arrive", "extend", "done", "off_duty"];

// A private window may refuse storage. Then it lasts as long as the page.
const unsaved = new Map();
export function recall(name) {
  if (unsaved.has(name)) return unsaved.get(name);
  try { return JSON.parse(localStorage.getItem(`meek:${name}`)); } catch { return null; }
}
export function keep(name, value) {
  try {
    if (value === null) localStorage.removeItem(`meek:${name}`);
    else localStorage.setItem(`meek:${name}`, JSON.stringify(value));
  } catch { unsaved.set(name, value); }
}

// An alert's link is good for one booking. A browser that has its owner's own link uses that.
function findKey() {
  const given = location.hash.slice(1).replaceAll(/%7e/gi, "~");
  if (given.includes("~")) return recall(`link:${given.split("~")[0]}`) ?? given;
  return given || recall("last");
}

export class Session {
  key = findKey();
  refused = !this.key;
  failed = false;
  heardAt = 0;
  lateNews = "";
  #lostTask = "";
  #busy = false;

  constructor(onChange) { this.onChange = onChange; }

  get queue() { return recall(`queue:${this.key}`) ?? []; }
  get connected() { return !this.failed && Date.now() - this.heardAt < LIVE_MS; }

  press(fields) {
    const id = crypto.getRandomValues(new Uint32Array(2)).join("-");
    keep(`queue:${this.key}`, [...this.queue, { ...fields, id, at: Date.now() }]);
    this.lateNews = "";
    this.onChange();
    this.sync();
  }

  // The last plan, as it will be once the queue has been taken.
  view() {
    const saved = recall(`view:${this.key}`);
    if (!saved) return null;
    const view = structuredClone(saved), queue = this.queue;
    const passed = Math.max(0, Date.now() - view.receivedAt) / 1000;
    const undone = queue.map((press) => press.undoes);
    view.asOf = view.now;
    view.now = [view.now[0] + passed * view.scale, view.now[1]];
    if (view.held && (passed > view.held.left_s || undone.includes(view.held.id))) view.held = null;
    for (const press of queue.filter(({ id }) => !undone.includes(id))) {
      const job = view.jobs.find((j) => j.task === press.task && j.booking === press.booking);
      if (job) job.stage = STAGES[press.kind] ?? job.stage;
      if (job && press.kind === "extend") job.end[0] = Math.max(job.end[0], view.now[0]) + view.more_time_s;
      if (press.kind.endsWith("_duty")) view.own.on_duty = press.kind === "on_duty";
      if (UNDOABLE.includes(press.kind)) view.held = press;
    }
    view.jobs = view.jobs.filter((job) => job.stage !== "done" && job.stage !== "declined");
    return view;
  }

  async sync(position) {
    if (position) this.position = position;
    if (this.#busy || this.refused) return;
    this.#busy = true;
    try {
      await this.#exchange();
      this.failed = false;
    } catch {
      this.failed = true;
    }
    this.#busy = false;
    this.onChange();
    if (!this.failed && (this.queue.length || this.position)) this.sync();
  }

  async #exchange() {
    const aged = ({ at, ...rest }) => ({ ...rest, age_s: Math.min(1e8, Math.max(0, Date.now() - at) / 1000) });
    const presses = this.queue.slice(0, 50), position = this.position;
    const response = await fetch("api/sync", {
      method: "POST",
      body: JSON.stringify({ key: this.key, presses: presses.map(aged), position: position && aged(position) }),
      signal: AbortSignal.timeout?.(PATIENCE_MS),
    });
    const view = await response.json();
    if (response.status === 403 && view.link === "unknown") return this.#forget();
    if (!response.ok || !view.jobs) throw new Error("not our server's answer");
    this.heardAt = Date.now();
    if (this.position === position) this.position = undefined;
    keep(`view:${this.key}`, { ...view, receivedAt: this.heardAt });
    keep(`queue:${this.key}`, this.queue.filter(({ id }) => !(id in view.outcomes)));
    if (view.own) {
      keep(`link:${view.id}`, this.key);
      keep("last", this.key);
    }
    if (view.jobs.some(({ task }) => task === this.#lostTask)) this.lateNews = this.#lostTask = "";
    for (const { id, task } of presses) {
      if (view.outcomes[id] === "gone") this.#lostTask = task;
      if (view.outcomes[id] === "too_late") this.lateNews = "Too late to undo: the desk has been told. Call them.";
      if (view.outcomes[id] === "gone") this.lateNews = `Task ${task} was no longer yours when your answer got through.`;
    }
  }

  // A revoked link leaves nothing on the phone.
  #forget() {
    const id = recall(`view:${this.key}`)?.id;
    for (const name of [`view:${this.key}`, `queue:${this.key}`]) keep(name, null);
    for (const name of ["last", `link:${id}`]) if (recall(name) === this.key) keep(name, null);
    this.key = location.hash.length > 1 && findKey() !== this.key ? findKey() : null;
    this.refused = !this.key;
  }
}
