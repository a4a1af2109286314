// The one-line diagram: keeps the layout, the camera and the legend in step with the model.

import { $, context, element } from "../dom.js";
import { Camera } from "./camera.js";
import { COLOURINGS, colourer } from "./colouring.js";
import { wireGestures } from "./gestures.js";
import { layOut } from "./layout.js";
import { showLegend } from "./legend.js";
import { marked } from "./marks.js";
import { paint } from "./paint.js";
import { wireSearch } from "./search.js";
import { supplies } from "./supply.js";
import { violated } from "./violations.js";

const LARGE_FEEDER = 100;
const REACH_PIXELS = 18;
const READABLE_PIXELS = 32;

export class Diagram {
  canvas = $("diagram");
  camera = new Camera();
  layout = null;
  #laidOut = {};
  #look = null;
  #hovered = null;
  #queued = false;
  #schematic = false;

  constructor(model) {
    this.model = model;
    const choices = Object.entries(COLOURINGS);
    $("colouring").append(...choices.map(([value, { name }]) => element("option", { value }, name)));
    $("colouring").onchange = () => this.draw();
    $("schematic").onclick = () => {
      this.#schematic = !this.#schematic;
      this.#laidOut = {};
      this.camera.zoom = 1;
      this.draw();
    };
    new ResizeObserver(() => this.draw()).observe(this.canvas);
    wireGestures(this);
    wireSearch(model, (bus) => {
      this.reveal(bus, this.layout.nodes.size > LARGE_FEEDER ? READABLE_PIXELS : 0);
      model.choose(bus);
    });
  }

  draw() {
    const { feeder } = this.model;
    $("stage").classList.toggle("large", feeder?.parents.size > LARGE_FEEDER);
    const { clientWidth: width, clientHeight: height } = this.canvas;
    if (!feeder || !width) {
      this.layout = null;
      this.#laidOut = {};
      context(this.canvas, width, height);
      return;
    }
    // The height follows the panel beside it, and buses should not jump about when that grows.
    if (feeder !== this.#laidOut.feeder || width !== this.#laidOut.width) {
      this.layout = layOut(feeder, width, height, this.#schematic);
      this.#laidOut = { feeder, width };
      Object.assign($("schematic"), { hidden: !this.layout.placed, textContent: this.#schematic ? "Map" : "Schematic" });
      $("colouring").querySelector("[value=phase]").hidden = !feeder.phases.length;
    }
    this.camera.frame(width, height, this.layout);
    const colours = colourer(COLOURINGS[$("colouring").value], this.model);
    this.#look = { ...colours, marks: marked(this.model), focus: this.model.focus, fed: supplies(feeder), broken: violated(this.model) };
    this.#paint();
    showLegend(this.#look, this.layout, this.model);
  }

  /** Changes the view, and repaints at the next frame. */
  move(change) {
    if (!this.layout) return;
    change();
    if (this.#queued) return;
    this.#queued = true;
    requestAnimationFrame(() => {
      this.#queued = false;
      if (this.layout) this.#paint();
    });
  }

  reveal(bus, cell = 0) {
    const node = this.layout?.nodes.get(bus);
    if (node) this.camera.reveal(node, cell);
  }

  hover(bus) {
    this.canvas.classList.toggle("over-bus", bus !== null);
    if (bus !== this.#hovered) this.move(() => (this.#hovered = bus));
  }

  busAt(x, y) {
    return this.#best((node) => {
      const [nodeX, nodeY] = this.camera.toScreen(node);
      const distance = Math.hypot(nodeX - x, nodeY - y);
      return distance < REACH_PIXELS ? distance : Infinity;
    });
  }

  /** Moves the focus to the nearest bus in a direction, preferring those straight ahead. */
  walk(right, down) {
    const from = this.layout?.nodes.get(this.model.focus) ?? { x: -right, y: -down };
    const bus = this.#best(({ x, y }) => {
      const ahead = (x - from.x) * right + (y - from.y) * down;
      return ahead > 0 ? ahead + 3 * Math.abs((x - from.x) * down + (y - from.y) * right) : Infinity;
    });
    if (bus !== null) this.model.choose(bus);
  }

  #best(cost) {
    let [best, least] = [null, Infinity];
    for (const node of this.layout?.nodes.values() ?? []) {
      const value = cost(node);
      if (value < least) [best, least] = [node.bus, value];
    }
    return best;
  }

  #paint() {
    const { camera, canvas } = this;
    canvas.classList.toggle("zoomed", camera.zoom > 1);
    const pen = context(canvas, camera.width, camera.height);
    paint(pen, camera, this.layout, { ...this.#look, hovered: this.#hovered });
    this.onPaint?.();
  }
}
