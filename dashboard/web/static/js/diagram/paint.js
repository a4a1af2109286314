// Draws the laid-out feeder.

import { palette } from "../theme.js";
import { paintFlag, paintLabels } from "./labels.js";
import { MARKS, RINGS } from "./marks.js";

const LABEL_PIXELS = 17;
const MOST_RINGED = 50;
// A bus smaller than this is lost in its line, and one smaller than the next looks round as a square.
const [LEAST_RADIUS, ROUND_RADIUS] = [1.3, 2];

/** `fed` is from `supplies`, and `broken` from `violated`. */
export function paint(pen, camera, layout, { colour, marks, focus, hovered, fed, broken }) {
  const { nodes, ties, toScale } = layout;
  const crowded = toScale && nodes.size > 100; // half of a map's lines are shorter than a cell
  const cell = Math.min(camera.scaleX, camera.scaleY) * (crowded ? 0.55 : 1);
  const radius = Math.min(Math.max(0.24 * cell, Math.min(0.33 * cell, 2.4), 0.9), crowded ? 4 : 6.5);
  const width = Math.min(Math.max(0.5 * radius, radius > 1 ? 1.3 : 0.8), 3);
  Object.assign(pen, { lineCap: "butt", lineJoin: "round" });
  const visible = inView(camera, nodes);
  const route = (node) => trace(pen, camera, node, toScale);
  paintOverloads(pen, visible.filter(({ bus }) => broken.overloaded.has(bus)), route, width);
  paintTies(pen, camera, ties, focus);
  paintLines(pen, visible, route, colour, fed, width);
  for (const [name, ring] of Object.entries(RINGS)) {
    const size = broken[name].size > MOST_RINGED ? radius : Math.max(radius, 2.5);
    for (const node of visible) if (broken[name].has(node.bus)) ring(pen, node.screenX, node.screenY, size);
  }
  if (radius >= LEAST_RADIUS || !toScale) paintBuses(pen, visible, colour, radius);
  const at = (bus, draw) => {
    if (!nodes.has(bus)) return;
    const { screenX: x, screenY: y } = nodes.get(bus);
    if (camera.misses(x, y, x, y)) return;
    pen.save();
    pen.translate(x, y);
    draw();
    pen.restore();
  };
  pen.lineCap = "round";
  at(focus, () => {
    Object.assign(pen, { fillStyle: palette.accent, globalAlpha: 0.2 });
    pen.beginPath();
    pen.arc(0, 0, radius + 10, 0, 2 * Math.PI);
    pen.fill();
  });
  for (const [name, buses] of Object.entries(marks)) {
    for (const bus of buses) at(bus, () => MARKS[name](pen, radius));
  }
  const flagged = new Set([focus, hovered, ...marks.weakest].filter((bus) => nodes.has(bus)));
  if (cell >= LABEL_PIXELS) paintLabels(pen, camera, visible.filter((node) => !flagged.has(node.bus)), radius, toScale);
  for (const bus of flagged) paintFlag(pen, camera, nodes.get(bus), radius);
}

/** Where there are many, only those of the bus in focus stand out. */
function paintTies(pen, camera, ties, focus) {
  pen.save();
  for (const [one, other, closed, bend] of ties) {
    pen.setLineDash(closed ? [] : [3, 5]);
    const near = one.bus === focus || other.bus === focus;
    const [strokeStyle, lineWidth] = closed ? [palette.ink, 2.4] : [palette.faint, 1.2];
    Object.assign(pen, { strokeStyle, lineWidth, globalAlpha: near || closed ? 1 : 0.7 });
    pen.beginPath();
    pen.moveTo(one.screenX, one.screenY);
    pen.quadraticCurveTo(...camera.toScreen(bend), other.screenX, other.screenY);
    pen.stroke();
  }
  pen.restore();
}

/** Gives every node its place on the screen, and returns those whose line may show. */
function inView(camera, nodes) {
  for (const node of nodes.values()) [node.screenX, node.screenY] = camera.toScreen(node);
  return [...nodes.values()].filter(({ screenX, screenY, parent }) => {
    return !camera.misses(screenX, screenY, parent?.screenX ?? screenX, parent?.screenY ?? screenY);
  });
}

/** Strokes the line that feeds a node. Thousands of short paths are quicker to fill than one long one. */
function trace(pen, camera, node, straight) {
  if (!node.parent) return;
  const [{ screenX: x, screenY: y }, { screenX: fromX, screenY: fromY }] = [node, node.parent];
  pen.beginPath();
  pen.moveTo(fromX, fromY);
  if (!straight && node.bulge) {
    pen.lineTo(x + node.bulge * camera.scaleX, fromY);
    pen.lineTo(x + node.bulge * camera.scaleX, y);
  } else if (!straight) pen.lineTo(...(node.turns === "y" ? [fromX, y] : [x, fromY]));
  pen.lineTo(x, y);
  pen.stroke();
}

/** A red casing, with room in it for the line's own colour where that is wide enough to see. */
function paintOverloads(pen, nodes, route, width) {
  pen.save();
  Object.assign(pen, { strokeStyle: palette.critical, lineWidth: 2 * width + 5, lineCap: "square" });
  nodes.forEach(route);
  Object.assign(pen, { strokeStyle: palette.card, lineWidth: 1.3 * width + 1, lineCap: "butt" });
  if (width > 1.5) nodes.forEach(route);
  pen.restore();
}

/** The more phases, the thicker. A closed tie that feeds a bus is drawn as ties are. */
function paintLines(pen, nodes, route, colour, fed, width) {
  let [shade, thickness] = [];
  for (const node of nodes) {
    const { only, phases = [], tie } = fed.get(node.bus) ?? {};
    const own = node.open ? palette.quiet : tie ? palette.ink : colour(node.bus);
    const thick = tie ? 2.4 : only ? Math.max(0.55 * width, 0.9) : phases.length > 2 ? Math.max(1.3 * width, 2) : width;
    if (own !== shade) pen.strokeStyle = shade = own;
    if (thick !== thickness) pen.lineWidth = thickness = thick;
    if (node.open) pen.setLineDash([3, 5]);
    route(node);
    if (node.open) pen.setLineDash([]);
  }
}

function paintBuses(pen, nodes, colour, radius) {
  Object.assign(pen, { strokeStyle: palette.card, lineWidth: 3 });
  let shade;
  for (const { bus, screenX: x, screenY: y } of nodes) {
    const own = colour(bus);
    if (own !== shade) pen.fillStyle = shade = own;
    if (radius < ROUND_RADIUS) {
      pen.fillRect(x - radius, y - radius, 2 * radius, 2 * radius);
      continue;
    }
    pen.beginPath();
    pen.arc(x, y, radius, 0, 2 * Math.PI);
    if (radius > 4) pen.stroke();
    pen.fill();
  }
}
