// Where limits are broken.

const KINDS = { undervoltage: "out of limits", overvoltage: "out of limits", unbalance: "unbalanced", overload: "overloaded" };
const ROUNDING = 1e-5;

/** The buses of each kind. An overload goes by the bus that its line feeds. */
export function violated({ scene: { headline }, feeder, agents }) {
  const found = Object.fromEntries(Object.values(KINDS).map((name) => [name, new Set()]));
  const listed = headline.violations ?? [];
  for (const { kind, bus } of listed) found[KINDS[kind]].add(bus);
  if (!(headline.violations_total > listed.length)) return found;
  // The record lists only the worst. The agents' own figures show the rest.
  for (const [bus, agent] of agents) {
    if (agent.status === "stale" || agent.status === "dead" || feeder.cutOff.has(bus)) continue;
    const [low, high] = feeder.ownLimits.get(bus) ?? feeder.usual_voltage_limits ?? [];
    const outside = ({ voltage_pu: voltage }) => voltage < low - ROUNDING || voltage > high + ROUNDING;
    if ((agent.phases?.length ? agent.phases : [agent]).some(outside)) found["out of limits"].add(bus);
    if (agent.loading_percent > 100) found.overloaded.add(bus);
  }
  return found;
}
