// The convergence card. It follows the newest step until the user holds one, to study it.

import { $, element, fill, setText } from "../dom.js";
import { count, fixed, short } from "../format.js";
import { Plots } from "./plots.js";
import { Reports, Reruns } from "./sources.js";

const LIVE = "live";
const PACE_SECONDS = { follow: 0.15, slow: 0.5 };
const REST_SECONDS = 2;
const LARGE_FEEDER = 1000;
const stillness = matchMedia("(prefers-reduced-motion: reduce)");

export class Convergence {
  #plots = new Plots();
  #reports = new Reports();
  #reruns = null;
  /** The next step's, while the last one's stay on show. */
  #coming = null;
  #askedAt = null;
  #choice = null;
  #following = true;
  #pace = null;
  #index = 0;
  #timer = null;

  /** `onSnapshot` is called when the model has other distances for the map. */
  constructor(model, onSnapshot) {
    Object.assign(this, { model, onSnapshot });
    $("convergence-hold").onclick = () => (this.#following ? this.#hold(this.#choice, null) : this.#follow());
    $("convergence-slow").onclick = () => this.#hold(this.#algorithm, "slow");
    $("convergence-compare").onclick = () => {
      this.#hold(this.#algorithm, "follow");
      for (const algorithm of model.page.algorithms) this.#reruns.load(algorithm);
    };
    $("convergence-round").oninput = () => {
      const index = $("convergence-round").valueAsNumber;
      this.#hold(this.#choice, null, index);
    };
  }

  show({ scene }) {
    if (scene.board.outage) this.#askedAt = null;
    if (this.#following) this.#reports.take(scene);
    if (this.#following && this.#pace === null) this.#fetchNewest();
    this.#draw();
  }

  /** The iterative algorithms are slow enough to watch as they run, and costly to rerun. */
  get #view() {
    if (this.#choice) return this.#choice;
    const { board } = this.model.scene;
    const algorithm = board.progress?.consensus ?? board.consensus ?? "tree";
    return algorithm === "tree" && this.#reruns?.results.has("tree") ? "tree" : LIVE;
  }

  get #algorithm() {
    return this.#view === LIVE ? (this.model.scene.board.consensus ?? "tree") : this.#view;
  }

  get #shown() {
    return this.#view === LIVE ? this.#reports.shown : this.#reruns?.results.get(this.#view);
  }

  #fetchNewest() {
    const { board, headline } = this.model.scene;
    const step = `${board.run}/${board.step}`;
    const wanted = this.#choice !== LIVE && board.consensus === "tree" && (headline.final || headline.revised);
    if (!wanted || this.#coming || step === this.#askedAt || document.hidden) return;
    this.#askedAt = step;
    const reruns = new Reruns(() => {
      if (reruns === this.#coming && (reruns.refusal || reruns.results.get("tree").over)) {
        [this.#reruns, this.#coming] = [reruns, null];
        this.#play(reruns.refusal ? null : "follow");
      } else this.#draw();
    });
    this.#coming = reruns;
    reruns.load("tree");
  }

  #follow(choice = null) {
    this.#reruns?.drop();
    [this.#following, this.#choice, this.#reruns, this.#askedAt] = [true, choice, null, null];
    this.#play(null);
    this.show(this.model);
  }

  /** A rerun that is chosen while following is of the newest step. */
  #hold(choice, pace, index = pace ? 0 : this.#index) {
    const view = choice ?? this.#view;
    this.#coming?.drop();
    if (view !== LIVE && ((pace && this.#following) || this.#reruns?.refusal !== null)) {
      this.#reruns?.drop();
      this.#reruns = new Reruns(() => this.#draw());
    }
    [this.#following, this.#choice, this.#coming] = [false, view, null];
    if (view !== LIVE) this.#reruns.load(view);
    this.#play(pace, index);
  }

  #play(pace, index = 0) {
    clearTimeout(this.#timer);
    const still = pace === "follow" && stillness.matches;
    [this.#pace, this.#index] = [pace, still ? Infinity : index];
    this.#draw();
    if (pace) this.#wait(PACE_SECONDS[pace], () => this.#step());
  }

  #step() {
    const shown = this.#shown;
    const last = (shown?.snapshots.length ?? 0) - 1;
    if (this.#index < last) this.#play(this.#pace, this.#index + 1);
    else if (!shown?.over && this.#view !== LIVE && !this.#reruns?.refusal) this.#play(this.#pace, this.#index);
    else {
      this.#wait(REST_SECONDS, () => {
        this.#pace = null;
        this.show(this.model);
      });
    }
  }

  /** A large map takes longer to paint, so it is played at half the pace. */
  #wait(seconds, then) {
    this.#timer = setTimeout(then, seconds * (this.model.agents.size > LARGE_FEEDER ? 2000 : 1000));
  }

  #draw() {
    const [view, shown, { model }] = [this.#view, this.#shown, this];
    const last = (shown?.snapshots.length ?? 0) - 1;
    const index = view === LIVE && this.#following ? last : Math.min(this.#index, last);
    if (view === LIVE && this.#following) this.#index = last;
    const now = shown?.snapshots[index];
    const reruns = view === LIVE ? [] : model.page.algorithms.map((name) => [name, this.#reruns.results.get(name)]);
    const compared = new Map(reruns.filter(([name, rerun]) => rerun || name === view));
    this.#plots.show(shown, index, compared, view);
    this.#showControls(view, index, last);
    const at = now ? (view === LIVE ? fixed(now.at, 2, " s") : `round ${count(now.at)}`) : "";
    const kind = shown ? `${view === LIVE ? "Reports of" : "Rerun of"} step ${shown.step}` : "";
    setText("convergence-kind", kind);
    setText("convergence-at", at);
    setText("convergence-farthest", now?.farthest == null ? "" : short(now.farthest, 2));
    const sought = view !== LIVE || model.scene.board.consensus === "tree";
    setText("convergence-note", note(view, shown, sought && this.#reruns?.refusal));
    setText("halo-note", now && !model.scene.board.outage ? `not yet at the checker's VSIA: ${kind.toLowerCase()}, ${at}` : "");
    showResults(compared);
    const decades = now?.decades ?? "";
    if (decades === model.decades) return;
    model.decades = decades;
    this.onSnapshot();
  }

  #showControls(view, index, last) {
    const views = [...(this.model.page.algorithms ?? []), LIVE];
    const choose = (name) => (name === LIVE ? this.#follow(LIVE) : this.#hold(name, "follow"));
    fill($("convergence-views"), views, () =>
      views.map((name) => element("button", { type: "button", value: name, onclick: () => choose(name) }, name)),
    );
    for (const button of $("convergence-views").children) button.setAttribute("aria-pressed", button.value === view);
    setText("convergence-hold", this.#following ? "Hold" : "Follow");
    Object.assign($("convergence-round"), { max: Math.max(last, 0), value: index, disabled: last < 1 });
  }
}

function note(view, shown, refusal) {
  const traced = shown?.snapshots[0]?.traces.length;
  const sample = traced < shown?.agents ? ` Lines: ${traced} of ${count(shown.agents)} agents.` : "";
  if (refusal) return `No rerun: ${refusal}.`;
  if (view !== LIVE) return `A rerun of the agents' consensus code on this step's own terms, one hop a round.${sample}`;
  const brief = shown?.snapshots.length === 1 ? " Only one was heard: a rerun shows the rounds." : "";
  return `The agents' live reports, by seconds into the step.${brief}${sample}`;
}

function showResults(compared) {
  const rows = [...compared].filter(([, rerun]) => rerun).map(([name, rerun]) => [name, outcome(rerun)]);
  fill($("convergence-results"), rows, () =>
    rows.map(([name, text]) => {
      const item = element("li", {}, element("b", {}, name), ` ${text}`);
      item.dataset.algorithm = name;
      return item;
    }),
  );
}

function outcome({ rounds, messages, over, agreed, snapshots }) {
  const cost = `${count(rounds)} rounds, ${count(messages)} messages`;
  if (agreed) return `agreed in ${cost}`;
  return over ? `still ${short(snapshots.at(-1).farthest, 2)} off after ${cost}; a rerun stops here` : `working: ${cost}`;
}
