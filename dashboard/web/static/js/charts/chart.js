// A uPlot chart that follows the theme and its box, with guides and marks drawn over the series.

import { $ } from "../dom.js";
import { short } from "../format.js";
import { palette } from "../theme.js";

const HEIGHT = 168;

export class Chart {
  #plot;
  #view = { x: [0, 1], y: [0, 1], overlay() {} };
  #theme;

  /** Each of `series` is `[label, colour's name, options]`; `scale` is for the y axis. One that `fills` its box has no legend. */
  constructor(id, series, { x = {}, y = {}, scale = {}, fills = false } = {}) {
    const size = () => ({ width: $(id).clientWidth, height: fills ? $(id).clientHeight : HEIGHT });
    const axis = (options) => ({
      stroke: () => palette.quiet,
      font: `11px ${palette.font}`,
      grid: { stroke: () => palette.grid, width: 1 },
      ticks: { show: false },
      gap: 4,
      values: (_, splits) => splits.map((value) => (value === null ? "" : short(value, 6))),
      ...options,
    });
    const options = {
      ...size(),
      legend: { show: !fills },
      padding: [12, 12, 0, 0],
      cursor: { drag: { x: false, y: false }, y: false },
      scales: {
        x: { time: false, range: () => this.#view.x },
        y: { range: () => this.#view.y, ...scale },
      },
      axes: [axis({ size: 22, space: 48, ...x }), axis({ size: labelWidth, space: 28, ...y })],
      series: [{}, ...series.map(toSeries)],
      hooks: { draw: [(plot) => this.#overlay(plot)] },
    };
    this.#plot = new uPlot(options, [[], ...series.map(() => [])], $(id));
    this.#theme = palette.ink;
    const resize = () => this.#plot.setSize(size());
    new ResizeObserver(() => requestAnimationFrame(resize)).observe($(id));
  }

  /** `view` has the ranges `x` and `y`, and `overlay(easel)`. */
  show(columns, view) {
    this.#view = view;
    this.#plot.setData(columns);
    if (this.#theme === palette.ink) return;
    this.#theme = palette.ink;
    this.#plot.root.querySelectorAll(".u-marker").forEach((marker, index) => {
      if (index) marker.style.borderColor = this.#plot.series[index].stroke();
    });
  }

  #overlay(plot) {
    const { ctx: pen, bbox: box } = plot;
    pen.save();
    pen.translate(box.left, box.top);
    pen.scale(uPlot.pxRatio, uPlot.pxRatio);
    this.#view.overlay(new Easel(plot));
    pen.restore();
  }
}

function labelWidth(_, labels) {
  return Math.max(44, ...(labels ?? []).map((label) => 6 + 6.5 * (label?.length ?? 0)));
}

function toSeries([label, colour, more]) {
  const value = (_, number) => (number == null ? "" : short(number, 4));
  return { label, stroke: () => palette[colour], width: 2, pxAlign: 0, points: { show: false }, value, ...more };
}

/** Draws in the chart's own units. */
class Easel {
  constructor(plot) {
    Object.assign(this, { plot, pen: plot.ctx });
  }

  /** Pixels between two heights. */
  gap(y, other) {
    return Math.abs(this.#at(0, y)[1] - this.#at(0, other)[1]);
  }

  #at(x, y) {
    return [this.plot.valToPos(x, "x"), this.plot.valToPos(y, "y")];
  }

  line(points, colour, { width = 1, dash = [], opacity = 1 } = {}) {
    const { pen } = this;
    pen.beginPath();
    for (const point of points) pen.lineTo(...this.#at(...point));
    pen.setLineDash(dash);
    Object.assign(pen, { strokeStyle: colour, lineWidth: width, globalAlpha: opacity }).stroke();
    pen.globalAlpha = 1;
  }

  /** A threshold across the chart, named at its left end. */
  level(y, colour, text) {
    const { min, max } = this.plot.scales.x;
    this.line([[min, y], [max, y]], colour, { dash: [4, 3] });
    this.text(min, y, text, colour, [4, -4]);
  }

  dot(x, y, colour, hollow = false, radius = 4) {
    const { pen } = this;
    pen.beginPath();
    pen.arc(...this.#at(x, y), radius, 0, 2 * Math.PI);
    pen.setLineDash([]);
    Object.assign(pen, { fillStyle: hollow ? palette.card : colour }).fill();
    Object.assign(pen, { strokeStyle: hollow ? colour : palette.card, lineWidth: 0.45 * radius }).stroke();
  }

  text(x, y, text, colour, [right, down]) {
    const [left, top] = this.#at(x, y);
    const style = { font: `11px ${palette.font}`, textBaseline: "alphabetic", fillStyle: colour };
    Object.assign(this.pen, style, { textAlign: right < 0 ? "right" : "left" });
    this.pen.setLineDash([]);
    Object.assign(this.pen, { strokeStyle: palette.card, lineWidth: 3, lineJoin: "round" });
    this.pen.strokeText(text, left + right, top + down);
    this.pen.fillText(text, left + right, top + down);
  }
}

/** A range round the finite values, never of zero width. */
export function around(values, padding = 0.06) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) {
    if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  if (low > high) return [0, 1];
  const tiny = high - low <= 1e-4 * Math.abs(high); // labels of six figures would repeat
  const room = tiny ? 0.1 * Math.abs(high) || 1 : padding * (high - low);
  return [low - room, high + room];
}
