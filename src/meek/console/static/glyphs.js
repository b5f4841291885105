// One shape for each state, so that none is told by colour alone. Phones are round or an arrow.

import { svg } from "./dom.js";

const circle = (r) => `M${-r} 0a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0Z`;
const DIAMOND = "M0-6.5 6.5 0 0 6.5-6.5 0Z";

// `solid` is filled, `hollow` outlined, `line` stroked, and `cut` stroked in the panel's colour.
const SHAPES = {
  idle: { hollow: circle(5) },
  travelling: { solid: "M0-7.5 6 6.5 0 3.2-6 6.5Z" },
  working: { solid: circle(6.5), cut: "M-3 0H3M0-3V3" },
  offline: { hollow: circle(5), line: "M-6 6 6-6" },
  off_duty: { solid: "M-1-6A6 6 0 1 0 6 1A5 5 0 0 1-1-6Z" },
  booked: { hollow: DIAMOND },
  started: { solid: DIAMOND },
  done: { line: "M-4.5 0-1.5 3.5 4.5-3.5" },
  rejected: { line: "M-4-4 4 4M4-4-4 4" },
  failed: { solid: "M0-7.5 8 6.5H-8Z", cut: "M0-2V1M0 4v.1" },
  cancelled: { line: "M-4.5 0H4.5" },
  moved: { line: "M-6 5V2Q-6-2-2-2H6M2-6 6-2 2 2" },
  doubt: { solid: "M-2.9-7h5.8L7-2.9v5.8L2.9 7h-5.8L-7 2.9v-5.8Z", cut: "M0-3.5V.5M0 3.5v.1" },
  closed: { solid: circle(7), cut: "M-3.5 0H3.5" },
  post: { line: "M-2 6V-6L5-3-2 0" },
};
const known = (state) => (Object.hasOwn(SHAPES, state) ? state : "booked");

export function glyph(state) {
  const { solid, hollow, line, cut } = SHAPES[known(state)];
  const ink = `var(--${known(state)})`;
  const frame = {
    class: "glyph", viewBox: "-8 -8 16 16", "aria-hidden": true, fill: "none",
    "stroke-width": 1.8, "stroke-linecap": "round", "stroke-linejoin": "round",
  };
  return svg("svg", frame,
    solid && svg("path", { d: solid, fill: ink }),
    (hollow || line) && svg("path", { d: (hollow ?? "") + (line ?? ""), stroke: ink }),
    cut && svg("path", { d: cut, stroke: "var(--panel)" }));
}

const colours = new Map();
const sprites = new Map();
export const FONT = getComputedStyle(document.body).fontFamily;

export function forgetTheme() {
  colours.clear();
  sprites.clear();
}

export function colour(name) {
  if (!colours.has(name)) colours.set(name, getComputedStyle(document.body).getPropertyValue(`--${name}`));
  return colours.get(name);
}

/** Diagonal stripes, to fill with. */
export function hatching(pen, name) {
  if (!sprites.has(name)) {
    const canvas = Object.assign(document.createElement("canvas"), { width: 8, height: 8 });
    const own = Object.assign(canvas.getContext("2d"), { strokeStyle: colour(name), lineWidth: 1.6 });
    own.stroke(new Path2D("M-2 2 2-2M0 8 8 0M6 10 10 6"));
    sprites.set(name, canvas);
  }
  return pen.createPattern(sprites.get(name), "repeat");
}

const HEADINGS = 32;
const STATES = Object.keys(SHAPES);

/** Copy a ready-made picture to whole pixels: far quicker than a path for each of a thousand. */
export function stamp(pen, state, x, y, size, heading = 0) {
  const turn = Math.round((heading / (2 * Math.PI)) * HEADINGS);
  const ratio = devicePixelRatio;
  const key = (Math.round(100 * size * ratio) * STATES.length + STATES.indexOf(known(state))) * 2 * HEADINGS + turn;
  if (!sprites.has(key)) sprites.set(key, sprite(known(state), size * ratio, turn));
  const image = sprites.get(key);
  const corner = (middle) => Math.round(middle * ratio - image.width / 2) / ratio;
  pen.drawImage(image, corner(x), corner(y), image.width / ratio, image.width / ratio);
}

function sprite(state, scale, turn) {
  const canvas = document.createElement("canvas");
  canvas.width = canvas.height = 2 * Math.ceil(10 * scale);
  const pen = canvas.getContext("2d");
  const { solid, hollow, line, cut } = SHAPES[state];
  const stroke = (path, name, lineWidth) => {
    Object.assign(pen, { strokeStyle: colour(name), lineWidth, lineCap: "round", lineJoin: "round" });
    pen.stroke(new Path2D(path));
  };
  pen.setTransform(scale, 0, 0, scale, canvas.width / 2, canvas.width / 2);
  pen.rotate((turn / HEADINGS) * 2 * Math.PI);
  stroke(solid ?? hollow ?? line, "ground", solid ? 3 : 4.5);
  pen.fillStyle = colour(solid ? state : "panel");
  pen.fill(new Path2D(solid ?? hollow));
  stroke((hollow ?? "") + (line ?? ""), state, 1.8);
  stroke(cut, "panel", 1.8);
  return canvas;
}
