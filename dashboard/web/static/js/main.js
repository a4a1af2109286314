// Wires the parts of the page to the model.

import { showAlarms, showHeadrooms } from "./alarms.js";
import { showBus } from "./bus.js";
import { History } from "./charts/history.js";
import { Profile } from "./charts/profile.js";
import { showControls, wireControls } from "./controls.js";
import { paintHalos } from "./convergence/halos.js";
import { Convergence } from "./convergence/player.js";
import { Diagram } from "./diagram/diagram.js";
import { $ } from "./dom.js";
import { showGlance, showLink } from "./glance.js";
import { follow } from "./link.js";
import { Model } from "./model.js";
import { showReplay, wireReplay } from "./replay.js";
import { followTheme } from "./theme.js";

followTheme(draw);

const model = new Model((bus) => {
  if (bus !== null) diagram.reveal(bus);
  draw();
});
const diagram = new Diagram(model);
diagram.onPaint = () => paintHalos(model, diagram);
const convergence = new Convergence(model, () => ($("colouring").value === "agreement" ? diagram.draw() : diagram.onPaint()));
const parts = [
  showLink,
  showGlance,
  showHeadrooms,
  showAlarms,
  showBus,
  showControls,
  () => diagram.draw(),
  ...[new History(), new Profile(model), convergence].map((chart) => () => chart.show(model)),
];

/** A fault in one part must not leave the page frozen on an old alarm. */
function draw() {
  for (const show of parts) {
    try {
      show(model);
    } catch (error) {
      reportError(error);
    }
  }
}

wireControls(model);
wireReplay();
draw();

follow(
  (frame, late) => {
    if (model.take(frame, late)) draw();
    showReplay(model.page.replay);
  },
  () => {
    model.lose();
    draw();
  },
);
