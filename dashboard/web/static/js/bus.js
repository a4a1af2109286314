// The readings and neighbours of one bus.

import { $, chip, element, fill, setText } from "./dom.js";
import { fixed, power, short } from "./format.js";

const MOST_NEIGHBOURS = 24;

export function showBus(model) {
  const bus = model.focus;
  const status = bus === null ? "" : model.status(bus);
  setText("bus-name", bus === null ? "Click a bus" : `Bus ${bus}`);
  const { board, words } = model.scene;
  // The map of the feeder may be ahead of the result on show, whose figures then no longer hold.
  const since = status === "cut_off" && model.agents.get(bus)?.status !== "cut_off" && board.progress?.step !== board.step;
  const moment = `${since ? "after " : ""}${words.moment || `step ${board.step}`}`;
  setText("bus-step", bus === null || board.outage ? "" : moment);
  setText("bus-status", status.replace("_", " "));
  $("bus-status").dataset.state = status;
  const rows = readings(model, bus, status);
  fill($("bus-readings"), rows, () =>
    rows.flatMap(([name, text]) => [element("dt", {}, name), element("dd", {}, text)]),
  );
  const groups = neighbours(model.feeder, bus);
  fill($("bus-neighbours"), groups, () =>
    groups.flatMap(([label, buses]) => [
      label,
      ...buses.slice(0, MOST_NEIGHBOURS).map((other) => chip(other, () => model.choose(other))),
      buses.length > MOST_NEIGHBOURS ? `and ${buses.length - MOST_NEIGHBOURS} more` : "",
    ]),
  );
}

function readings({ agents, actions, feeder, scene: { headline } }, bus, status) {
  const agent = (status !== "cut_off" && agents.get(bus)) || {};
  const action = actions.get(bus);
  const flow = `${power(agent.p * feeder?.base_mva, "W")}, ${power(agent.q * feeder?.base_mva, "VAr")}`;
  const phases = (agent.phases ?? []).map(({ phase, voltage_pu: voltage, term }) => [
    `Phase ${phase}, its φ′`,
    `${fixed(voltage, 4, " pu")}, ${fixed(term, 4)}`,
  ]);
  // An agent keeps its last margin while it seeks the next. Only the one in the tiles is shown.
  const margin = (agent.margin_step ?? headline.margin_step) === headline.margin_step ? agent : {};
  const lag = (headline.margin_step ?? headline.step) === headline.step ? "" : ` at step ${headline.margin_step}`;
  const loading = agent.loading_percent === undefined ? "unknown" : fixed(agent.loading_percent, 0, "% of its rating");
  const rows = [
    ...(phases.length ? phases : [["Voltage", fixed(agent.voltage_pu, 4, " pu")]]),
    [feeder?.sources.has(bus) ? "Output" : "Into its line", flow],
    ...(feeder?.sources.has(bus) ? [] : [["Line loading", loading]]),
    phases.length
      ? ["Pivot", fixed(agent.pivot, 4)]
      : ["φ′, pivot", `${fixed(agent.term, 4)}, ${fixed(agent.pivot, 4)}`],
    ["Its VSIA", fixed(agent.vsia, 5)],
    [`Its margin${lag}`, fixed(margin.margin_percent, 1, "%")],
    [`Points lost per kW, kVAr${lag}`, `${short(margin.margin_lost_per_kw, 2)}, ${short(margin.margin_lost_per_kvar, 2)}`],
  ];
  if (action) {
    rows.push(["Support, shed", `${power(action.support_mvar, "VAr")}, ${power(action.shed_mw, "W")}`]);
  }
  return rows;
}

function neighbours(feeder, bus) {
  if (!feeder?.parents.has(bus)) return [];
  const groups = { "Fed by": new Set(), Feeds: new Set(), "Joined to": new Set(), "Open to": new Set() };
  for (const { from_bus: from, to_bus: to, closed, open_phases: open } of feeder.lines) {
    if (from !== bus && to !== bus) continue;
    const other = from === bus ? to : from;
    for (const phase of open) (groups[`Phase ${phase} open to`] ??= new Set()).add(other);
    if (!closed) groups["Open to"].add(other);
    else if (feeder.parents.get(bus) === other) groups["Fed by"].add(other);
    else groups[feeder.parents.get(other) === bus ? "Feeds" : "Joined to"].add(other);
  }
  return Object.entries(groups)
    .map(([label, buses]) => [label, [...buses]])
    .filter(([, buses]) => buses.length);
}
