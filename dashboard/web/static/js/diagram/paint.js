// Draws the laid-out feeder. Whatever has one colour is one path, so 10,000 buses stay quick.

import { palette } from "../theme.js";
import { MARKS } from "./marks.js";

const LABEL_PIXELS = 17;

export function paint(pen, camera, { nodes, ties }, { colour, marks, focus, hovered }) {
  const cell = Math.min(camera.scaleX, camera.scaleY);
  const radius = Math.min(Math.max(0.24 * cell, Math.min(0.33 * cell, 2.4), 0.9), 6.5);
  Object.assign(pen, { lineCap: "round", lineJoin: "round" });
  paintTies(pen, camera, ties, focus);
  const visible = paintLinesAndBuses(pen, camera, nodes, colour, radius);
  const at = (bus, draw) => {
    if (!nodes.has(bus)) return;
    pen.save();
    pen.translate(...camera.toScreen(nodes.get(bus)));
    draw();
    pen.restore();
  };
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
  if (cell >= LABEL_PIXELS) paintLabels(pen, camera, visible.filter((node) => !flagged.has(node.bus)), radius);
  for (const bus of flagged) paintFlag(pen, camera, nodes.get(bus), radius);
}

/** Where there are many, only those of the bus in focus stand out. */
function paintTies(pen, camera, ties, focus) {
  pen.save();
  for (const [one, other, closed] of ties) {
    pen.setLineDash(closed ? [] : [3, 5]);
    const [[x, y], [toX, toY]] = [camera.toScreen(one), camera.toScreen(other)];
    const near = one.bus === focus || other.bus === focus;
    const bow = Math.min(0.2, 50 / Math.hypot(toX - x, toY - y));
    const [strokeStyle, lineWidth] = closed ? [palette.ink, 1.8] : [palette.faint, 1.2];
    Object.assign(pen, { strokeStyle, lineWidth, globalAlpha: near ? 1 : 0.6 });
    pen.beginPath();
    pen.moveTo(x, y);
    pen.quadraticCurveTo((x + toX) / 2 - bow * (toY - y), (y + toY) / 2 + bow * (toX - x), toX, toY);
    pen.stroke();
  }
  pen.restore();
}

function paintLinesAndBuses(pen, camera, nodes, colour, radius) {
  const [lines, dots, open, visible] = [new Map(), new Map(), new Path2D(), []];
  const pathIn = (paths, key) => paths.get(key) ?? paths.set(key, new Path2D()).get(key);
  for (const node of nodes.values()) {
    const [x, y] = camera.toScreen(node);
    const [fromX, fromY] = camera.toScreen(node.parent ?? node);
    if (camera.misses(x, y, fromX, fromY)) continue;
    const shade = colour(node.bus);
    const line = node.open ? open : pathIn(lines, shade);
    line.moveTo(fromX, fromY);
    if (node.bulge) {
      line.lineTo(x + node.bulge * camera.scaleX, fromY);
      line.lineTo(x + node.bulge * camera.scaleX, y);
    } else if (node.turns === "y") line.lineTo(fromX, y);
    else line.lineTo(x, fromY);
    line.lineTo(x, y);
    pathIn(dots, shade).moveTo(x + radius, y);
    pathIn(dots, shade).arc(x, y, radius, 0, 2 * Math.PI);
    visible.push(node);
  }
  pen.lineWidth = Math.min(Math.max(0.5 * radius, radius > 1 ? 1.3 : 0.8), 3);
  for (const [shade, path] of lines) Object.assign(pen, { strokeStyle: shade }).stroke(path);
  pen.setLineDash([2, 6]);
  Object.assign(pen, { strokeStyle: palette.quiet }).stroke(open);
  pen.setLineDash([]);
  Object.assign(pen, { strokeStyle: palette.card, lineWidth: 3 });
  for (const [shade, path] of dots) {
    if (radius > 4) pen.stroke(path);
    Object.assign(pen, { fillStyle: shade }).fill(path);
  }
  return visible;
}

function hasLineAbove({ x, y, parent, children, turns }) {
  const arrives = parent?.y < y && (parent.x === x || turns === "x");
  return arrives || children.some((child) => child.y < y && (child.x === x || child.turns === "y"));
}

function paintLabels(pen, camera, nodes, radius) {
  const size = Math.min(camera.scaleX, camera.scaleY) < 26 ? 9 : 11;
  Object.assign(pen, { font: `${size}px ${palette.font}`, fillStyle: palette.quiet });
  for (const node of nodes) {
    const [x, y] = camera.toScreen(node);
    const blocked = hasLineAbove(node);
    pen.textAlign = blocked ? "left" : "center";
    const text = clipped(pen, node.bus, camera.scaleX - (blocked ? 4 : 2));
    pen.fillText(text, blocked ? x + 4 : x, y - radius - (blocked ? 1 : node.parent ? 4 : 7));
  }
}

/** Long names tend to differ at the end, so that is the part to keep. */
function clipped(pen, text, room) {
  const width = pen.measureText(text).width;
  if (width <= room) return text;
  const keep = Math.floor((text.length * room) / width) - 2;
  return keep < 2 ? "" : `…${text.slice(-keep)}`;
}

function paintFlag(pen, camera, node, radius) {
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
