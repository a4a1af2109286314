// Convergence on the map: a halo round each bus, which shrinks as its estimate nears the checker's.

import { $, context } from "../dom.js";
import { palette } from "../theme.js";

const AGREED_DECADE = -6;
const MOST_ROUND = 1000;

export function paintHalos(model, { layout, camera }) {
  const pen = context($("halos"), camera.width ?? 0, camera.height ?? 0);
  if (!layout) return;
  const { size } = layout.nodes;
  const widest = Math.min(19, Math.max(5, 0.25 * camera.zoom * Math.sqrt((camera.width * camera.height) / size)));
  pen.fillStyle = palette.unknown; // the style sheet makes the whole canvas faint
  for (const [bus, node] of layout.nodes) {
    const share = 1 - model.decade(bus) / AGREED_DECADE;
    if (!(share > 0)) continue;
    const radius = widest * (0.4 + 0.6 * share);
    const [x, y] = camera.toScreen(node);
    if (size > MOST_ROUND && widest < 6) {
      pen.fillRect(x - radius, y - radius, 2 * radius, 2 * radius);
    } else if (x > -radius && y > -radius && x < camera.width + radius && y < camera.height + radius) {
      pen.beginPath();
      pen.arc(x, y, radius, 0, 2 * Math.PI);
      pen.fill();
    }
  }
}
