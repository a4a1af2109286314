// The key under the diagram, to what it shows now.

import { $, context, element, fill, setText } from "../dom.js";
import { count } from "../format.js";
import { palette } from "../theme.js";
import { MARKS, RINGS } from "./marks.js";

const OFFSETS = { support: [11, 0], shedding: [11, 0], metered: [3, 3] };

export function showLegend({ good, bad, keys, marks, broken, fed }, { ties }, { feeder, scene: { headline } }) {
  $("scale").hidden = good === undefined;
  setText("scale-good", good ?? "");
  setText("scale-bad", bad ?? "");
  const colours = palette.scale.split(" ");
  const bands = colours.map((colour, index) => `${colour} 0 ${(100 * (index + 1)) / colours.length}%`);
  $("scale-bar").style.background = `linear-gradient(to right, ${bands})`;
  const lines = [...fed.values()];
  // Only the record tells of unbalance, and it lists only the worst violations.
  const more = (name) => (name === "unbalanced" && headline.violations_total > headline.violations.length ? " or more" : "");
  const entries = [
    ...keys.map(([text, colour]) => [text, stroke([colour, 3])]),
    ...Object.entries(broken).filter(([, { size }]) => size).map(([name, { size }]) => [`${count(size)}${more(name)} ${name}`, ofLimit(name)]),
    ...Object.entries(marks).filter(([, { length }]) => length).map(([name, { length }]) => [
      ["source", "weakest"].includes(name) ? name : `${count(length)} ${name}`,
      (pen) => {
        pen.translate(...(OFFSETS[name] ?? [11, 11]));
        MARKS[name](pen, name === "weakest" ? 2 : 4);
      },
    ]),
    good !== undefined && lines.some(({ only }) => only) && ["thin: one phase", stroke([palette.quiet, 1])],
    (ties.some(([, , closed]) => closed) || lines.some(({ tie }) => tie)) && ["closed tie", stroke([palette.ink, 2.4])],
    ties.some(([, , closed]) => !closed) && ["open tie", stroke([palette.faint, 1.2, [3, 4]])],
    feeder.meters === null && feeder.usual_voltage_limits && ["all buses metered"],
  ].filter(Boolean);
  fill($("marks"), [entries.map(([text]) => text), palette.ink], () =>
    entries.map(([text, draw]) => {
      if (!draw) return element("li", {}, text);
      const symbol = element("canvas");
      draw(context(symbol, 22, 22));
      return element("li", {}, symbol, text);
    }),
  );
}

function ofLimit(name) {
  if (name in RINGS) return (pen) => RINGS[name](pen, 11, 11, 4);
  return stroke([palette.critical, 9], [palette.card, 3.6], [palette.quiet, 2]);
}

/** A piece of line, of one stroke over another. */
function stroke(...layers) {
  return (pen) => {
    for (const [strokeStyle, lineWidth, dash = []] of layers) {
      pen.setLineDash(dash);
      Object.assign(pen, { strokeStyle, lineWidth }).stroke(new Path2D("M2 11H20"));
    }
  };
}
