// Maps the layout's grid to the screen: fitted at first, then as the user zooms and pans.

const MARGIN = 14;
const LARGEST_CELL = 84;
const MOST_STRETCH = 2.2;
const CLOSEST_CELL = 160;

export class Camera {
  zoom = 1;

  /** Takes a new screen or layout, keeping the zoom. */
  frame(width, height, { columns, rows, toScale }) {
    const across = Math.min((width - 2 * MARGIN) / columns, LARGEST_CELL);
    const down = Math.min((height - 2 * MARGIN) / rows, LARGEST_CELL);
    // A grid whose buses touch gains more from filling the screen than from keeping its shape.
    const stretch = toScale ? 1 : Math.min(across, down) < 2 ? 2 * MOST_STRETCH : MOST_STRETCH;
    this.fitted = [Math.min(across, stretch * down), Math.min(down, stretch * across)];
    Object.assign(this, { width, height, columns, rows, closest: (toScale ? 4 : 1) * CLOSEST_CELL });
    this.#settle();
  }

  fit() {
    this.zoom = 1;
    this.#settle();
  }

  /** The point of the screen that is named stays where it is. */
  zoomBy(factor, x = this.width / 2, y = this.height / 2) {
    const before = this.zoom;
    this.zoom = Math.min(Math.max(before * factor, 1), this.closest / Math.min(...this.fitted));
    const shift = 1 - before / this.zoom;
    this.x += ((x - this.width / 2) / this.scaleX) * shift;
    this.y += ((y - this.height / 2) / this.scaleY) * shift;
    this.#settle();
  }

  panBy(right, down) {
    this.x -= right / this.scaleX;
    this.y -= down / this.scaleY;
    this.#settle();
  }

  /** Brings a node into view, with at least `cell` pixels between buses. */
  reveal(node, cell) {
    const closer = cell / Math.min(this.scaleX, this.scaleY);
    if (closer > 1) this.zoomBy(closer);
    const [x, y] = this.toScreen(node);
    const hidden = Math.min(x, y, this.width - x, this.height - y) < MARGIN;
    if (closer > 1 || hidden) this.panBy(this.width / 2 - x, this.height / 2 - y);
  }

  toScreen({ x, y }) {
    return [this.width / 2 + (x - this.x) * this.scaleX, this.height / 2 + (y - this.y) * this.scaleY];
  }

  /** Whether the box between two points of the screen lies wholly outside it. */
  misses(x, y, otherX, otherY) {
    return (
      Math.max(x, otherX) < -MARGIN ||
      Math.max(y, otherY) < -MARGIN ||
      Math.min(x, otherX) > this.width + MARGIN ||
      Math.min(y, otherY) > this.height + MARGIN
    );
  }

  #settle() {
    [this.scaleX, this.scaleY] = this.fitted.map((scale) => scale * this.zoom);
    const within = (value, cells) => {
      const middle = (cells - 1) / 2;
      const slack = (cells / 2) * (1 - 1 / this.zoom);
      return Math.min(Math.max(value ?? middle, middle - slack), middle + slack);
    };
    this.x = within(this.x, this.columns);
    this.y = within(this.y, this.rows);
  }
}
