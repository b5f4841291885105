// Lines of latitude and longitude, for a map with no tiles.

import { FONT, colour } from "./glyphs.js";

const CELL_PX = 90;
const STEPS = [1e-4, 1e-3, 0.01, 0.1, 1].flatMap((unit) => [unit, 2 * unit, 5 * unit]).concat(10, 15, 30, 60);

/** Round values from `low` to `high`, at least a cell apart, each with its label. */
function ticks(low, high, length_px, [positive, negative]) {
  const step = STEPS.find((size) => size >= ((high - low) * CELL_PX) / length_px) ?? 90;
  const digits = Math.max(0, Math.ceil(-Math.log10(step) - 1e-9));
  const found = [];
  for (let i = Math.ceil(low / step); i * step <= high; i++) {
    const wrapped = i * step - 360 * Math.round((i * step) / 360);
    found.push([i * step, `${Math.abs(wrapped).toFixed(digits)}°${wrapped < 0 ? negative : positive}`]);
  }
  return found;
}

/** It goes under whatever is already drawn. */
export function drawGrid(pen, map) {
  const { x: width, y: height } = map.getSize();
  const view = map.getBounds();
  const line = (...box) => {
    pen.fillStyle = colour("grid");
    pen.fillRect(...box);
    pen.fillStyle = colour("quiet");
  };
  Object.assign(pen, { font: `10px ${FONT}`, textBaseline: "alphabetic", globalCompositeOperation: "destination-over" });
  for (const [lon, label] of ticks(view.getWest(), view.getEast(), width, "EW")) {
    const { x } = map.latLngToContainerPoint([0, lon]);
    line(x, 0, 1, height);
    if (x < width - 60) pen.fillText(label, x + 4, height - 6);
  }
  for (const [lat, label] of ticks(Math.max(-85, view.getSouth()), Math.min(85, view.getNorth()), height, "NS")) {
    const { y } = map.latLngToContainerPoint([lat, 0]);
    line(0, y, width, 1);
    if (y > 90 && y < height - 50) pen.fillText(label, 6, y - 4);
  }
  pen.globalCompositeOperation = "source-over";
}
