// A task's card, and the buttons that its stage allows.
import { button, make } from "./dom.js";
import { LABELS, PRIORITIES, clock, day, relative, span, when } from "./words.js";

const STAGES = { new: "Please answer", accepted: "Accepted", arrived: "At work" };
const MATES = { assigned: "not answered yet", confirmed: "coming", started: "there", done: "finished" };
// Nobody has arrived at tomorrow's task.
const EARLIEST_ARRIVAL_S = 3600;

export function buttons(job, now) {
  const press = (kind, look) => button(LABELS[kind], { kind, task: job.task, booking: job.booking }, { class: look });
  if (job.stage === "new") return [press("decline", "second"), press("accept", "first")];
  if (job.stage === "arrived") return [press("extend", "second"), press("done", "first")];
  const near = job.leave_by[0] - now[0] < EARLIEST_ARRIVAL_S;
  return [press("decline", "second"), near && press("arrive", "first")];
}

export function card(job, view) {
  const { now } = view;
  const [lead, time] = headline(job, now);
  const fact = (name, value) => value && make("div", {}, make("dt", {}, name), make("dd", { dir: "auto" }, value));
  return make("article", { class: `card ${job.priority}`, "data-task": job.task },
    make("div", { class: "band" }, make("h2", {}, PRIORITIES[job.priority] ?? job.priority), make("span", {}, STAGES[job.stage])),
    make("div", { class: "body" },
      make("div", {},
        make("p", { class: "lead" }, `${lead} ${day(time, now)}`),
        make("p", { class: "time" }, make("time", {}, clock(time)), " ", make("span", {}, relative(time, now)))),
      job.note && make("p", { class: "note", dir: "auto" }, job.note),
      job.place ? navigate(job.place, view.own?.mode, "navigate")
        : make("p", { class: "quiet" }, "Open your own link for the place and the note."),
      make("dl", {},
        job.stage !== "arrived" && lead !== "Be there by" && fact("Start", when(job.start, now)),
        fact("Takes", span(job.duration_s)), fact("Needs", job.requires.join(", ")), fact("Task", job.task)),
      job.flexible && job.stage !== "arrived" && make("p", { class: "quiet" }, "The time may still change."),
      teammates(job, now)));
}

function headline(job, now) {
  if (job.stage === "arrived") return ["Expected to finish", job.end];
  const underWay = job.stage === "accepted" && now[0] > job.leave_by[0];
  return underWay ? ["Be there by", job.start] : ["Leave by", job.leave_by];
}

function teammates({ teammates: mates }, now) {
  const row = (mate) => make("li", { class: mate.state },
    make("span", {}, make("bdi", {}, mate.name), " ", make("bdi", { class: "quiet" }, mate.requires.join(", "))),
    make("span", { class: "state" }, MATES[mate.state] ?? mate.state, mate.state === "confirmed" && `, ${when(mate.start, now)}`));
  return mates?.length > 0 && make("section", { class: "mates" }, make("h3", {}, "With you"), make("ul", {}, mates.map(row)));
}

export function row(job, view) {
  return make("li", { class: `card later ${job.priority}`, "data-task": job.task },
    make("p", { class: "line" }, make("b", {}, `Leave by ${when(job.leave_by, view.now)}`),
      make("span", { class: "tag" }, PRIORITIES[job.priority] ?? job.priority)),
    job.note && make("p", { class: "note", dir: "auto" }, job.note),
    make("p", { class: "quiet" }, `${STAGES[job.stage]} · ${span(job.duration_s)} · ${job.task}`,
      job.place && " · ", job.place && navigate(job.place, view.own?.mode, "", "Map")),
    make("div", { class: "pair" }, job.stage === "accepted" ? buttons(job, view.now)[0] : buttons(job, view.now)));
}

// The phone's own map app, so that the place goes to no site that its owner has not chosen.
export function navigate({ lat, lon }, mode, look, label = "Navigate") {
  const at = `${lat.toFixed(6)},${lon.toFixed(6)}`, agent = navigator.userAgent;
  const href = /iPhone|iPad|Macintosh/.test(agent) ? `https://maps.apple.com/?daddr=${at}${mode === "foot" ? "&dirflg=w" : ""}`
    : /Android/.test(agent) ? `geo:${at}?q=${at}`
    : `https://www.openstreetmap.org/directions?route=;${at}`;
  return make("a", { href, class: look, rel: "noreferrer", target: href.startsWith("geo:") ? undefined : "_blank" },
    make("span", {}, label), " ", look && make("small", {}, `${lat.toFixed(4)}, ${lon.toFixed(4)}`));
}
