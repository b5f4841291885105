// Closed areas on the map's canvas, and the one that is being drawn.

import { colour, hatching, stamp } from "./glyphs.js";
import { store } from "./store.js";

const M_PER_DEGREE = 111195;
const SIGN_PX = 14;

function shapeOf(closure, project) {
  const path = new Path2D();
  if (closure.polygon) {
    const corners = closure.polygon.map(project);
    corners.forEach(({ x, y }) => path.lineTo(x, y));
    path.closePath();
    const mean = (axis) => corners.reduce((sum, corner) => sum + corner[axis], 0) / corners.length;
    return { path, x: mean("x"), y: mean("y") };
  }
  const { x, y } = project(closure);
  const rim = project({ lat: closure.lat + closure.radius_m / M_PER_DEGREE, lon: closure.lon });
  path.arc(x, y, Math.abs(y - rim.y), 0, 2 * Math.PI);
  return { path, x, y };
}

/** Only its sign picks a closure, since calls come from inside one too. */
export function closureAt(point, project) {
  const closure = [...store.closures.values()].find((one) => {
    const { x, y } = shapeOf(one, project);
    return Math.hypot(x - point.x, y - point.y) < SIGN_PX;
  });
  return closure && { kind: "closure", id: closure.id, state: "closed" };
}

function paint(pen, path, lineWidth, dash) {
  Object.assign(pen, { fillStyle: hatching(pen, "closed"), strokeStyle: colour("closed"), lineWidth, globalAlpha: 0.35 });
  pen.fill(path);
  pen.globalAlpha = 1;
  pen.setLineDash(dash);
  pen.stroke(path);
  pen.setLineDash([]);
}

/** Return each closure's sign, to be labelled. */
export function drawAreas(pen, project) {
  const signs = [];
  for (const closure of store.closures.values()) {
    const { path, x, y } = shapeOf(closure, project);
    paint(pen, path, store.picked?.kind === "closure" && store.picked.id === closure.id ? 3 : 1.25, []);
    stamp(pen, "closed", x, y, 1.15);
    signs.push({ kind: "closure", id: closure.note ?? "", state: "closed", x, y });
  }
  if (!store.outline?.length) return signs;
  paint(pen, shapeOf({ polygon: store.outline }, project).path, 2, [6, 4]);
  pen.fillStyle = colour("closed");
  for (const { x, y } of store.outline.map(project)) pen.fillRect(x - 3.5, y - 3.5, 7, 7);
  return signs;
}
