// Places the buses at their own coordinates, or on a grid in whichever layout gives each the most room.

import { asFishbone } from "./fishbone.js";
import { forest } from "./forest.js";
import { atPlaces } from "./places.js";
import { inRows, wound } from "./rows.js";

const AMPLE_PIXELS = 24;
const GAP = 2;
const BOWS = [0.2, -0.2, 0.12, -0.12, 0.28, -0.28];
const LONGEST_BOW = 7;
const MOST_COMPARED = 4000;

/**
 * Gives the nodes by bus, each with `x` and `y`, the grid's size, and the ties, open or closed.
 * `placed` says that the feeder has enough coordinates, and `toScale` that they were used.
 */
export function layOut(feeder, width, height, schematic = false) {
  const { nodes, trees } = forest(feeder);
  const map = atPlaces(nodes, trees, feeder.places);
  const size = map && !schematic ? map : onGrid(nodes, trees, width, height);
  return { nodes, ties: ties(feeder, nodes, size === map), placed: map !== null, toScale: size === map, ...size };
}

function onGrid(nodes, trees, width, height) {
  const attempt = (arrange, upright) => {
    for (const node of nodes.values()) Object.assign(node, { x: 0, y: 0, bulge: 0 });
    trees.forEach(arrange);
    const [wide, high] = upright ? [height, width] : [width, height];
    const [columns, rows] = shelve(trees, wide / high);
    const room = Math.min(AMPLE_PIXELS, wide / columns, high / rows);
    return { arrange, upright, room, columns, rows };
  };
  // The plainer layout stands, unless another is clearly roomier.
  let best = attempt(inRows, false);
  const band = Math.ceil(Math.sqrt((best.columns * best.rows * width) / height));
  const others = [[inRows, true], [asFishbone, false], [asFishbone, true]];
  if (best.columns > 2 * band) others.push([wound(band), false]);
  for (const other of others) {
    const trial = attempt(...other);
    if (trial.room > 1.15 * best.room) best = trial;
  }
  const { columns, rows } = attempt(best.arrange, best.upright);
  if (best.upright) {
    for (const node of nodes.values()) {
      Object.assign(node, { x: node.y, y: node.x, turns: node.turns === "x" ? "y" : "x" });
    }
  }
  return best.upright ? { columns: rows, rows: columns } : { columns, rows };
}

/** Sets the trees side by side, and in shelves, to fill a box of that shape. */
function shelve(trees, aspect) {
  const boxes = trees.map(({ nodes }) => {
    const box = { nodes, left: Infinity, right: -Infinity, top: Infinity, bottom: -Infinity };
    for (const { x, y, bulge } of nodes) {
      box.left = Math.min(box.left, x, Math.floor(x + bulge));
      box.right = Math.max(box.right, x, Math.ceil(x + bulge));
      box.top = Math.min(box.top, y);
      box.bottom = Math.max(box.bottom, y);
    }
    return { ...box, wide: box.right - box.left + GAP, high: box.bottom - box.top + GAP };
  });
  const limit = 1.2 * Math.sqrt(aspect * boxes.reduce((sum, box) => sum + box.wide * box.high, 0));
  let [x, y, columns, rows] = [0, 0, GAP, GAP];
  for (const box of boxes) {
    if (x > 0 && x + box.wide > limit) [x, y] = [0, rows];
    for (const node of box.nodes) {
      node.x += x - box.left;
      node.y += y - box.top;
    }
    x += box.wide;
    columns = Math.max(columns, x);
    rows = Math.max(rows, y + box.high);
  }
  return [columns - GAP + 1, rows - GAP + 1];
}

/** Each is `[one end, the other, closed, the point that it bends towards]`. */
function ties({ lines }, nodes, straight) {
  const found = lines
    .map((line) => [nodes.get(line.from_bus), nodes.get(line.to_bus), line.closed])
    .filter(([one, other]) => one && other && one.parent !== other && other.parent !== one);
  const bows = straight ? [0] : found.length * nodes.size > MOST_COMPARED ? BOWS.slice(0, 1) : BOWS;
  return found.map(([one, other, closed]) => [one, other, closed, clearestBend(one, other, bows, nodes)]);
}

/** A tie that passed over a bus would seem to join it. */
function clearestBend(one, other, bows, nodes) {
  const [right, down] = [other.x - one.x, other.y - one.y];
  const span = Math.hypot(right, down) || 1;
  const bends = bows.map((bow) => {
    const share = (bow * Math.min(span, LONGEST_BOW)) / span;
    return { x: one.x + right / 2 - share * down, y: one.y + down / 2 + share * right };
  });
  if (bends.length === 1) return bends[0];
  const clearance = (bend) => {
    let least = 0.3;
    for (let t = 0; t <= 1; t += 0.25 / Math.min(span, 50)) {
      const [x, y] = ["x", "y"].map((axis) => (1 - t) ** 2 * one[axis] + 2 * t * (1 - t) * bend[axis] + t ** 2 * other[axis]);
      for (const node of nodes.values()) {
        if (node !== one && node !== other) least = Math.min(least, Math.hypot(node.x - x, node.y - y));
      }
    }
    return least;
  };
  const clearances = bends.map(clearance);
  return bends[clearances.indexOf(Math.max(...clearances))];
}
