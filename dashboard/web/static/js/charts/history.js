// The margin by step, and the PV curve and the indices by load.

import { power } from "../format.js";
import { palette } from "../theme.js";
import { around, Chart } from "./chart.js";

const VSIA_THRESHOLD = -0.8;
const MARGIN_STEPS = 300;
const WHOLE = [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 1e4, 1e5, 1e6];

export class History {
  #drawn = [];
  #margin = new Chart(
    "margin-chart",
    [["agents", "accent"], ["checker", "ink", { width: 1, dash: [2, 4] }]],
    // Close to linear near zero and logarithmic above, so that the thresholds stay apart.
    { x: { incrs: WHOLE }, y: { splits: marginTicks, filter: (_, all) => all }, scale: { distr: 4, asinh: 8 } },
  );
  #pv = new Chart("pv-chart", [["travelled", "accent"], ["ahead, a sketch", "quiet", { width: 1.5, dash: [4, 4] }]]);
  #indices = new Chart("index-chart", [
    ["VSIA", "accent", { width: 4 }],
    ["exact VSI", "second", { width: 2, dash: [7, 5] }],
    ["bound", "quiet", { width: 1, dash: [2, 3] }],
  ]);

  show({ history, feeder, scene: { headline } }) {
    const key = [history, feeder, headline.step, headline.status, headline.margin_mw, palette.ink];
    if (key.every((part, index) => part === this.#drawn[index])) return;
    this.#drawn = key;
    const run = history.filter((point) => point.run === history.at(-1).run);
    const curve = byLoad(run);
    // Only a current result is marked as the operating point.
    const last = run.at(-1);
    const sound = ["ok", "degraded"].includes(headline.status) && headline.step === last?.step;
    const now = sound ? last : null;
    // Steps that are made from timestamps have numbers too long for an axis, so they are counted.
    const counted = last?.run === "timestamped" ? run.map((point, step) => ({ ...point, step })) : run;
    this.#showMargin(counted.slice(-MARGIN_STEPS), now && counted.at(-1), feeder);
    this.#showPv(curve, now, headline, feeder);
    this.#showIndices(curve, now);
  }

  #showMargin(points, now, feeder) {
    const [steps, margins, truths] = columns(points, "step", "margin", "true_margin");
    const banded = points.filter((point) => point.band);
    const ends = banded.flatMap((point) => point.band.map((end) => Math.max(end, -100)));
    const [least, most] = around([0, 2 * feeder?.warning_percent, ...margins, ...truths, ...ends], 0);
    const [low, high] = [1.15 * least, 1.15 * most];
    this.#margin.show([steps, margins, truths], {
      x: [steps[0] ?? 0, Math.max(steps.at(-1) ?? 0, (steps[0] ?? 0) + 10)],
      y: [low, high],
      overlay(easel) {
        for (const { step, band } of banded) {
          const bar = band.map((end) => [step, Math.max(end, low)]);
          easel.line(bar, palette.accent, { width: banded.length > 60 ? 2 : 6, opacity: 0.25 });
        }
        for (const { step, state } of points) {
          if (state !== "collapsed") continue;
          easel.line([[step, low], [step, high]], palette.critical, { width: 3, opacity: 0.25 });
        }
        if (!feeder) return;
        const { warning_percent: warning, critical_percent: critical } = feeder;
        const apart = easel.gap(warning, critical) > 14;
        easel.level(warning, palette.warning, `warning ${warning}%`);
        easel.level(critical, palette.critical, apart ? `critical ${critical}%` : "");
        if (now?.margin != null) easel.dot(now.step, now.margin, palette.accent);
      },
    });
  }

  #showPv(curve, now, record, feeder) {
    const known = now?.voltage_pu != null && record.margin_mw != null && record.nose_voltage_pu != null;
    const nose = known ? [now.load_mw + record.margin_mw, record.nose_voltage_pu] : null;
    const ahead = nose && record.margin_mw > 0 ? sketch([now.load_mw, now.voltage_pu], nose) : [];
    // Beyond the operating point, the sketch replaces what an earlier ramp left there.
    const behind = ahead.length ? curve.filter((point) => point.load_mw <= now.load_mw) : curve;
    const [loads, voltages] = columns(behind, "load_mw", "voltage_pu");
    const [loadsAhead, voltagesAhead] = columns(ahead, 0, 1);
    const data = [
      [...loads, ...loadsAhead],
      [...voltages, ...ahead.map(() => null)],
      [...loads.map(() => null), ...voltagesAhead],
    ];
    this.#pv.show(data, {
      x: around(data[0]),
      y: around([1, feeder?.min_voltage_pu, ...voltages, ...voltagesAhead], 0.1),
      overlay(easel) {
        if (feeder) easel.level(feeder.min_voltage_pu, palette.faint, "");
        if (nose) {
          easel.dot(...nose, palette.critical, true);
          easel.text(...nose, `nose, ${power(nose[0], "W")}`, palette.critical, [-14, 6]);
        }
        if (now?.voltage_pu != null) easel.dot(now.load_mw, now.voltage_pu, palette.accent);
      },
    });
  }

  #showIndices(curve, now) {
    const data = columns(curve, "load_mw", "vsia", "vsi", "bound");
    const y = around([0, VSIA_THRESHOLD, ...data[1], ...data[2]], 0.1);
    this.#indices.show(data, {
      x: around(data[0]),
      y,
      overlay(easel) {
        easel.level(VSIA_THRESHOLD, palette.critical, "−0.8 rule");
        if (now?.vsia != null) easel.dot(now.load_mw, now.vsia, palette.accent);
      },
    });
  }
}

function marginTicks(_plot, _axis, low, high) {
  const ticks = high > 2000 ? [-100, 0, 100, 1e3, 1e4, 1e5, 1e6] : [-100, -20, 0, 10, 30, 100, 300, 1000];
  return ticks.filter((tick) => tick >= low && tick <= high);
}

const columns = (points, ...keys) => keys.map((key) => points.map((point) => point[key]));

/** One point for each load, in order. A move overwrites what was known of the loads it crosses. */
export function byLoad(points) {
  const kept = [];
  let [low, high] = [Infinity, -Infinity];
  for (const point of points.toReversed()) {
    const load = point.load_mw;
    if (load === null || point.state === "collapsed" || (load >= low && load <= high)) continue;
    kept.push(point);
    [low, high] = [Math.min(low, load), Math.max(high, load)];
  }
  return kept.sort((one, other) => one.load_mw - other.load_mw);
}

/** Near a fold, the voltage above the nose's goes as the square root of the load still to come. */
function sketch([load, voltage], [noseLoad, noseVoltage]) {
  return Array.from({ length: 25 }, (_, index) => {
    const share = 1 - index / 24;
    return [noseLoad - (noseLoad - load) * share ** 2, noseVoltage + (voltage - noseVoltage) * share];
  });
}
