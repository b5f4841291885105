import "./details.js";
import "./feed.js";
import "./filters.js";
import "./header.js";
import "./timeline.js";
import { closeDraft, openDraft } from "./draft.js";
import { forgetTheme } from "./glyphs.js";
import { showTiles, startMap } from "./map.js";
import { connect } from "./socket.js";
import { pick, store, take, tell } from "./store.js";

startMap(openDraft);

connect((frame) => {
  if (frame.reset) showTiles(frame.tiles, frame.tiles_credit);
  take(frame);
});

addEventListener("keydown", ({ key }) => {
  if (key !== "Escape") return;
  if (store.picked) pick(null);
  else closeDraft();
}, true);

matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => {
  forgetTheme();
  tell("view");
});
