// How alerts and positions are set up.
import { button, make } from "./dom.js";
import { when } from "./words.js";

const SOURCES = { page: "this page", owntracks: "OwnTracks", traccar: "Traccar Client", task: "your task" };
const OBSTACLES = {
  denied: "The browser does not let this page have your position. Allow it in the site's settings.",
  impossible: "A browser gives its position only to a page on HTTPS.",
};

const value = (name, text) => make("p", {}, make("span", { class: "quiet" }, name), make("code", {}, text));

export function settings({ own, now, zone }, sharing) {
  return [
    make("h3", {}, "Alerts"),
    own.ntfy && ntfy(own.ntfy),
    own.alerts === "no_address"
      ? make("p", {}, "The roster has no address for your alerts. Ask your team's leader to add one.")
      : button("Send me a test alert", { kind: "test" }),
    make("h3", {}, "Position"),
    make("p", {}, whereabouts(own.position, now), " Nothing is passed on while you are off duty."),
    shareButton(sharing),
    make("p", {}, "To be placed while this page is closed, install Traccar Client and give it these:"),
    value("Server URL", own.tracker.url),
    value("Device identifier", own.tracker.id),
    make("p", { class: "quiet" }, `Times are in ${zone}. Add this page to your home screen, and keep its link to yourself.`),
  ];
}

export function shareButton(sharing) {
  if (sharing in OBSTACLES) return make("p", {}, OBSTACLES[sharing]);
  return sharing === "on" ? button("Stop sharing my position", { share: "" }) : button("Share my position", { share: "yes" });
}

function ntfy({ server, topic }) {
  const { host, protocol } = new URL(server);
  const href = `ntfy://${host}/${topic}${protocol === "http:" ? "?secure=false" : ""}`;
  return make("div", { class: "stack" },
    make("p", {}, "Install the ntfy app, and subscribe to this topic:"),
    value("Server", server.replace(/\/$/, "")), value("Topic", topic),
    /Android/.test(navigator.userAgent) && make("a", { href, class: "button" }, "Subscribe in ntfy"));
}

function whereabouts(position, now) {
  if (!position) return "The desk does not know where you are.";
  if (position.source === "home") return "The desk takes you to be at home.";
  return `The desk has your place from ${SOURCES[position.source]}, as of ${when(position.at, now)}.`;
}
