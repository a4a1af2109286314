// How each bus is fed: on which phases, by which line, and how far from its source.

import { palette } from "../theme.js";

const known = new WeakMap();

export const phaseColour = (phase) => [palette.accent, palette.second, palette.normal][(phase - 1) % 3];

/**
 * By bus, parents first: its `parent`, `distance`, the `phases` that feed it, and whether a closed
 * `tie` does. On a single-phase lateral `only` is the source's phase, whatever numbers a service
 * transformer gives its own conductors. What is cut off is left out.
 */
export function supplies(feeder) {
  if (!known.has(feeder)) known.set(feeder, traced(feeder));
  return known.get(feeder);
}

function traced({ parents, sources, lines, lengths = [], ties = [], phases = [] }) {
  const [children, tied] = [new Map(), new Set(ties)];
  lines.forEach((line, index) => {
    const ends = parents.get(line.from_bus) === line.to_bus ? [line.to_bus, line.from_bus] : [line.from_bus, line.to_bus];
    const [parent, bus] = ends;
    if (!line.closed || parents.get(bus) !== parent) return;
    if (!children.has(parent)) children.set(parent, new Map());
    const own = children.get(parent).get(bus) ?? { parent, phases: [], length: 0, tie: true };
    children.get(parent).set(bus, own);
    own.phases = [...new Set([...own.phases, ...(line.phases ?? [])])].sort();
    own.length = Math.max(own.length, lengths[index] ?? 1);
    own.tie &&= tied.has(line.id);
  });
  const found = new Map([...sources].map((bus) => [bus, { parent: null, phases, distance: 0 }]));
  for (const [parent, { distance, only }] of found) {
    for (const [bus, own] of children.get(parent) ?? []) {
      own.distance = distance + own.length;
      own.only = only ?? (own.phases.length === 1 ? own.phases[0] : undefined);
      found.set(bus, own);
    }
  }
  return found;
}
