// The streets, as one picture a little larger than the view. A worker paints it, off the page's thread.

import { h } from "./dom.js";
import { FONT, colour } from "./glyphs.js";
import { store } from "./store.js";

const MARGIN_PX = 128;
const COLOURS = ["land", "water", "park", "kerb", "path", "street", "avenue", "highway", "highway-kerb", "street-name"];

const canvas = h("canvas", { class: "streets", "aria-hidden": true });
let [map, worker, onDrawn] = [];
/** The `zoom` and pixel `box` of the picture that is shown, and of the one being painted. */
let [shown, painting] = [null, null];
let outdated = false;

/** Whether streets are in view. Off the map, the grid stands in. */
export const showsStreets = () => Boolean(shown && store.setup.streets && map.getBounds().intersects(store.setup.streets.bounds));

export function drawStreets(anew = false) {
  const { streets } = store.setup;
  outdated ||= anew;
  canvas.hidden = !streets;
  if (!streets || painting) return;
  const [zoom, view] = [map.getZoom(), map.getPixelBounds()];
  if (!outdated && shown?.zoom === zoom && shown.box.contains(view)) return;
  const box = L.bounds(view.min.subtract([MARGIN_PX, MARGIN_PX]), view.max.add([MARGIN_PX, MARGIN_PX]));
  [painting, outdated] = [{ zoom, box }, false];
  worker ??= Object.assign(new Worker(new URL("painter.js", import.meta.url), { type: "module" }), { onmessage: take });
  worker.postMessage({
    address: new URL(`streets?${streets.version}`, location.href).href,
    zoom, left: box.min.x, top: box.min.y, width: box.getSize().x, height: box.getSize().y,
    ratio: devicePixelRatio, font: FONT, colours: Object.fromEntries(COLOURS.map((name) => [name, colour(name)])),
  });
}

/** With no picture, the streets could not be fetched. They are tried again when the view moves. */
function take({ data: picture }) {
  const painted = painting;
  painting = null;
  if (!picture) return;
  shown = painted;
  Object.assign(canvas, { width: picture.width, height: picture.height });
  canvas.getContext("bitmaprenderer", { alpha: false }).transferFromImageBitmap(picture);
  Object.assign(canvas.style, { width: `${shown.box.getSize().x}px`, height: `${shown.box.getSize().y}px` });
  canvas.dataset.zoom = shown.zoom;
  place();
  onDrawn();
  drawStreets();
}

/** Until it is painted for a new zoom, the old picture is stretched. */
function place() {
  if (!shown) return;
  const scale = 2 ** (map.getZoom() - shown.zoom);
  const { x, y } = shown.box.min.multiplyBy(scale).subtract(map.getPixelOrigin());
  canvas.style.transform = `translate(${x}px, ${y}px) scale(${scale})`;
}

export function startStreets(leaflet, drawn) {
  [map, onDrawn] = [leaflet, drawn];
  const pane = map.createPane("streets");
  pane.style.zIndex = 150; // under the tiles, where there are any
  pane.append(canvas);
  map.on("zoom viewreset", place);
  map.on("move resize", () => drawStreets());
}
