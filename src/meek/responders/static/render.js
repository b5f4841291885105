// The whole page, from the session.
import { button, fill, make } from "./dom.js";
import { recall } from "./session.js";
import { settings, shareButton } from "./setup.js";
import { buttons, card, navigate, row } from "./task.js";
import { LABELS, when } from "./words.js";

const HELD = {
  decline: "You declined the task.", arrive: "You have arrived.", extend: "15 minutes added.",
  done: "You finished the task.", off_duty: "Off duty. Tasks go to others.",
};
// A second tap must not land on the button that has just taken the first one's place.
const SETTLE_MS = 600;

const notice = (look, heading, ...rest) =>
  make("div", { class: `notice ${look}` }, make("b", {}, heading), " ", rest);
const empty = (heading, text) => make("div", { class: "empty" }, make("h2", {}, heading), make("p", {}, text));

export function render(session, sharing) {
  const view = session.refused ? null : session.view(), own = view?.own;
  const live = session.connected && Boolean(view?.live);
  const jobs = view?.jobs ?? [];
  const next = jobs.find((job) => job.stage === "arrived") ?? jobs[0];
  const later = jobs.filter((job) => job !== next);

  document.body.dataset.live = live;
  fill("name", own?.name ?? "Meek");
  fill("signal", signal(session, live));
  fill("duty", own && ["on_duty", "off_duty"].map((kind) => button(LABELS[kind], { kind }, {
    "aria-pressed": own.on_duty === (kind === "on_duty"), disabled: own.by_supervisor ? "" : undefined,
  })));
  fill("notices", view && [staleness(session, view, live), ...callOffs(view, next), ...notices(session, view, sharing)]);
  fill("next", next ? card(next, view) : nothing(session, view, live), own?.on_duty && !busy(next, view) && post(own));
  fill("later", later.length > 0 && [
    make("h3", {}, "Later"), make("ul", {}, later.map((job) => row(job, view))),
    view.more_jobs > 0 && make("p", { class: "quiet" }, `And ${view.more_jobs} more after these.`),
  ]);
  fill("settings", own && settings(view, sharing));
  document.getElementById("setup").hidden = !own;
  fill("undo", view?.held && [make("span", {}, HELD[view.held.kind]), button("Undo", { kind: "undo", undoes: view.held.id })]);
  if (fill("buttons", next && buttons(next, view.now))) settle();
}

function settle() {
  for (const node of document.querySelectorAll("#buttons button")) {
    node.disabled = true;
    setTimeout(() => { node.disabled = false; }, SETTLE_MS);
  }
}

function signal(session, live) {
  if (session.refused) return "";
  if (live) return "Live";
  if (session.connected) return "Dispatch is down";
  return session.failed ? "No signal" : "Connecting";
}

function staleness(session, view, live) {
  if (live) return null;
  if (session.connected) return notice("warn", "Dispatch is down.", "Your plan may be out of date. Your answers are kept, and will be passed on.");
  const waiting = session.queue.length;
  return notice("warn", `Last updated ${when(view.asOf, view.now)}.`, "Your plan may have changed since. ",
    waiting > 0 && make("b", {}, `${waiting} ${waiting === 1 ? "answer is" : "answers are"} not sent yet: keep this page open.`));
}

// "Do not go" must never seem to speak of the task that is shown under it.
function callOffs(view, next) {
  const seen = recall("dismissed") ?? [];
  if (next?.stage === "new" && busy(next, view)) return [];
  return view.called_off.filter(({ at }) => !seen.includes(String(at[0]))).map(({ task, at }) => {
    const since = when(at, view.now), ok = button("OK", { dismiss: at[0] });
    return next ? notice("stop", `Task ${task} was called off at ${since}.`, "The task below still stands.", ok)
      : notice("stop loud", "Called off: do not go.", `Task ${task} is no longer yours, since ${since}.`, ok);
  });
}

function notices(session, { own, now, jobs }, sharing) {
  const unplaced = own?.on_duty && !jobs.length && !own.position?.still;
  const until = own?.until ? ` until ${when(own.until, now)}` : "";
  return [
    session.lateNews && notice("warn", session.lateNews, button("OK", { read: "" })),
    own?.by_supervisor && notice("", `A supervisor has put you ${own.on_duty ? "on" : "off"} duty${until}.`, "Call the desk to change that."),
    ["slow", "failed"].includes(own?.alerts) && notice("warn", "Alerts are not reaching you.", "Keep this page open."),
    unplaced && notice("warn", "No task can come to you.", "The desk does not know where you are.", shareButton(sharing)),
  ];
}

function nothing(session, view, live) {
  if (session.refused) return empty("This link does not work", "It is incomplete, or has been revoked. Ask your team's leader for your link.");
  if (!view) return session.failed && empty("No signal", "Your plan will appear once there is one.");
  if (!view.own) return empty("Nothing more to do", "This link was for one task. Your own link shows the rest.");
  if (!view.own.on_duty) return empty("You are off duty", "You will get no tasks and no alerts.");
  if (!live) return empty("No task, when last heard", "One may have come since.");
  const until = view.own.until ? ` Your shift ends ${when(view.own.until, view.now)}.` : "";
  const how = view.own.alerts ? "Keep this page open: no alert can reach you."
    : recall("tested") ? "You can close this page. An alert will tell you of a task."
    : "Before you close this page, open “Alerts and position” and send yourself a test alert.";
  return empty("No task right now", how + until);
}

const busy = (job, view) => job && (job.stage === "arrived" || job.leave_by[0] - view.now[0] < 600);

function post({ post: place, mode }) {
  return place && make("aside", { class: "post" },
    make("p", {}, make("span", { class: "quiet" }, "If it suits you, wait near "),
      make("bdi", {}, place.name ?? `${place.lat.toFixed(3)}, ${place.lon.toFixed(3)}`)),
    navigate(place, mode, "", "Map"));
}
