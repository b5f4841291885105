import { Position } from "./position.js";
import { render } from "./render.js";
import { Session, keep, recall } from "./session.js";

const SYNC_MS = 2000;

const session = new Session(draw);
const position = new Position((fix) => session.sync(fix));
let unanswered = 0;

function draw() {
  render(session, position.state);
  const count = session.view()?.jobs.filter((job) => job.stage === "new").length ?? 0;
  if (count > unanswered && navigator.userActivation?.hasBeenActive) navigator.vibrate?.([300, 150, 300]);
  unanswered = count;
}

function refresh() {
  draw();
  const view = session.view();
  if (!document.hidden && view?.own && (view.own.on_duty || view.jobs.length)) position.poll();
  if (!document.hidden || session.queue.length) session.sync();
}

document.addEventListener("click", ({ target }) => {
  const pressed = target.closest("button");
  if (!pressed || pressed.getAttribute("aria-pressed") === "true") return;
  const { share, dismiss, read, booking, ...press } = pressed.dataset;
  if (press.kind) session.press({ ...press, booking: Number(booking ?? 0) });
  if (press.kind === "test") keep("tested", true);
  if (read !== undefined) session.lateNews = "";
  if (share !== undefined) position.share(Boolean(share));
  if (dismiss) keep("dismissed", [...(recall("dismissed") ?? []).slice(-20), dismiss]);
  if (!press.kind) refresh();
});
document.addEventListener("visibilitychange", refresh);
addEventListener("online", refresh);
addEventListener("offline", refresh);
addEventListener("hashchange", () => location.reload());
setInterval(refresh, SYNC_MS);
refresh();

navigator.serviceWorker?.register("offline.js").catch(() => {});
