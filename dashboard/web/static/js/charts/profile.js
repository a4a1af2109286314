// Voltage against distance from the source, with a stroke for each phase of each line.

import { phaseColour, supplies } from "../diagram/supply.js";
import { $, element, fill, setText } from "../dom.js";
import { palette } from "../theme.js";
import { Chart, around } from "./chart.js";

const UNITS = { km: "km from the source", ohm: "Ω of line from the source", pu: "pu of impedance from the source" };
const REACH_PIXELS = 18;
const FEW_POINTS = 400;

export class Profile {
  #chart = new Chart("profile-chart", [["Voltage", "accent"]], { fills: true });
  #shown = [];
  #points = [];
  #plot = null;

  constructor(model) {
    // uPlot swallows a click that follows any movement.
    $("profile-chart").onpointerup = (event) => {
      const bus = this.#busAt(event);
      if (bus !== undefined) model.choose(bus);
    };
  }

  show({ feeder, agents, focus }) {
    const state = [feeder, agents, focus, palette.ink];
    if (state.every((part, index) => part === this.#shown[index])) return;
    this.#shown = state;
    const points = (this.#points = feeder ? profile(feeder, agents) : []);
    const [low, high] = feeder?.usual_voltage_limits ?? [feeder?.min_voltage_pu];
    const voltages = points.map((point) => point.voltage);
    // The upper limit would flatten the curves, so it is shown only once a voltage is near it.
    const limits = voltages.some((voltage) => voltage > high - 0.03) ? [low, high] : [low];
    const own = points.flatMap(({ bus, distance }) => {
      const [limit = low] = feeder.ownLimits.get(bus) ?? [];
      return limit === low ? [] : [{ distance, limit }];
    });
    const x = [0, points.reduce((most, { distance }) => Math.max(most, 1.01 * distance), 0) || 1];
    this.#chart.show([x, [null, null]], {
      x,
      y: around([...voltages, ...limits, ...new Set(own.map(({ limit }) => limit)), 1]),
      overlay: (easel) => {
        this.#plot = easel.plot;
        if (!points.length) return;
        paintStrokes(easel, points);
        limits.forEach((limit) => easel.level(limit, palette.critical, `${own.length ? "usual " : ""}limit ${limit} pu`));
        paintOwnLimits(easel, own);
        for (const { bus, distance, voltage, phase } of points) {
          if (bus === focus) easel.dot(distance, voltage, colourOf(phase), true, 4.5);
        }
      },
    });
    showKey($("profile-key"), feeder, [...new Set(points.map((point) => point.phase))].filter(Boolean).sort(), own.length > 0);
  }

  #busAt({ clientX, clientY }) {
    const plot = this.#plot;
    let [best, least] = [undefined, REACH_PIXELS];
    const box = plot?.over.getBoundingClientRect();
    for (const { bus, distance, voltage } of plot ? this.#points : []) {
      const gap = Math.hypot(box.left + plot.valToPos(distance, "x") - clientX, box.top + plot.valToPos(voltage, "y") - clientY);
      if (gap < least) [best, least] = [bus, gap];
    }
    return best;
  }
}

const colourOf = (phase) => phaseColour(phase || 1);

/** A point for each phase of each bus, under the source's `phase`, with the point that it comes `from`. */
export function profile(feeder, agents) {
  const byBus = new Map();
  for (const [bus, { parent, distance, only }] of supplies(feeder)) {
    const agent = agents.get(bus);
    if (!Number.isFinite(agent?.voltage_pu) || agent.status === "stale" || agent.status === "dead") continue;
    const before = byBus.get(parent) ?? [];
    const readings = feeder.phases.length && agent.phases?.length ? agent.phases : [agent];
    const points = readings.map(({ phase: conductor = 0, voltage_pu: voltage }) => {
      const phase = only ?? conductor;
      const alike = before.filter((point) => point.phase === phase);
      const from = alike.find((point) => point.conductor === conductor) ?? alike[0];
      return { bus, conductor, phase, distance, voltage, from };
    });
    byBus.set(bus, points);
  }
  return [...byBus.values()].flat();
}

function paintStrokes({ plot, pen }, points) {
  const [x, y] = ["x", "y"].map((axis) => {
    const origin = plot.valToPos(0, axis);
    const slope = plot.valToPos(1, axis) - origin;
    return (value) => origin + slope * value;
  });
  const few = points.length <= FEW_POINTS;
  Object.assign(pen, { lineWidth: few ? 1.5 : 1, lineCap: "butt" });
  pen.setLineDash([]);
  for (const { phase, distance, voltage, from } of points) {
    pen.fillStyle = pen.strokeStyle = colourOf(phase);
    if (few || !from) pen.fillRect(x(distance) - 1.5, y(voltage) - 1.5, 3, 3);
    if (!from) continue;
    // The drop across a transformer is faint, or a thousand of them would hide the lines.
    pen.globalAlpha = few || from.distance < distance ? 1 : 0.3;
    pen.beginPath();
    pen.moveTo(x(from.distance), y(from.voltage));
    pen.lineTo(x(distance), y(voltage));
    pen.stroke();
  }
  pen.globalAlpha = 1;
}

/** A dash under or over each bus whose lower limit is not the usual one. */
function paintOwnLimits({ plot, pen }, own) {
  pen.fillStyle = palette.critical;
  for (const { distance, limit } of own) pen.fillRect(plot.valToPos(distance, "x") - 6, plot.valToPos(limit, "y") - 1, 12, 2);
}

function showKey(key, feeder, phases, dashes) {
  setText("profile-note", `pu, by ${feeder?.lengths.length ? UNITS[feeder.length_unit] : "lines from the source"}${dashes ? "; a dash is a bus's own limit" : ""}`);
  fill(key, [phases, palette.ink], () =>
    phases.map((phase) => element("span", {}, element("b", { style: `color: ${phaseColour(phase)}` }, "— "), `phase ${phase}`)),
  );
}
