// What the page knows, and what the user has chosen.

import { AgentTable } from "./agents.js";

const HISTORY = 2000;
const NO_AGENTS = new Map();

function unknownScene(outage, alarms = []) {
  const headline = { vsia: {}, vsi: {}, margin_percent: {} };
  const words = { banner: "unknown", banner_text: "unknown", stability: "unknown", limits: "unknown", violations: [], notices: [], advice: [], actions: [] };
  return { board: { ...headline, outage, actions: {} }, headline, words, alarms };
}

export class Model {
  page = {};
  feeder = null;
  history = [];
  /** The bus whose readings are shown; until the user picks one, the weakest. */
  chosen = null;
  /** The buses that a ramp is to move; none means all. */
  picked = new Set();
  /** A digit for each agent, in the round or report on show: see `decade`. */
  decades = "";
  #table = new AgentTable();
  #received = unknownScene("connecting to the server");
  #lastWeakest = null;

  constructor(onChoice) {
    this.onChoice = onChoice;
    this.#show(this.#received);
  }

  /** Takes a frame, and says whether there is anything new to draw. */
  take(frame, late) {
    const { whole, points } = frame.history;
    this.page = frame.page;
    if (whole || points.length) {
      this.history = (whole ? points : this.history.concat(points)).slice(-HISTORY);
    }
    if ("feeder" in frame) this.#setFeeder(frame.feeder);
    if (frame.agents) this.#table.take(frame.agents);
    this.#received = frame.scene ?? this.#received;
    const before = this.scene;
    if (late) this.lose();
    else if (before !== this.#received) this.#show(this.#received);
    return before !== this.scene || "feeder" in frame || whole;
  }

  lose() {
    this.#show(unknownScene("no connection to the dashboard's server", this.scene.alarms));
  }

  get focus() {
    return this.chosen ?? this.scene.headline.weakest_bus ?? this.#lastWeakest;
  }

  choose(bus) {
    this.chosen = bus;
    this.onChoice(bus);
  }

  pick(bus) {
    if (!this.picked.delete(bus)) this.picked.add(bus);
    this.onChoice(null);
  }

  /** The power of ten, from −9 to 0, by which an agent's estimate is off the checker's; or NaN. */
  decade(bus) {
    return parseInt(this.decades[this.agents.get(bus)?.row], 10) - 9;
  }

  /** An agent's state, where being cut off comes before its own last word. */
  status(bus) {
    if (this.scene.board.outage) return "unknown";
    if (this.feeder?.cutOff.has(bus)) return "cut_off";
    return this.agents.get(bus)?.status ?? "unknown";
  }

  #show(scene) {
    const { outage, actions } = scene.board;
    this.scene = scene;
    this.agents = outage ? NO_AGENTS : this.#table.agents;
    this.actions = new Map(Object.entries(actions));
    this.#lastWeakest = scene.headline.weakest_bus ?? this.#lastWeakest;
  }

  #setFeeder(map) {
    this.feeder = map && { ...map, parents: new Map(map.parents), sources: new Set(map.sources) };
    if (!map) return;
    // A map, since a bus may be called "constructor".
    this.feeder.ownLimits = new Map(Object.entries(map.voltage_limits ?? {}));
    const { parents, sources } = this.feeder;
    const orphans = map.parents.filter(([bus, parent]) => parent === null && !sources.has(bus));
    this.feeder.cutOff = new Set(orphans.map(([bus]) => bus));
    this.picked = new Set([...this.picked].filter((bus) => parents.has(bus)));
    if (!parents.has(this.chosen)) this.chosen = null;
    if (!parents.has(this.#lastWeakest)) this.#lastWeakest = null;
  }
}
