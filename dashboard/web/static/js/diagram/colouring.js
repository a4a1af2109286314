// What the diagram can be coloured by. The scale runs from blue through yellow to red, which the
// common kinds of colour blindness leave distinct.

import { fixed, short } from "../format.js";
import { palette } from "../theme.js";
import { phaseColour, supplies } from "./supply.js";

/** `ends` gives the healthy end of the scale and the severe one, from the values' range. */
export const COLOURINGS = {
  voltage: {
    name: "Voltage",
    value: (agent) => agent.voltage_pu,
    ends: (low, high, { feeder }) => [Math.max(1, high), Math.min(low, 2 * feeder.min_voltage_pu - 1, 0.95)],
    text: (value) => fixed(value, 2, " pu"),
  },
  loading: {
    name: "Loading of each line",
    value: (agent) => agent.loading_percent,
    ends: () => [0, 100],
    text: (value) => fixed(value, 0, "%"),
    unknown: "no rating",
  },
  phase: { name: "Phase" },
  term: {
    name: "φ′, each bus's term of VSIA",
    value: (agent) => agent.term,
    ends: (low, high) => [Math.max(1, high), Math.min(low, 0.6)],
    text: (value) => fixed(value, 2),
  },
  kw: sensitivity("kW", (agent) => agent.margin_lost_per_kw),
  kvar: sensitivity("kVAr", (agent) => agent.margin_lost_per_kvar),
  agreement: {
    name: "Distance from the checker's VSIA",
    value: (agent, model) => model.decade(agent.bus),
    ends: () => [-9, 0],
    text: (value) => short(10 ** value),
  },
};

function sensitivity(unit, value) {
  return {
    name: `Margin lost per ${unit}`,
    value,
    ends: (low, high) => [Math.min(0, low), high > 0 ? high : NaN],
    text: (points) => short(points, 2, " points"),
  };
}

/** Gives `colour(bus)`, the text for the two ends of the scale if there is one, and `keys` to other colours. */
export function colourer(colouring, model) {
  if (colouring === COLOURINGS.phase) return byPhase(model.feeder);
  const values = new Map();
  let [low, high] = [Infinity, -Infinity];
  for (const [bus, agent] of model.agents) {
    const value = colouring.value(agent, model);
    if (!Number.isFinite(value) || agent.status === "stale" || model.feeder.cutOff.has(bus)) continue;
    values.set(bus, value);
    [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  const [good, bad] = colouring.ends(low, high, model);
  const colours = palette.scale.split(" ");
  const colour = (bus) => {
    const share = (values.get(bus) - good) / (bad - good);
    return colours[Math.floor(Math.min(Math.max(share, 0), 0.999) * colours.length)] ?? palette.faint;
  };
  const unknown = colouring.unknown && model.scene.headline.unrated_lines !== 0;
  const keys = unknown ? [[colouring.unknown, palette.faint]] : [];
  return { colour, good: colouring.text(good), bad: colouring.text(bad), keys };
}

function byPhase(feeder) {
  const [keys, fed] = [new Map(), supplies(feeder)];
  const look = ({ only, phases }) => {
    if (only) return [`phase ${only}`, phaseColour(only)];
    return phases.length === 2 ? ["two phases", palette.unknown] : ["three phases", palette.ink];
  };
  for (const supply of fed.values()) keys.set(...look(supply));
  return { colour: (bus) => (fed.has(bus) ? look(fed.get(bus))[1] : palette.faint), keys: [...keys].sort() };
}
