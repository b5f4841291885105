// A worker that paints the streets in a box of the map, and hands back the picture.

import { drawNames, joinByName } from "./street-names.js";

const UNITS_PER_DEGREE = 1e6;
// One long path takes far longer to stroke than the same lines in several short ones.
const LINES_AT_ONCE = 24;
/** The least first. `px` is the width at zoom 15, `from` the least zoom to show it at, and `named` to name it at. */
const WAYS = [
  { kind: "river", px: 5, from: 0, named: 99, fill: "water" },
  { kind: "path", px: 1, from: 15.5, named: 17, fill: "path" },
  { kind: "service", px: 1.6, from: 14.5, named: 17, fill: "street", kerb: "kerb" },
  { kind: "street", px: 3.6, from: 11, named: 14.4, fill: "street", kerb: "kerb" },
  { kind: "avenue", px: 6, from: 0, named: 12.5, fill: "avenue", kerb: "kerb" },
  { kind: "highway", px: 6.5, from: 0, named: 12.5, fill: "highway", kerb: "highway-kerb" },
];
const AREAS = ["park", "water"];

let loaded = {};

function withBox(shape) {
  const box = [1, 1, 0, 0];
  shape.points.forEach((value, i) => {
    box[i % 2] = Math.min(box[i % 2], value);
    box[2 + (i % 2)] = Math.max(box[2 + (i % 2)], value);
  });
  return Object.assign(shape, { box });
}

/** From steps in latitude and longitude to x and y on a Mercator square whose side is 1. */
function projected(steps) {
  const points = new Float64Array(steps.length);
  for (let [i, lat, lon] = [0, 0, 0]; i < steps.length; i += 2) {
    [lat, lon] = [lat + steps[i], lon + steps[i + 1]];
    points[i] = lon / UNITS_PER_DEGREE / 360 + 0.5;
    points[i + 1] = 0.5 - Math.atanh(Math.sin((lat / UNITS_PER_DEGREE / 180) * Math.PI)) / (2 * Math.PI);
  }
  return points;
}

async function load(address) {
  const kinds = await (await fetch(address)).json();
  const ways = WAYS.map((style, order) => (kinds[style.kind] ?? [])
    .map(([name, steps]) => withBox({ name, rank: -order, points: projected(steps) })));
  // An area's first ring is its shore, and any others are islands.
  const areas = AREAS.map((kind) => (kinds[kind] ?? [])
    .map((rings) => rings.map((steps) => withBox({ points: projected(steps) }))));
  return { address, ways, areas, streets: joinByName(ways.flat()).map(withBox) };
}

function paint(view) {
  const { zoom, left, top, width, height, ratio, colours } = view;
  const canvas = new OffscreenCanvas(Math.round(width * ratio), Math.round(height * ratio));
  const pen = canvas.getContext("2d", { alpha: false });
  const world = 256 * 2 ** zoom;
  const seen = ({ box }) =>
    box[2] * world > left - 20 && box[3] * world > top - 20 && box[0] * world < left + width + 20 && box[1] * world < top + height + 20;
  const trace = ({ points }) => {
    pen.moveTo(points[0] * world - left, points[1] * world - top);
    for (let i = 2; i < points.length; i += 2) pen.lineTo(points[i] * world - left, points[i + 1] * world - top);
  };
  const stroke = (lines, name, lineWidth) => {
    const thin = lineWidth < 2.5;
    Object.assign(pen, { strokeStyle: colours[name], lineWidth, lineCap: thin ? "butt" : "round", lineJoin: thin ? "bevel" : "round" });
    for (let i = 0; i < lines.length; i += LINES_AT_ONCE) {
      pen.beginPath();
      lines.slice(i, i + LINES_AT_ONCE).forEach(trace);
      pen.stroke();
    }
  };

  pen.scale(ratio, ratio);
  pen.fillStyle = colours.land;
  pen.fillRect(0, 0, width, height);
  AREAS.forEach((kind, order) => {
    pen.fillStyle = colours[kind];
    for (const rings of loaded.areas[order].filter(([shore]) => seen(shore))) {
      pen.beginPath();
      rings.forEach(trace);
      pen.fill("evenodd");
    }
  });
  const layers = WAYS.map((style, order) => ({
    ...style,
    px: Math.max(0.6, style.px * 2 ** (0.72 * (zoom - 15))),
    lines: zoom < style.from ? [] : loaded.ways[order].filter(seen),
  }));
  const edged = ({ kerb, px }) => kerb && px > 1.8;
  for (const { lines, fill, px } of layers.filter(({ kerb }) => !kerb)) stroke(lines, fill, px);
  for (const { lines, kerb, px } of layers.filter(edged)) stroke(lines, kerb, px + 1.4);
  for (const { lines, fill, px } of layers.filter(({ kerb }) => kerb)) stroke(lines, fill, px);

  const pixels = ({ points }) => Array.from({ length: points.length / 2 }, (_, i) => [points[2 * i] * world - left, points[2 * i + 1] * world - top]);
  drawNames(pen, loaded.streets.filter((street) => zoom >= WAYS[-street.rank].named && seen(street)), pixels, view);
  return canvas.transferToImageBitmap();
}

onmessage = async ({ data: view }) => {
  try {
    if (loaded.address !== view.address) loaded = await load(view.address);
  } catch {
    return postMessage(null);
  }
  const picture = paint(view);
  postMessage(picture, [picture]);
};
