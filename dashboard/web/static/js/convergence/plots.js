// Each agent's estimate closing on the checker's value, and how far off the farthest one is.

import { around, Chart } from "../charts/chart.js";
import { count, fixed, short } from "../format.js";
import { palette } from "../theme.js";

const FLOOR = 1e-9;
// The traces have six decimals. Agreement closer than this is for the chart of distances to show.
const LEAST_SPAN = 1e-3;
const MOST_LINEAR_ROUNDS = 120;

export const STYLES = {
  tree: { colour: "accent", dash: [] },
  metropolis: { colour: "normal", dash: [7, 3] },
  "push-sum": { colour: "ink", dash: [2, 3] },
};

/** An x axis. The iterative algorithms do most in their first rounds, so theirs is logarithmic. */
class Axis {
  constructor() {
    this.options = { splits: () => this.ticks.map(this.place), values: () => this.ticks.map(this.label), filter: (_, all) => all };
    this.span(1, false, "");
  }

  span(end, logarithmic, unit) {
    this.place = logarithmic ? (at) => Math.log1p(at) : (at) => at;
    this.label = (at) => (at >= 1000 ? count(at) : short(at, 3)) + unit;
    const decade = 10 ** Math.floor(Math.log10(end / 5));
    const gap = Math.max([1, 2, 5, 10].find((size) => size * decade >= end / 5) * decade, unit ? 0 : 1);
    const ticks = logarithmic ? [0, 1, 10, 100, 1e3, 1e4, 1e5] : [0, 1, 2, 3, 4, 5].map((index) => index * gap);
    this.ticks = ticks.filter((at) => at <= end);
    return [0, 1.02 * this.place(end)];
  }
}

export class Plots {
  #axes = [new Axis(), new Axis()];
  #estimates = new Chart("convergence-chart", [["", "accent"]], { fills: true, x: this.#axes[0].options });
  #distance = new Chart("distance-chart", [["", "accent"]], {
    fills: true,
    x: this.#axes[1].options,
    y: { splits: () => [-9, -6, -3, 0], filter: (_, all) => all, values: () => ["1e−9", "1e−6", "1e−3", "1"] },
  });

  /** `shown` is played up to its snapshot `index`. `compared` maps algorithms to their reruns. */
  show(shown, index, compared, algorithm) {
    const snapshots = shown?.snapshots ?? [];
    const live = !compared.size;
    const end = (rerun) => Math.max(rerun?.snapshots.at(-1)?.at ?? 0, live ? 0.01 : 1);
    const unit = live ? " s" : "";
    const slow = (name, rerun) => !live && name !== "tree" && end(rerun) > MOST_LINEAR_ROUNDS;
    const x = this.#axes[0].span(end(shown), slow(algorithm, shown), unit);
    this.#showEstimates(snapshots, index, shown?.reference ?? null, x);
    const lines = live ? [["tree", shown]] : [...compared];
    const longest = Math.max(...lines.map(([, rerun]) => end(rerun)));
    const all = this.#axes[1].span(longest, lines.some((line) => slow(...line)), unit);
    this.#showDistances(lines, snapshots[index], all);
  }

  #showEstimates(snapshots, index, reference, x) {
    const { place } = this.#axes[0];
    const values = [reference, ...snapshots.flatMap(({ low, high }) => [low, high])].filter(Number.isFinite);
    const y = around(values.flatMap((value) => [value - LEAST_SPAN / 2, value + LEAST_SPAN / 2]));
    const traces = (snapshots[0]?.traces ?? []).map((_, row) =>
      snapshots.map(({ at, traces: values }) => [place(at), values[row]]),
    );
    const opacity = Math.min(0.8, Math.max(0.2, 3 / Math.sqrt(traces.length)));
    const held = (points) => points.filter(([, value]) => value != null);
    this.#estimates.show([x, [null, null]], {
      x,
      y,
      overlay(easel) {
        for (const points of traces) {
          easel.line(held(points.slice(index)), palette.faint, { opacity: opacity / 2 });
          easel.line(held(points.slice(0, index + 1)), palette.accent, { opacity });
        }
        if (reference !== null) {
          easel.line(x.map((at) => [at, reference]), palette.second, { width: 2, dash: [6, 4] });
          easel.text(x[1], reference, `checker ${fixed(reference, 4)}`, palette.second, [-2, -8]);
        }
        for (const point of held(traces.map((points) => points[index]))) easel.dot(...point, palette.accent, false, 3);
      },
    });
  }

  #showDistances(lines, now, x) {
    const { place } = this.#axes[1];
    const point = ({ at, farthest }) => [place(at), Math.log10(Math.min(Math.max(farthest, FLOOR), 1))];
    this.#distance.show([x, [null, null]], {
      x,
      y: [-9.5, 0.5],
      overlay(easel) {
        for (const [name, rerun] of lines) {
          const { colour, dash } = STYLES[name] ?? STYLES.tree;
          const known = rerun?.snapshots.filter(({ farthest }) => farthest !== null) ?? [];
          easel.line(known.map(point), palette[colour], { width: 2, dash });
        }
        if (now?.farthest != null) easel.dot(...point(now), palette.accent);
      },
    });
  }
}
