// The names of buses on the diagram.

import { palette } from "../theme.js";

const MOST_NAMED = 400;

function hasLineAbove({ x, y, parent, children, turns }) {
  const arrives = parent?.y < y && (parent.x === x || turns === "x");
  return arrives || children.some((child) => child.y < y && (child.x === x || child.turns === "y"));
}

export function paintLabels(pen, camera, nodes, radius, toScale) {
  const size = Math.min(camera.scaleX, camera.scaleY) < 26 ? 9 : 11;
  Object.assign(pen, { font: `${size}px ${palette.font}`, fillStyle: palette.quiet });
  if (toScale) return paintWhereFree(pen, nodes, radius, size);
  for (const node of nodes) {
    const [x, y] = camera.toScreen(node);
    const blocked = hasLineAbove(node);
    pen.textAlign = blocked ? "left" : "center";
    const text = clipped(pen, node.bus, camera.scaleX - (blocked ? 4 : 2));
    pen.fillText(text, blocked ? x + 4 : x, y - radius - (blocked ? 1 : node.parent ? 4 : 7));
  }
}

/** On a map the buses lie as they will, so a name is left out where it would cover a bus or another. */
function paintWhereFree(pen, nodes, radius, size) {
  if (nodes.length > MOST_NAMED) return;
  const boxes = nodes.map(({ screenX: x, screenY: y }) => [x - radius, y - radius, x + radius, y + radius]);
  const free = ([left, top, right, bottom]) => !boxes.some((box) => left < box[2] && box[0] < right && top < box[3] && box[1] < bottom);
  Object.assign(pen, { textAlign: "left", strokeStyle: palette.card, lineWidth: 3 });
  for (const { bus, screenX: x, screenY: y } of nodes) {
    const text = clipped(pen, bus, 120);
    const [width, gap] = [pen.measureText(text).width, 0.8 * radius + 3];
    const corners = [x + gap, x - gap - width].flatMap((left) => [y - gap - size, y + gap].map((top) => [left, top, left + width, top + size]));
    const box = corners.find(free);
    if (!box) continue;
    boxes.push([box[0] - 3, box[1] - 1, box[2] + 3, box[3] + 1]);
    pen.strokeText(text, box[0], box[3] - 1);
    pen.fillText(text, box[0], box[3] - 1);
  }
}

/** Long names tend to differ at the end, so that is the part to keep. */
function clipped(pen, text, room) {
  const width = pen.measureText(text).width;
  if (width <= room) return text;
  const keep = Math.floor((text.length * room) / width) - 2;
  return keep < 2 ? "" : `…${text.slice(-keep)}`;
}

export function paintFlag(pen, camera, node, radius) {
  const [x, y] = camera.toScreen(node);
  if (camera.misses(x, y, x, y)) return;
  Object.assign(pen, { font: `600 12px ${palette.font}`, textAlign: "center" });
  const text = clipped(pen, node.bus, 240);
  const half = pen.measureText(text).width / 2 + 6;
  const middle = Math.min(Math.max(x, half), camera.width - half);
  const lift = Math.max(radius, 4) + 7;
  const top = y - lift - 18 < 0 ? y + lift : y - lift - 18;
  pen.beginPath();
  pen.roundRect(middle - half, top, 2 * half, 18, 5);
  Object.assign(pen, { fillStyle: palette.ink }).fill();
  Object.assign(pen, { fillStyle: palette.card }).fillText(text, middle, top + 13);
}
