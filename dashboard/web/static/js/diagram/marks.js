// The symbols that set a bus apart. Each has a shape of its own, and draws about the origin.

import { palette } from "../theme.js";

function shape(pen, points, fill, stroke, width = 1.5) {
  pen.beginPath();
  if (typeof points === "number") pen.arc(0, 0, points, 0, 2 * Math.PI);
  else for (const [x, y] of points) pen.lineTo(x, y);
  pen.closePath();
  Object.assign(pen, { fillStyle: fill, strokeStyle: stroke, lineWidth: width });
  if (fill) pen.fill();
  if (stroke) pen.stroke();
}

function strokes(pen, colour, width, ...segments) {
  pen.beginPath();
  for (const [x, y, toX, toY] of segments) {
    pen.moveTo(x, y);
    pen.lineTo(toX, toY);
  }
  Object.assign(pen, { strokeStyle: colour, lineWidth: width });
  pen.stroke();
}

/** Below the bus, and shrinking with it: under protection, most buses may carry one. */
function badge(pen, r, points, fill) {
  const scale = Math.min(1, Math.max(0.3, r / 4));
  shape(pen, points.map(([x, y]) => [x * scale, r + y * scale]), fill);
}

const square = (r) => [[-r, -r], [r, -r], [r, r], [-r, r]];

/** In the order of drawing. `r` is the radius of a plain bus. */
export const MARKS = {
  metered(pen, r) {
    const [size, lift] = [Math.min(4.5, Math.max(2.2, r)), Math.max(r, 2)];
    pen.translate(lift + size, lift + size);
    shape(pen, size, palette.card, palette.ink, size < 3 ? 1 : 1.3);
    strokes(pen, palette.ink, 1.2, [0, 0.2 * size, 0.6 * size, -0.6 * size]);
  },
  source(pen, r) {
    const half = Math.max(r + 2, 7);
    shape(pen, square(half), palette.ink);
    pen.beginPath();
    for (let x = -0.65; x < 0.66; x += 0.1) pen.lineTo(x * half, 0.3 * half * Math.sin(x * 4.8));
    Object.assign(pen, { strokeStyle: palette.card, lineWidth: 1.5 });
    pen.stroke();
  },
  "cut off": (pen, r) => shape(pen, square(Math.max(r, 1.5)), palette.card, palette.quiet, Math.min(1.5, r / 2)),
  stale(pen, r) {
    const half = Math.max(1.4 * r, 3.5);
    shape(pen, [[0, -half], [half, 0], [0, half], [-half, 0]], palette.card, palette.unknown, Math.min(2, half / 3));
  },
  "picked for a ramp": (pen, r) => shape(pen, square(r + 4), null, palette.accent, 2),
  weakest: (pen, r) => shape(pen, Math.max(r + 6, 8), null, palette.ink, 2),
  support: (pen, r) => badge(pen, r, [[-11, 11], [-1, 11], [-6, 3]], palette.accent),
  shedding: (pen, r) => badge(pen, r, [[1, 3], [11, 3], [6, 11]], palette.critical),
  "bad reading"(pen, r) {
    const half = Math.max(r + 3, 8);
    shape(pen, [[0, -half], [half, 0.8 * half], [-half, 0.8 * half]], palette.warning, palette.card, 1);
    strokes(pen, palette.card, 2, [0, -0.35 * half, 0, 0.15 * half], [0, 0.5 * half, 0, 0.52 * half]);
  },
  dead(pen, r) {
    const half = Math.max(r + 2, 7);
    const arm = 0.4 * half;
    shape(pen, half, palette.ink, palette.card);
    strokes(pen, palette.card, 2, [-arm, -arm, arm, arm], [-arm, arm, arm, -arm]);
  },
};

/** Round a bus at `x`, `y` that breaks a limit. Thousands may, so these need no translation. */
export const RINGS = {
  unbalanced(pen, x, y, r) {
    const half = ringRadius(r);
    Object.assign(pen, { strokeStyle: palette.warning, lineWidth: r < 2 ? 1 : 1.8 });
    pen.strokeRect(x - half, y - half, 2 * half, 2 * half);
  },
  "out of limits"(pen, x, y, r) {
    Object.assign(pen, { strokeStyle: palette.critical, fillStyle: palette.critical, lineWidth: Math.min(0.6 * r, 2.2) });
    if (r < 1.3) return pen.fillRect(x - 1.5, y - 1.5, 3, 3);
    pen.beginPath();
    pen.arc(x, y, ringRadius(r), 0, 2 * Math.PI);
    pen.stroke();
  },
};

const ringRadius = (r) => r + Math.min(r, 3.2);

/** The buses that carry each mark. */
export function marked(model) {
  const { feeder, scene, picked, actions } = model;
  const buses = Object.fromEntries(Object.keys(MARKS).map((name) => [name, []]));
  buses.metered = feeder.meters ?? [];
  buses.source = [...feeder.sources];
  buses["cut off"] = [...feeder.cutOff];
  buses["picked for a ramp"] = [...picked];
  if (scene.headline.weakest_bus) buses.weakest.push(scene.headline.weakest_bus);
  for (const [bus, { status }] of model.agents) {
    if (status === "dead" || status === "stale") buses[status].push(bus);
  }
  for (const { bus, reason } of scene.headline.causes ?? []) {
    if (reason === "bad_meter" || reason === "no_reading") buses["bad reading"].push(bus);
  }
  for (const [bus, action] of actions) {
    if (action.support_mvar) buses.support.push(bus);
    if (action.shed_fraction) buses.shedding.push(bus);
  }
  return buses;
}
