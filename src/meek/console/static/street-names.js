// Names along their streets, for the painter.

// A name needs a stretch that strays no further than this from a straight line.
const BEND_PX = 3.5;
const REPEAT_PX = 330;
const CELL_PX = 12;

/** A map splits a street at every change of its tags. Join the pieces that share a name and an end. */
export function joinByName(lines) {
  const end = (line, i) => `${line.points.at(i)} ${line.points.at(i + 1)} ${line.name}`;
  const named = lines.filter(({ name }) => name).sort((a, b) => a.rank - b.rank);
  const [byEnd, used] = [new Map(), new Set()];
  for (const line of named) {
    for (const key of [end(line, 0), end(line, -2)]) byEnd.set(key, [...(byEnd.get(key) ?? []), line]);
  }
  const pairs = ({ points }) => Array.from({ length: points.length / 2 }, (_, i) => [points[2 * i], points[2 * i + 1]]);
  const streets = [];
  for (const first of named) {
    if (used.has(first)) continue;
    used.add(first);
    const points = pairs(first);
    for (let side = 0; side < 2; side++, points.reverse()) {
      for (;;) {
        const key = `${points.at(-1).join(" ")} ${first.name}`;
        const next = byEnd.get(key).find((line) => !used.has(line));
        if (!next) break;
        used.add(next);
        points.push(...(end(next, 0) === key ? pairs(next) : pairs(next).reverse()).slice(1));
      }
    }
    streets.push({ name: first.name, rank: first.rank, points: Float64Array.from(points.flat()) });
  }
  return streets;
}

/** The middle and the angle of each straight stretch that is `length` long. */
function* stretches(points, length) {
  for (let from = 0, to = 1; to < points.length; to++) {
    const [[ax, ay], [bx, by]] = [points[from], points[to]];
    const run = Math.hypot(bx - ax, by - ay);
    const strays = ([x, y]) => Math.abs((x - ax) * (by - ay) - (y - ay) * (bx - ax)) > BEND_PX * run;
    if (points.slice(from + 1, to).some(strays)) [from, to] = [from + 1, to - 1];
    else if (run >= length) {
      const count = Math.floor(run / length);
      for (let i = 0.5; i < count; i++) {
        yield { x: ax + ((bx - ax) * i) / count, y: ay + ((by - ay) * i) / count, angle: Math.atan((by - ay) / (bx - ax)) };
      }
      from = to;
    }
  }
}

/** The greater streets come first, and no name is written across another. */
export function drawNames(pen, streets, pixels, { width, height, zoom, font, colours }) {
  const [taken, written] = [new Set(), new Map()];
  Object.assign(pen, { textAlign: "center", textBaseline: "middle", lineWidth: 3, lineJoin: "round" });
  Object.assign(pen, { font: `${zoom < 15.5 ? 10 : 11}px ${font}`, fillStyle: colours["street-name"], strokeStyle: colours.street });
  for (const street of streets) {
    const length = pen.measureText(street.name).width + 14;
    if (!written.has(street.name)) written.set(street.name, []);
    for (const { x, y, angle } of stretches(pixels(street), length)) {
      if (x < 0 || y < 0 || x > width || y > height) continue;
      if (written.get(street.name).some((other) => Math.hypot(other.x - x, other.y - y) < REPEAT_PX)) continue;
      const cells = [];
      for (let along = -length / 2; along <= length / 2; along += CELL_PX / 2) {
        cells.push(Math.round((x + along * Math.cos(angle)) / CELL_PX) + 4096 * Math.round((y + along * Math.sin(angle)) / CELL_PX));
      }
      if (cells.some((cell) => taken.has(cell))) continue;
      for (const cell of cells) for (const row of [-4096, 0, 4096]) for (const column of [-1, 0, 1]) taken.add(cell + row + column);
      written.get(street.name).push({ x, y });
      pen.save();
      pen.translate(x, y);
      // A street that runs north and south reads upward, whichever way it leans.
      pen.rotate(angle > 1.45 ? angle - Math.PI : angle);
      pen.strokeText(street.name, 0, 0.5);
      pen.fillText(street.name, 0, 0.5);
      pen.restore();
    }
  }
}
