// The agents' figures. The server sends them by column, and only those that have changed.

export class AgentTable {
  /** Bus to agent; a new Map after each change. A bus may well be called "constructor". */
  agents = new Map();
  #columns = {};

  take({ count, columns }) {
    for (const [name, { all, at, values }] of Object.entries(columns)) {
      if (at) at.forEach((row, index) => (this.#columns[name][row] = values[index]));
      else this.#columns[name] = values ?? Array(count).fill(all);
    }
    const held = Object.entries(this.#columns);
    this.agents = new Map();
    for (let row = 0; row < count; row++) {
      const agent = { row };
      for (const [name, values] of held) agent[name] = values[row] ?? undefined;
      this.agents.set(agent.bus, agent);
    }
  }
}
