// Where the snapshots of the agents' estimates come from: their live reports, or a rerun.

import { get } from "../link.js";

const MOST_REPORTS = 200;

/** The reports heard during the newest step that has any. */
export class Reports {
  shown = null;
  #last = null;

  take({ board, live }) {
    if (!live || live === this.#last || live.snapshot.low === null) return;
    this.#last = live;
    const { step, reference, snapshot } = live;
    const same = this.shown?.run === board.run && this.shown.step === step;
    let snapshots = same ? this.shown.snapshots.filter(({ at }) => at < snapshot.at) : [];
    const repeat = snapshots.length && String(snapshots.at(-1).traces) === String(snapshot.traces);
    if (repeat && reference === this.shown.reference) return;
    // A long step keeps its whole shape, at half the detail.
    if (snapshots.length >= MOST_REPORTS) snapshots = snapshots.filter((_, index) => index % 2 === 0);
    this.shown = { run: board.run, step, reference, agents: board.agents, snapshots: [...snapshots, snapshot] };
  }
}

/** One step's reruns, by algorithm. The server works on one only while it is asked. */
export class Reruns {
  results = new Map();
  refusal = null;
  #key = "";
  #loading = new Set();
  #queue = Promise.resolve();
  #dropped = false;

  constructor(onNews) {
    this.onNews = onNews;
  }

  drop() {
    this.#dropped = true;
  }

  /** Requests go one at a time, so that all algorithms get the step that the first one got. */
  async load(algorithm) {
    if (this.#loading.has(algorithm)) return;
    this.#loading.add(algorithm);
    while (!this.#dropped && !this.refusal && !this.results.get(algorithm)?.over) {
      await (this.#queue = this.#queue.then(() => this.#ask(algorithm)));
      if (!this.#dropped) this.onNews();
    }
  }

  async #ask(algorithm) {
    const had = this.results.get(algorithm)?.snapshots ?? [];
    const answer = await get("api/rerun", { algorithm, key: this.#key, known: had.length }, 30);
    if (!answer || answer.refusal) this.refusal = answer?.refusal ?? "the server does not answer";
    else if (this.#key && answer.key !== this.#key) this.refusal = "the server no longer holds that step";
    else {
      this.#key = answer.key;
      this.results.set(algorithm, { ...answer, snapshots: had.concat(answer.snapshots) });
    }
  }
}
